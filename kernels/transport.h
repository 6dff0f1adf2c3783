// The stages of a history: start_history(), fly() and collide(); and an electron's step_electron()
// and strike(). A target's entry file decides only which particles meet which stage when. It may
// also take a stage in its parts, and run each part over many particles.
#pragma once

#include "electron/step.h"
#include "electron/strike.h"
#include "imaging/collision_bank.h"
#include "physics/fission_bank.h"
#include "physics/flight.h"
#include "physics/group_collision.h"
#include "physics/photon_collision.h"
#include "source/source.h"

namespace gpumc {

template <class V, class Sink>
GPUMC_INLINE Particle start_history(const Scene& scene, Word history, Mask mask, Sink& sink) {
  if (!V::photon && scene.job.births) return emit_from_site(scene, history, mask);
  return emit<V>(scene, history, mask, sink);
}

template <class V, class Sink>
GPUMC_INLINE void fly(const Scene& scene, Particle& particle, Mask mask, Sink& sink) {
  const Draw draw = next_draw(scene.job, particle, mask);
  const Arrival arrival = depart<V>(scene, particle, draw, flight_depth(draw), mask, sink);
  arrive<V>(scene, arrival, particle, sink);
}

template <class V, class Sink>
GPUMC_INLINE void collide(const Scene& scene, Particle& particle, Mask mask, Sink& sink) {
  if constexpr (V::banks_collisions) bank_collision(scene.collision_bank, particle, mask);
  const Draw draw = next_draw(scene.job, particle, mask);
  if constexpr (V::photon) {
    const Process process = choose_process<V>(scene, particle, draw, mask);
    const Turn turn = try_turn(scene, particle, process, draw);
    collide_photon<V>(scene, particle, draw, process, turn, mask, sink);
  } else {
    collide_in_group<V>(scene, particle, draw, mask, sink);
  }
}

}  // namespace gpumc
