// Flux at points by next-event estimation: each emission scores the flux that it would bring
// straight to the point, density(Ω) exp(-depth) / r². A point is also scored at its images in
// reflective faces.
#pragma once

#include "source/emission_law.h"
#include "tally/path_tally.h"

namespace gpumc {

// A ray to a point, and the flux that it would bring through a vacuum.
struct DetectorRay {
  Vec3 start, direction;
  Real distance;  // cm
  Real flux;
  Real energy;
};

// `place` is a point and its radius R. `aim` maps a direction to an Aim.
//
// Emission spread through a volume makes the variance of 1/r² infinite, so with `smooth` it is
// replaced by its mean 3/R² within R.
template <class AimAt>
GPUMC_INLINE DetectorRay ray_from_emission(const Grid& grid, const Particle& emitted,
                                           const float* place, AimAt aim, bool smooth) {
  const Vec3 offset = (vec3(place) - emitted.position) / vec3(grid.voxels_per_cm);
  const Real square = dot(offset, offset), distance = sqrt(square);
  const Vec3 direction = select(square > 0.0f, offset * (1.0f / distance), emitted.direction);
  const Aim toward = aim(direction);
  const float radius = smooth ? place[3] : 0.0f;
  const Real area = select(distance < radius, radius * radius / 3.0f, square);
  return {emitted.position, direction, distance, toward.density / area, toward.energy};
}

// In a parallel beam, the ray through the point is traced back to where it would have started.
GPUMC_INLINE DetectorRay ray_along_beam(const AlongBeam& beam, Particle emitted,
                                        const float* place) {
  const Real distance = beam.send_through(emitted, vec3(place));
  const Real flux = select(distance < 0.0f, 0.0f, beam.along(emitted).density);
  return {emitted.position, vec3(beam.source.axis), distance, flux, emitted.energy};
}

// `trace` maps a place to a DetectorRay. `emitted` has its weight and class after the event.
template <class V, class TraceRay, class Sink>
GPUMC_INLINE void score_detector_rays(const Scene& scene, const Particle& emitted, TraceRay trace,
                                      Mask mask, Sink& sink) {
  for_each_tally(scene, kOnEmission, [&](const Tally& tally) {
    for (int point = 0; any_of(mask) && point < tally.point_count; ++point) {
      const DetectorRay ray = trace(tally.points + 4 * point);
      Mask scores = mask && ray.flux > 0.0f;
      Particle pseudo = emitted;
      if constexpr (V::photon) {
        scores = scores && ray.energy >= kLowestEnergy;
        pseudo.energy = ray.energy;
        pseudo.energy_index = find_energy_index(scene.photons, pseudo.energy, scores);
      }
      Vec3 entry = ray.start;
      const Real inside = ray.distance - enter_world(scene.grid, entry, ray.direction);
      const Real depth = optical_depth<typename V::Medium>(scene, entry, ray.direction, inside,
                                                           pseudo.energy_index, scores);
      const Real value = pseudo.weight * pseudo.point_fraction * ray.flux * exp(-depth) *
                         flux_response<V>(scene, tally, pseudo.energy_index, scores);
      pseudo.clock.age = age_after<V>(scene, pseudo, ray.distance, scores);
      score_in<V>(scene, tally, pseudo, tally.point_bins[point], value, scores, sink);
    }
  });
}

// After a collision.
template <class V, class AimAt, class Sink>
GPUMC_INLINE void score_points(const Scene& scene, const Particle& emitted, AimAt aim, Mask mask,
                               Sink& sink) {
  const auto trace = [&](const float* at) {
    return ray_from_emission(scene.grid, emitted, at, aim, true);
  };
  score_detector_rays<V>(scene, emitted, trace, mask, sink);
}

}  // namespace gpumc
