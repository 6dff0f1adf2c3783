// The queues in which a CPU thread's electrons and positrons wait: one for steps, and one for hard
// events.
#pragma once

#include "cpu/queue.h"
#include "transport.h"

namespace gpumc {

template <class V>
class ElectronQueues {
 public:
  explicit ElectronQueues(int capacity) : stepping_(capacity), striking_(capacity) {}

  int size() const { return V::electrons ? stepping_.size() + striking_.size() : 0; }

  GPUMC_INLINE void admit(const Particle& particle, Mask mask) {
    if constexpr (V::electrons) {
      if (any_of(mask = mask && awaits(particle, kStep))) stepping_.push(newborn(particle), mask);
    }
  }

  // `route` takes the positrons that have become photons.
  template <class Sink, class Route>
  __attribute__((noinline, flatten)) void advance(const Scene& scene, Sink& sink, Route route) {
    const auto hand_on = [&](const Electron& electron, Mask mask) {
      stepping_.push(electron, mask && awaits(electron, kStep));
      if (any_of(mask = mask && electron.charge == 0)) route(electron, mask);
    };
    for (int pass = 0; pass < kPasses; ++pass) {
      stepping_.drain([&](Electron& electron, Mask mask) {
        step_electron<V>(scene, electron, mask, sink);
        const Mask strikes = mask && awaits(electron, kStrike);
        if (any_of(strikes)) striking_.push(electron, strikes);
        hand_on(electron, mask);
      });
    }
    striking_.drain([&](Electron& electron, Mask mask) {
      strike<V>(scene, electron, mask, sink);
      hand_on(electron, mask);
    });
  }

 private:
  // Steps are many times as frequent as other events, whose vectors fill during these passes.
  static constexpr int kPasses = 3;

  struct Stepping {
    using Record = Electron;
    GPUMC_INLINE static Electron blank() {
      Electron electron = newborn(blank_particle());
      electron.event = int(kStep);
      return electron;
    }
    template <class E, class Visit>
    GPUMC_INLINE static void for_each(E& electron, Visit visit) {
      for_each_flight_field<Variant<kPhotons | kTime | kTallyAxes | kSolids>>(electron, visit);
      visit(electron.charge);
      for_each_counter(electron, visit);
    }
  };

  struct Striking : Stepping {
    template <class E, class Visit>
    GPUMC_INLINE static void for_each(E& electron, Visit visit) {
      Stepping::for_each(electron, [&](auto& field) { visit(field); });
      visit(electron.voxel), visit(electron.material), visit(electron.solid);
    }
  };

  Queue<Stepping> stepping_;
  Queue<Striking> striking_;
};

}  // namespace gpumc
