// A track-length estimator that reads a few points of each path, instead of walking its voxels.
//
// A path is cut into equal parts, and the same random spot in each stands for that part. This is
// systematic sampling, so it is unbiased for any number of parts.
#pragma once

#include "tally/track_length.h"

namespace gpumc {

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
                                const Parts& parts, Real part) {
  const Real distance = (part + path.spot) * parts.length;
  particle.position = particle.position + path.velocity * distance;
  if (V::time && scene.slowness) particle.clock.age += distance * scene.slowness[0];  // of light
  particle.weight *= parts.length;
  if constexpr (V::biased) particle.weight *= exp(path.growth * distance);
  return particle;
}

}  // namespace gpumc
