// Flux at points by next-event estimation: each emission scores its chance of going straight to
// the point, density(Ω) exp(-depth) / r². A point behind a mirror is scored as its image.
#pragma once

#include "path_tally.h"

namespace gpumc {

// Emission toward one direction.
struct Aim {
  Real per_steradian;
  Real energy;
};

// `aim` maps a direction to an Aim. `emitted` has the weight, row and class after the event.
//
// Emission spread through a volume makes the variance of 1/r² infinite, so with `smooth` it is
// replaced by its mean 3/R² within the point's radius R.
template <class V, class AimAt, class Sink>
GPUMC_INLINE void score_points(const Scene& scene, const Particle& emitted, AimAt aim, bool smooth,
                               Mask mask, Sink& sink) {
  for_each_tally(scene, kOnEmission, [&](const Tally& tally) {
    for (int point = 0; any_of(mask) && point < tally.point_count; ++point) {
      const float* place = tally.points + 4 * point;
      const Vec3 offset = (vec3(place) - emitted.position) / vec3(scene.grid.voxels_per_cm);
      const Real square = dot(offset, offset), distance = sqrt(square);
      const Vec3 direction = select(square > 0.0f, offset * (1.0f / distance), emitted.direction);
      const Aim toward = aim(direction);
      Mask scores = mask && toward.per_steradian > 0.0f;
      Particle ray = emitted;
      if constexpr (V::photon) {
        scores = scores && toward.energy >= kLowestEnergy;
        ray.energy = toward.energy;
        ray.row = find_row(scene.photons, ray.energy, scores);
      }
      const Real inside = distance - enter_world(scene.grid, ray.position, direction);
      const Real depth = optical_depth<V>(scene, ray.position, direction, inside, ray.row, scores);
      const float radius = smooth ? place[3] : 0.0f;
      const Real area = select(distance < radius, radius * radius / 3.0f, square);
      const Real value = ray.weight * toward.per_steradian * exp(-depth) / area *
                         flux_response<V>(scene, tally, ray.row, scores);
      ray.time = time_after<V>(scene, ray, distance, scores);
      score_in<V>(scene, tally, ray, tally.point_bins[point], value, scores, sink);
    }
  });
}

}  // namespace gpumc
