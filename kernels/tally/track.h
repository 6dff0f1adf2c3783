// A straight track that waits for its walks. It holds all that a plain variant's tallies need.
#pragma once

#include "tally/track_length.h"

namespace gpumc {

// Flights may be joined into one track up to this many mean free paths of the majorant. The length
// is rounded to a float, and that must stay far below a mean free path.
constexpr float kMostJoinedDepth = 256.0f;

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

// A track, which in the lanes of the mask goes straight on from an earlier one.
GPUMC_INLINE Track joined(const Track& earlier, Track track, Mask mask) {
  set(track.start, earlier.start, mask);
  add(track.length, earlier.length, mask);
  return track;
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

// A plain tally by voxel has these values anyway. Stating them lets the compiler drop all other
// cases.
template <class V>
GPUMC_INLINE Tally over_voxels(const Grid& grid, Tally tally, bool in_bricks) {
  tally.space = kByVoxel;
  if constexpr (V::photon) tally.space_stride = 1;  // With groups, a voxel may have a bin for each.
  tally.order = grid.order, tally.order.brick_shift = in_bricks;
  for (int axis = 0; axis < 3; ++axis) {
    tally.shape[axis] = grid.shape[axis];
    tally.origin[axis] = 0.0f, tally.scale[axis] = 1.0f;
  }
  return tally;
}

}  // namespace gpumc
