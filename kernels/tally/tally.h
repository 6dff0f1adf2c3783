// Finding a score's bin, and the tallies that score at a single place: collisions and faces.
#pragma once

#include "core/particle.h"
#include "geometry/medium.h"
#include "tally/shells.h"

namespace gpumc {

template <class Visit>
GPUMC_INLINE void for_each_tally(const Scene& scene, Trigger trigger, Visit visit) {
  for (int index = scene.first_tally[trigger]; index < scene.first_tally[trigger + 1]; ++index) {
    visit(scene.tallies[index]);
  }
}

// A particle's bin at the start of the space and time axes.
template <class V>
GPUMC_INLINE Int base_bin(const Scene& scene, const Tally& tally, const Particle& particle,
                          Mask& mask) {
  Int bin = tally.first_bin;
  if (tally.history_stride) {
    bin += Int(particle.history - scene.job.first_history) * tally.history_stride;
  }
  if (!V::photon && tally.by_group) bin += energy_node(particle.energy_index) * tally.energy_stride;
  if (V::electrons && tally.charge != kAnyCharge) mask = mask && particle.charge == tally.charge;
  if constexpr (V::tally_axes) {
    if (tally.energy_bins) {
      bin += find_bin(tally.energy_edges, tally.energy_bins, particle.energy, mask) *
             tally.energy_stride;
    }
    if (tally.by_scatter) bin += particle.scatters;
  }
  return bin;
}

template <class V, class Sink>
GPUMC_INLINE void score_in(const Scene& scene, const Tally& tally, const Particle& particle,
                           Int space_bin, Real value, Mask mask, Sink& sink) {
  Int bin = base_bin<V>(scene, tally, particle, mask) + space_bin * tally.space_stride;
  if (V::time && tally.time_bins) {
    const Clock& clock = particle.clock;
    mask = mask && is_within(clock, tally.time_edges, tally.time_bins, mask);
    bin += search_time(clock, tally.time_edges, tally.time_bins, mask) * tally.time_stride;
  }
  sink.score(bin, value, mask);
}

GPUMC_INLINE Vec3 on_mesh(const Tally& tally, Vec3 position) {
  return (position - vec3(tally.origin)) * vec3(tally.scale);
}

// The space bin of a particle that collides.
template <class V>
GPUMC_INLINE Int collision_bin(const Grid& grid, const Tally& tally, const Particle& particle,
                               Mask& mask) {
  if (tally.space == kByVoxel) {
    mask = mask && particle.voxel < grid.voxel_count;
    return particle.voxel;
  }
  if (tally.space == kByMaterial) return particle.material;
  if (V::solids && tally.space == kBySolid) {
    mask = mask && particle.solid >= 0;
    return particle.solid;
  }
  if (V::shells && tally.space == kByShell)
    return shell_bin(*tally.shells, particle.position, mask);
  Int bin = 0;
  if (tally.space == kByMesh) {
    const Vec3 place = on_mesh(tally, particle.position);
    for (int axis = 0; axis < 3; ++axis) {
      bin = bin * tally.shape[axis] + mesh_cell(place[axis], tally.shape[axis], mask);
    }
  }
  return bin;
}

// Energy deposited, or weight absorbed. The axes are those of the incoming particle.
template <class V, class Sink>
GPUMC_INLINE void score_collision(const Scene& scene, Trigger trigger, const Particle& incoming,
                                  Real value, Mask mask, Sink& sink) {
  for_each_tally(scene, trigger, [&](const Tally& tally) {
    Mask scores = mask && value != 0.0f;
    const Int bin = collision_bin<V>(scene.grid, tally, incoming, scores);
    score_in<V>(scene, tally, incoming, bin, value, scores, sink);
  });
}

// Fissions, or their particles, at a collision that may be null. `rate` is that of sampling.
template <class V, class Sink>
GPUMC_INLINE void score_reactions(const Scene& scene, const Particle& particle, Real density,
                                  Real rate, Mask mask, Sink& sink) {
  for_each_tally(scene, kOnReaction, [&](const Tally& tally) {
    const Real reaction =
        look_up<V>(scene, tally.response, particle.material, particle.energy_index, mask);
    Mask scores = mask && reaction != 0.0f;
    const Int bin = collision_bin<V>(scene.grid, tally, particle, scores);
    const Real value = reaction * quotient(particle.weight * density, rate);
    score_in<V>(scene, tally, particle, bin, value, scores, sink);
  });
}

// The factor that turns flux into a score that does not depend on the medium.
template <class V>
GPUMC_INLINE Real flux_response(const Scene& scene, const Tally& tally, Int energy_index,
                                Mask mask) {
  if (!tally.response || tally.by_medium) return 1.0f;
  return look_up<V>(scene, tally.response, 0, energy_index, mask);
}

// Flux from tentative collisions, real or null: `flux` is the weight over the sampling rate.
template <class V, class Sink>
GPUMC_INLINE void score_tentative(const Scene& scene, const Particle& particle, Real flux,
                                  Mask mask, Sink& sink) {
  for_each_tally(scene, kOnTentative, [&](const Tally& tally) {
    Mask scores = mask;
    const Int bin = collision_bin<V>(scene.grid, tally, particle, scores);
    const Real value = flux * flux_response<V>(scene, tally, particle.energy_index, scores);
    score_in<V>(scene, tally, particle, bin, value, scores, sink);
  });
}

GPUMC_INLINE Real carried(const Tally& tally, const Particle& particle) {
  return tally.times_energy ? particle.weight * particle.energy : particle.weight;
}

template <class V, class Sink>
GPUMC_INLINE void score_escape(const Scene& scene, const Particle& particle, Mask mask,
                               Sink& sink) {
  for_each_tally(scene, kOnFace, [&](const Tally& tally) {
    const Int face = face_of_escape(scene.grid, particle.position, particle.direction);
    const Int bin = gather(tally.face_bins, face, mask);
    score_in<V>(scene, tally, particle, bin, carried(tally, particle), mask && bin >= 0, sink);
  });
}

}  // namespace gpumc
