// The tallies that score along a straight path: track lengths and plane crossings.
#pragma once

#include "electron/tables.h"
#include "tally/smooth.h"

namespace gpumc {

template <class V>
GPUMC_INLINE Real age_after(const Scene& scene, const Particle& particle, Real length, Mask mask) {
  if (!V::time || !scene.slowness) return particle.clock.age;
  if constexpr (V::electrons) {
    set(length, length / speed_of(max(particle.energy, kLowestEnergy)), particle.charge != 0);
  }
  return particle.clock.age +
         length * gather(scene.slowness, energy_node(particle.energy_index), mask);
}

// One path ends where the next starts, so the two side tests count each crossing exactly once.
template <class V, class Sink>
GPUMC_INLINE void score_plane(const Scene& scene, const Tally& tally, Particle particle,
                              const Path& path, Mask mask, Sink& sink) {
  const Vec3 centre = vec3(tally.origin), normal = vec3(tally.normal);
  const Real side = dot(particle.position - centre, normal);
  mask = mask && side < 0.0f && dot(path.end - centre, normal) >= 0.0f;
  if (!any_of(mask)) return;
  const Real distance = clamp(-side / dot(path.velocity, normal), 0.0f, path.length);
  const Vec3 offset = particle.position - centre + path.velocity * distance;
  const int columns = tally.shape[0], rows = tally.shape[1];
  const Int column = mesh_cell(dot(offset, vec3(tally.across)) + 0.5f * columns, columns, mask);
  const Int row = mesh_cell(dot(offset, vec3(tally.up)) + 0.5f * rows, rows, mask);
  particle.clock.age = age_after<V>(scene, particle, distance, mask);
  if constexpr (V::biased) particle.weight *= exp(path.growth * distance);
  if constexpr (V::electrons)
    particle.energy += path.loss * (path.spot - distance / max(path.length, 1e-30f));
  score_in<V>(scene, tally, particle, column * rows + row, carried(tally, particle), mask, sink);
}

template <class V, class Sink>
GPUMC_OUTLINED void score_in_shells(const Scene& scene, const Tally& tally, Particle particle,
                                    Path path, Mask mask, Sink& sink) {
  for_each_shell(*tally.shells, particle.position, path.velocity, path.length, mask,
                 [&](Int bin, Real from, Real to, Mask within) {
                   start_walk<V>(scene, tally, particle, path, {from, to}, bin, within, sink);
                 });
}

template <class V, class Sink>
GPUMC_INLINE void score_path(const Scene& scene, const Particle& particle, const Path& path,
                             bool outside_world, Mask mask, Sink& sink) {
  for_each_tally(scene, kOnTrack, [&](const Tally& tally) {
    if (outside_world && !tally.reaches_outside) return;
    if constexpr (V::shells) {
      if (tally.space == kByShell)
        return score_in_shells<V>(scene, tally, particle, path, mask, sink);
    }
    start_walk<V>(scene, tally, particle, path, mask, sink);
  });
  if constexpr (V::smooth) {
    if (!outside_world) score_smooth<V>(scene, particle, path, mask && path.in_grid, sink);
  }
  if constexpr (V::planes) {
    for_each_tally(scene, kOnPlane, [&](const Tally& tally) {
      score_plane<V>(scene, tally, particle, path, mask, sink);
    });
  }
}

template <class V, class Sink>
GPUMC_OUTLINED void score_in_vacuum(const Scene& scene, Particle particle, Vec3 end, Real length,
                                    Mask mask, Sink& sink) {
  const Vec3 velocity = particle.direction * vec3(scene.grid.mobility);
  score_path<V>(scene, particle, {velocity, end, length, 0.0f, 0.0f, false}, true, mask, sink);
}

// The path through the vacuum around the world: from an outside source, or after an escape.
template <class V, class Sink>
GPUMC_INLINE void score_outside(const Scene& scene, const Particle& particle, Vec3 end, Real length,
                                Mask mask, Sink& sink) {
  if constexpr (V::outside_paths) {
    if (any_of(mask)) score_in_vacuum<V>(scene, particle, end, length, mask, sink);
  }
}

}  // namespace gpumc
