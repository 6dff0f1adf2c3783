// One CPU thread's scores of the moments of one smooth tally.
//
// Paths differ widely in length, so with a path in each lane most lanes would idle. Here a vector
// holds successive samples of one path, and each sample adds all its moments at once.
#pragma once

#include <algorithm>

#include "cpu/score_buffer.h"
#include "tally/smooth.h"

namespace gpumc {

template <class V>
class CellMarcher {
 public:
  CellMarcher(const Scene& scene, const Tally& tally, const Sums& sums, ScoreBuffer& scores)
      : scene_(scene),
        tally_(tally),
        sampling_(*tally.sampling),
        scores_(scores),
        own_(sums.own + tally.first_bin),
        is_simple_(!V::biased && tally.space_stride == 1 && !tally.energy_bins &&
                   !tally.time_bins && tally.first_bin < sums.own_bins) {}

  GPUMC_INLINE void add(const Particle& particle, const Path& path, Mask mask) {
    if (!is_simple_) return add_in_lanes(particle, path, mask);
    const Parts parts = cut_path(path, sampling_.in_cells);
    const Particle first = sample_in<V>(scene_, particle, path, parts, 0.0f);
    const Vec3 start = on_mesh(tally_, first.position);
    const Vec3 step = path.velocity * vec3(tally_.scale) * parts.length;
    const Packing packing(mask);
    const int size = size_;
    Paths& paths = paths_;
    for (int axis = 0; axis < 3; ++axis) {
      store_packed(paths.starts[axis] + size, start[axis], packing);
      store_packed(paths.steps[axis] + size, step[axis], packing);
    }
    store_packed(paths.counts + size, Int(parts.count), packing);
    store_packed(paths.weights + size, first.weight, packing);
    store_packed(paths.energy_indices + size, first.energy_index, packing);
    size_ = size + count_of(mask);
    if (size_ >= kMostPaths) finish();
  }

  __attribute__((noinline)) void finish() {
    march<1>();
    size_ = 0;
  }

 private:
  static constexpr int kMostPaths = 256, kRoom = kMostPaths + 2 * kLanes, kMostSamples = 2048;
  static constexpr int kAhead = 32;  // A cell is fetched this many samples before its turn.

  // In mesh coordinates.
  struct Paths {
    float starts[3][kRoom], steps[3][kRoom], weights[kRoom];
    int counts[kRoom], energy_indices[kRoom];
  };

  struct Cursor {
    int path, part;
  };

  // Weights that grow along the path, further axes and shared bins take the general way.
  __attribute__((noinline)) void add_in_lanes(Particle particle, Path path, Mask mask) {
    score_moments<V>(scene_, tally_, particle, path, mask, scores_);
  }

  template <int kMoments>
  GPUMC_INLINE void march() {
    if constexpr (kMoments < kMostMoments) {
      if (sampling_.moment_count > kMoments) return march<kMoments + 1>();
    }
    const int last = size_;
    double values[kRoom][kMoments];
    for (int path = 0; path < last; path += kLanes) {
      const Mask mask = first_lanes(last - path);
      const Int energy_index = Int::load(paths_.energy_indices + path);
      for (int moment = 0; moment < kMoments; ++moment) {
        const Real value = Real::load(paths_.weights + path) *
                           look_up<V>(scene_, sampling_.moments, moment, energy_index, mask);
        for (int lane = 0; lane < kLanes; ++lane) {
          values[path + lane][moment] = value.v[lane];
        }
      }
    }
    for (Cursor cursor = {0, 0}; cursor.path < last;) {
      const int samples = find_cells(cursor, last);
      double* const own = own_;
      for (int index = 0; index < samples; ++index) {
        const double* const later = own + cells_[index + kAhead] * kMoments;
        __builtin_prefetch(later, 1), __builtin_prefetch(later + kMoments - 1, 1);
        add_all<kMoments>(own + cells_[index] * kMoments, values[owners_[index]]);
      }
    }
  }

  // Two at a time, which the compiler does not do by itself.
  template <int kCount>
  GPUMC_INLINE static void add_all(double* sums, const double* added) {
    typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
    for (int index = 0; index + 1 < kCount; index += 2) {
      *reinterpret_cast<Two*>(sums + index) += *reinterpret_cast<const Two*>(added + index);
    }
    if (kCount % 2) sums[kCount - 1] += added[kCount - 1];
  }

  // List the cell and the path of each sample from the cursor on. Gives their number.
  __attribute__((noinline, flatten)) int find_cells(Cursor& cursor, int last) {
    const Tally tally = tally_;
    const Paths& paths = paths_;
    int path = cursor.path, part = cursor.part, samples = 0;
    while (path < last && samples < kMostSamples) {
      const Real parts = Real(lane_numbers() + part);
      Vec3 place;
      for (int axis = 0; axis < 3; ++axis) {
        place[axis] = parts * paths.steps[axis][path] + paths.starts[axis][path];
      }
      smooth_cell(tally, place).store(cells_ + samples);
      Int(path).store(owners_ + samples);
      const int left = paths.counts[path] - part, goes_on = left > kLanes;
      samples += std::min(left, kLanes);
      // This is arithmetic, since a branch would be mispredicted at most paths.
      part = (part + kLanes) & -goes_on, path += 1 - goes_on;
    }
    cursor = {path, part};
    return samples;
  }

  const Scene& scene_;
  const Tally tally_;
  const Sampling sampling_;
  ScoreBuffer& scores_;
  double* const own_;
  const bool is_simple_;
  int size_ = 0;
  Paths paths_ = {};
  int cells_[kMostSamples + kLanes + kAhead] = {}, owners_[kMostSamples + kLanes];
};

}  // namespace gpumc
