// The CPU entries to a projection's rays. Python gives each thread ranges of the items.
#include <algorithm>

#include "cpu/export.h"
#include "cpu/flush_denormals.h"
#include "cpu/score_buffer.h"
#include "imaging/forced_detection.h"
#include "imaging/primary.h"

namespace gpumc {
namespace {

// The Paths of primary.h, as [material][lane].
struct LanePaths {
  float* masses;

  GPUMC_INLINE void clear(int material) { Real(0.0f).store(masses + material * kLanes); }
  GPUMC_INLINE Real of(int material) const { return Real::load(masses + material * kLanes); }
  GPUMC_INLINE void add(Int material, Real mass, Mask mask) {
    int places[kLanes];
    float values[kLanes];
    (select(mask, material, 0) * kLanes + lane_numbers()).store(places);
    select(mask, mass, 0.0f).store(values);
    asm("" : "+m"(places), "+m"(values));  // Reading them back is cheaper than extracting lanes.
    for (int lane = 0; lane < kLanes; ++lane) masses[places[lane]] += values[lane];
  }
};

// The Output of view.h.
struct LaneOutput {
  int first, count;
  float* values;
  ScoreBuffer* scores;

  GPUMC_INLINE void store(long long row_start, Real value) const {
    std::memcpy(values + row_start + first, &value.v, sizeof(float) * count);
  }
  GPUMC_INLINE void score(Int bin, Real value, Mask mask) const { scores->score(bin, value, mask); }
};

template <class Work>
GPUMC_INLINE void for_each_vector(int first, int count, float* values, ScoreBuffer* scores,
                                  Work work) {
  [[maybe_unused]] const FlushDenormals flush;
  for (const int end = first + count; first < end; first += kLanes) {
    const LaneOutput output = {first, std::min(end - first, kLanes), values, scores};
    work(lane_numbers() + first, first_lanes(output.count), output);
  }
}

}  // namespace

GPUMC_EXPORT int gpumc_view_bytes() { return sizeof(View); }

// `masses` has room for 16 floats for each material.
GPUMC_EXPORT __attribute__((flatten)) void gpumc_trace_primaries(const Scene* scene,
                                                                 const View* view, int first,
                                                                 int count, float* signals,
                                                                 float* masses) {
  LanePaths paths = {masses};
  for_each_vector(first, count, signals, nullptr, [&](Int cell, Mask mask, LaneOutput output) {
    trace_primary(*scene, *view, cell, mask, paths, output);
  });
}

GPUMC_EXPORT __attribute__((flatten)) void gpumc_rate_collisions(const Scene* scene,
                                                                 const View* view, int first,
                                                                 int count, float* ratings) {
  for_each_vector(first, count, ratings, nullptr, [&](Int entry, Mask mask, LaneOutput output) {
    rate_collision(*scene, *view, entry, mask, output);
  });
}

GPUMC_EXPORT __attribute__((flatten)) void gpumc_force_detections(const Scene* scene,
                                                                  const View* view, int first,
                                                                  int count, double* sums) {
  ScoreBuffer scores({nullptr, sums, 0});
  for_each_vector(first, count, nullptr, &scores, [&](Int item, Mask mask, LaneOutput output) {
    force_detection(*scene, *view, item, mask, output);
  });
  scores.flush();
}

}  // namespace gpumc
