// The stages of a history: start_history(), a flight's depart() and arrive(), and collide(); and
// an electron's step_electron() and strike(). A target's entry file decides only which particles
// meet which stage when.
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
GPUMC_INLINE void collide(const Scene& scene, Particle& particle, Mask mask, Sink& sink) {
  if constexpr (V::banks_collisions) bank_collision(scene.collision_bank, particle, mask);
  if constexpr (V::photon) {
    collide_photon<V>(scene, particle, mask, sink);
  } else {
    collide_in_group<V>(scene, particle, mask, sink);
  }
}

}  // namespace gpumc
