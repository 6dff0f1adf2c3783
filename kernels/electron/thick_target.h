// Thick-target bremsstrahlung: an electron stays where it was freed, but emits the photons of its
// whole slowing down. Each comes from an equally likely part of their spectrum, so they seldom take
// more than the electron has. Only means are right.
//
// Their directions spread as the electron would have turned before it radiated. The mean cosine is
// that of Lewis, Phys. Rev. 78, 526 (1950).
#pragma once

#include "electron/tables.h"

namespace gpumc {

// The whole number just above or just below the mean.
GPUMC_INLINE Int count_photons(const Electrons& electrons, Int cell, Real u, Mask mask) {
  return select(mask, Int(gather(electrons.photon_counts, cell, mask) + u), 0);
}

// Gives the keV that are radiated.
template <class Sink>
GPUMC_INLINE Real radiate_in_place(const Scene& scene, Particle& electron, Int cell, Int count,
                                   Sink& sink) {
  const Electrons& electrons = scene.electrons;
  Real radiated = 0.0f;
  Mask on;
  for (int number = 0; any_of(on = count > number); ++number) {
    const Real u = uniform(next_draw(scene.job, electron, on).word[0]);
    const Real place = sqrt(quotient(float(number) + u, Real(count)));
    const Real energy = bremsstrahlung_energy(electrons, cell, electron.energy, place, on);
    const Real boost = quantile(electrons.photon_boosts, cell >> 4, place, on);
    set(radiated, radiated + energy, on);
    sink.count(kSecondaries, on);
    sink.spawn(radiated_photon(electron, energy, boost), 1, on);
  }
  return radiated;
}

}  // namespace gpumc
