// A straight track that waits for its walks. It holds all that a plain variant's tallies need.
#pragma once

#include "tally/track_length.h"

namespace gpumc {

struct Track {
  Vec3 start, velocity;
  Real length;
  Int energy_index;
  Int setting;  // 2 * (solid + 1), plus 1 in the grid
  Word history;
};

template <class T, class Visit>
GPUMC_INLINE void for_each_track_field(T& track, Visit visit) {
  for (int axis = 0; axis < 3; ++axis) visit(track.start[axis]), visit(track.velocity[axis]);
  visit(track.length), visit(track.energy_index), visit(track.setting), visit(track.history);
}

GPUMC_INLINE Int setting_of(const Path& path) {
  return ((path.solid + 1) << 1) + select(path.in_grid, 1, 0);
}

GPUMC_INLINE Track track_of(const Particle& particle, const Path& path) {
  return {particle.position,     path.velocity,    path.length,
          particle.energy_index, setting_of(path), particle.history};
}

template <class V, class Sink>
GPUMC_INLINE void start_walk(const Scene& scene, const Tally& tally, const Track& track, Mask mask,
                             Sink& sink) {
  static_assert(V::plain);
  Particle particle = blank_particle();
  particle.position = track.start;
  particle.energy_index = track.energy_index, particle.history = track.history;
  const Path path = {track.velocity,
                     Vec3{},
                     track.length,
                     0.0f,
                     0.0f,
                     (V::solids ? track.setting & 1 : track.setting) != 0,
                     (track.setting >> 1) - 1};
  start_walk<V>(scene, tally, particle, path, mask, sink);
}

// A plain tally by voxel of a grid in bricks has these values anyway. Stating them lets the
// compiler drop all other cases.
GPUMC_INLINE Tally over_bricks(const Grid& grid, Tally tally) {
  tally.space = kByVoxel, tally.space_stride = 1;
  tally.order = grid.order, tally.order.brick_shift = 1;
  for (int axis = 0; axis < 3; ++axis) {
    tally.shape[axis] = grid.shape[axis];
    tally.origin[axis] = 0.0f, tally.scale[axis] = 1.0f;
  }
  return tally;
}

}  // namespace gpumc
