// A track-length estimator that reads a few points of each path, instead of walking its voxels.
//
// A path is cut into equal parts, and the same random spot in each stands for that part. This is
// systematic sampling, so it is unbiased for any number of parts.
#pragma once

#include "tally/track_length.h"

namespace gpumc {

template <class V>
GPUMC_INLINE Real age_after(const Scene& scene, const Particle& particle, Real length, Mask mask) {
  if (!V::time || !scene.slowness) return particle.clock.age;
  return particle.clock.age +
         length * gather(scene.slowness, energy_node(particle.energy_index), mask);
}

struct Parts {
  Real count;
  Real length;  // cm
};

GPUMC_INLINE Parts cut_path(const Path& path, const Spacing& spacing) {
  const Real count = min(floor(path.length * spacing.per_cm) + 1.0f, spacing.most);
  return {count, path.length / count};
}

// The particle at the spot in one part of its path. Its weight includes the part's length.
template <class V>
GPUMC_INLINE Particle sample_in(const Scene& scene, Particle particle, const Path& path,
                                const Parts& parts, Real part, Mask mask) {
  const Real distance = (part + path.spot) * parts.length;
  particle.position = particle.position + path.velocity * distance;
  particle.clock.age = age_after<V>(scene, particle, distance, mask);
  particle.weight *= parts.length;
  if constexpr (V::biased) particle.weight *= exp(path.growth * distance);
  return particle;
}

// Score the energy that a sample deposits. `bin_of` gives its space bin from its site.
template <class V, class BinOf, class Sink>
GPUMC_INLINE void score_heating(const Scene& scene, const Tally& tally, const Particle& sample,
                                const Path& path, Int voxel, BinOf bin_of, Mask mask, Sink& sink) {
  const Site site = site_at<V>(scene.grid, voxel, sample.position, mask);
  const Real heating =
      site.density * look_up<V>(scene, tally.response, site.material, sample.energy_index, mask);
  score_in<V>(scene, tally, sample, bin_of(site), sample.weight * heating, mask, sink);
}

GPUMC_INLINE Int region_of(const Sampling& sampling, Int voxel, Mask mask) {
  const Word two = gather(sampling.labels, voxel >> 1, mask);
  return Int(select((voxel & 1) != 0, two >> 16, two & 65535u));
}

// The energy deposited in each region, in each material, or everywhere.
template <class V, class Sink>
GPUMC_INLINE void score_by_samples(const Scene& scene, const Tally& tally, const Particle& particle,
                                   const Path& path, Mask mask, Sink& sink) {
  const Sampling& sampling = *tally.sampling;
  const Parts parts = cut_path(path, sampling.in_medium);
  if (sampling.labels) mask = mask && path.in_grid;
  for (float part = 0.0f; any_of(mask = mask && parts.count > part); ++part) {
    const Particle sample = sample_in<V>(scene, particle, path, parts, part, mask);
    const Int voxel =
        select(path.in_grid, nearest_voxel(scene.grid, sample.position), scene.grid.voxel_count);
    const auto bin_of = [&](const Site& site) -> Int {
      if (sampling.labels) return region_of(sampling, voxel, mask);
      return tally.space == kByMaterial ? site.material : Int(0);
    };
    score_heating<V>(scene, tally, sample, path, voxel, bin_of, mask, sink);
  }
}

}  // namespace gpumc
