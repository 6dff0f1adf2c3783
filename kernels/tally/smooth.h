// Smooth dose: moments of the fluence on coarse cells, for which no voxel is read. Voxels in which
// the fluence is not smooth score their own energy. docs/smooth-dose.md describes the method.
#pragma once

#include "tally/path_samples.h"
#include "tally/site_heating.h"

namespace gpumc {

constexpr int kMostMoments = 6;

// The cell of a place in mesh coordinates. Rounding may have put the place just outside.
// Cells are in the order [z, x, y], which keeps a ray of a CT tube within few pages and lines.
GPUMC_INLINE Int smooth_cell(const Tally& tally, Vec3 place) {
  Int cell = 0;
  for (int rank = 0; rank < 3; ++rank) {
    const int axis = (rank + 2) % 3;
    const float top = float(tally.shape[axis] - 1);
    cell = cell * tally.shape[axis] + Int(clamp(place[axis], 0.0f, top));
  }
  return cell;
}

template <class V, class Sink>
GPUMC_INLINE void score_moments(const Scene& scene, const Tally& tally, const Particle& particle,
                                const Path& path, Mask mask, Sink& sink) {
  const Sampling& sampling = *tally.sampling;
  const Parts parts = cut_path(path, sampling.in_cells);
  for (float part = 0.0f; any_of(mask = mask && parts.count > part); ++part) {
    const Particle sample = sample_in<V>(scene, particle, path, parts, part);
    const Int first = smooth_cell(tally, on_mesh(tally, sample.position)) * sampling.moment_count;
    for (int moment = 0; moment < sampling.moment_count; ++moment) {
      const Real factor = look_up<V>(scene, sampling.moments, moment, particle.energy_index, mask);
      score_in<V>(scene, tally, sample, first + moment, sample.weight * factor, mask, sink);
    }
  }
}

// Whether a path meets one of the balls that hold the exact voxels.
GPUMC_INLINE Mask is_near_exact(const Sampling& sampling, Vec3 start, Vec3 end) {
  Mask is_near = false;
  const Vec3 span = end - start;
  const Real inverse = 1.0f / max(dot(span, span), 1e-12f);
  for (int index = 0; index < sampling.ball_count; ++index) {
    const float* ball = sampling.balls + 4 * index;
    const Vec3 to_centre = vec3(ball) - start;
    const Vec3 miss = to_centre - span * clamp(dot(to_centre, span) * inverse, 0.0f, 1.0f);
    is_near = is_near || dot(miss, miss) <= ball[3];
  }
  return is_near;
}

// Score the samples that fall in exact blocks. Every other block says how far the nearest exact one
// is, and the samples within that distance are skipped.
template <class V, class Sink>
GPUMC_INLINE void score_exact_voxels(const Scene& scene, const Tally& tally,
                                     const Particle& particle, const Path& path, Mask mask,
                                     Sink& sink) {
  const Grid& grid = scene.grid;
  const Sampling& sampling = *tally.sampling;
  const Parts parts = cut_path(path, sampling.in_blocks);
  const Real parts_per_spacing = 1.0f / max(parts.length * sampling.in_blocks.per_cm, 1e-6f);
  for (Real part = 0.0f; any_of(mask = mask && part < parts.count);) {
    const Particle sample = sample_in<V>(scene, particle, path, parts, part);
    Int block = 0, within = 0;
    for (int axis = 0; axis < 3; ++axis) {
      const Int cell = Int(clamp(sample.position[axis], 0.0f, float(grid.shape[axis] - 1)));
      const int shift = sampling.block_shift[axis];
      block = block * sampling.block_shape[axis] + (cell >> shift);
      within = (within << shift) + (cell & ((1 << shift) - 1));
    }
    const Int entry = gather(sampling.blocks, block, mask);
    if (const Mask is_exact = mask && entry > 0; any_of(is_exact)) {
      const Int voxel = nearest_voxel(grid, sample.position);
      const Word word = gather(grid.voxels, voxel, is_exact);
      const Site site = site_in<V>(scene, path.solid, word, voxel, sample.position, is_exact);
      const Real heating = heating_at<V>(scene, tally, site, sample.energy_index, is_exact);
      score_in<V>(scene, tally, sample, entry + within, sample.weight * heating, is_exact, sink);
    }
    part += 1.0f + floor(Real(max(0 - entry, 0)) * parts_per_spacing);
  }
}

// A target may put off the moments, with Sink::march().
template <class V, class Sink>
GPUMC_INLINE void score_smooth(const Scene& scene, const Particle& particle, const Path& path,
                               Mask mask, Sink& sink) {
  for_each_tally(scene, kOnSample, [&](const Tally& tally) {
    sink.march(tally, particle, path, mask);
    const Mask is_near = mask && is_near_exact(*tally.sampling, particle.position, path.end);
    if (any_of(is_near)) score_exact_voxels<V>(scene, tally, particle, path, is_near, sink);
  });
}

}  // namespace gpumc
