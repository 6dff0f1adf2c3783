// Doppler broadening of a Compton photon's energy, in the impulse approximation (Ribberfors, Phys.
// Rev. B 12, 2067). The angle is kept. A shell is chosen by its occupancy, and the momentum of its
// electron from its Compton profile; both are drawn again if the shell could not be ionised.
#pragma once

#include "physics/photon_angles.h"

namespace gpumc {

struct Broadened {
  Real energy;
  Real binding;  // keV that stay in the atom
};

// The tries are a hash of `seed`, so an estimator can ask again at an angle of its own choice.
GPUMC_INLINE Broadened broaden(const Doppler& doppler, Int material, Real energy, Real versine,
                               Pair<Word> seed, Mask mask) {
  // Only at angles so small that hardly a photon takes them can all fail. No line is then shifted.
  constexpr int kMostTries = 64;
  const Real x = 1.0f / (1.0f + energy * (1.0f / kElectronMass) * versine);
  Broadened broadened = {energy * x, 0.0f};
  for (int tries = 0; tries < kMostTries && any_of(mask); ++tries) {
    seed = {seed.first + 0x9E3779B9u, seed.second + 0x9E3779B9u};
    const Int shell = choose(doppler.shell_aliases, material * doppler.shell_count,
                             doppler.shell_count, mix(seed.first), mask);
    const Word word = mix(seed.second);
    const Real size = quantile(doppler.momenta, shell, sqrt(uniform(word)), mask);
    const Real momentum = select((Int(word) & 1) != 0, size, -size), square = size * size;
    // This form of the discriminant does not cancel at small momenta.
    const Real sines = x * x * versine * (2.0f - versine);
    const Real root = sqrt((1.0f - x) * (1.0f - x) + 2.0f * x * versine - square * sines);
    const Real shifted = energy * x * (1.0f - square * x * (1.0f - versine) + momentum * root) /
                         (1.0f - square * x * x);
    const Real binding = gather(doppler.bindings, shell, mask);
    const Mask fits = mask && shifted > 0.0f && shifted < energy - binding;
    set(broadened.energy, shifted, fits), set(broadened.binding, binding, fits);
    mask = mask && !fits;
  }
  return broadened;
}

}  // namespace gpumc
