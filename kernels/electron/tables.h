// Reading the tables of electrons and positrons.
//
// A table holds the value in the middle of each cell of kinetic energy. The cells are so fine, at
// 128 to the octave, that nothing is interpolated. Distributions have 8 cells to the octave.
#pragma once

#include "core/particle.h"
#include "physics/photon_angles.h"

namespace gpumc {

// Each material has a row for electrons, and then one for positrons.
GPUMC_INLINE Int row_of(Int material, Mask is_positron) {
  return (material << 1) + select(is_positron, 1, 0);
}

GPUMC_INLINE Int electron_cell(const Electrons& electrons, Int row, Real energy) {
  return row * electrons.cells + octave_cell(max(energy, kLowestEnergy), kLowestEnergy, 7);
}

// βγ
GPUMC_INLINE Real momentum_of(Real energy) {
  return sqrt(energy * (energy + 2.0f * kElectronMass)) * (1.0f / kElectronMass);
}

// β
GPUMC_INLINE Real speed_of(Real energy) {
  return quotient(sqrt(energy * (energy + 2.0f * kElectronMass)), energy + kElectronMass);
}

// The energy of a bremsstrahlung photon. `place` is the square root of a uniform number.
GPUMC_INLINE Real bremsstrahlung_energy(const Electrons& electrons, Int cell, Real energy,
                                        Real place, Mask mask) {
  const Real softness = quantile(electrons.photon_energies, cell >> 4, place, mask);
  const Real photon = energy * exp(softness * log(quotient(electrons.photon_cutoff, energy)));
  return clamp(photon, kLowestEnergy, energy);
}

// A photon that an electron makes. It takes its direction in collide_photon(), from the law that
// is isotropic in a frame which moves along the electron's direction at the speed `boost`.
GPUMC_INLINE Particle radiated_photon(Particle electron, Real energy, Real boost) {
  electron.event = int(kEmit), electron.charge = 0;
  electron.energy = energy, electron.boost = boost;
  electron.point_fraction = 1.0f;  // No probe stands for any part of it.
  return electron;
}

}  // namespace gpumc
