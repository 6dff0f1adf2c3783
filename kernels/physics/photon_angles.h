// The angle of Compton and of Rayleigh scattering, by one rejection method.
//
// Compton is Klein-Nishina times the incoherent scattering function S, and Rayleigh is Thomson
// times the squared form factor F² (Hubbell et al., J. Phys. Chem. Ref. Data 4, 471). Thomson is
// Klein-Nishina without recoil. Left out: anomalous and molecular form factors.
//
// The envelope is a histogram per material, process and energy cell. It affects the efficiency
// alone: the angles follow the density exactly.
#pragma once

#include "core/random.h"
#include "physics/energy_grid.h"

namespace gpumc {

constexpr float kElectronMass = 510.99895f;  // keV

struct Scattering {
  Real versine;  // 1 - cos θ
  Real energy;   // afterwards
  Real density;  // per unit versine, not normalised
};

// table[row][kQuantiles + 1], at a place from 0 to 1.
GPUMC_INLINE Real quantile(const float* table, Int row, Real place, Mask mask) {
  const Real scaled = place * float(kQuantiles);
  const Int node = min(Int(scaled), kQuantiles - 1);
  return lerp(gather_pair(table, row * (kQuantiles + 1) + node, mask), scaled - Real(node));
}

// Emission that is isotropic in a frame which moves at the speed `boost`, in units of c.
GPUMC_INLINE Real boosted_versine(Real boost, Real u) {
  return min(quotient((1.0f - boost) * 2.0f * u, 1.0f - boost + boost * 2.0f * (1.0f - u)), 2.0f);
}

// Its density per steradian, over that of isotropic emission.
GPUMC_INLINE Real boosted_density(Real boost, Real versine) {
  const Real shift = 1.0f - boost + boost * versine;
  return quotient((1.0f - boost) * (1.0f + boost), shift * shift);
}

GPUMC_INLINE Int process_of(Int material, Mask rayleigh) {
  return (material << 1) + select(rayleigh, 1, 0);
}

// S/Z or (F/Z)². Its argument versine * energy² is the squared momentum transfer but for a factor.
GPUMC_INLINE Real binding_factor(const Photons& photons, Int process, Real transfer, Mask mask) {
  constexpr float kLeast = 0x1p-12f;  // keV²
  transfer = max(transfer, kLeast);
  const Int node = process * kFactorNodes + octave_cell(transfer, kLeast, 4);
  const Real fraction = Real(Int(bits_of(transfer) & 0x7FFFFu)) * 0x1p-19f;
  return lerp(gather_pair(photons.binding_factors, node, mask), fraction);
}

GPUMC_INLINE Scattering scatter_by(const Photons& photons, Int material, Mask rayleigh, Real energy,
                                   Real versine, Mask mask) {
  const Real loss = 1.0f + select(rayleigh, 0.0f, energy * (1.0f / kElectronMass) * versine);
  const Real ratio = 1.0f / loss;
  const Real klein_nishina = ratio * ratio * (ratio + loss - versine * (2.0f - versine));
  const Real binding =
      binding_factor(photons, process_of(material, rayleigh), versine * energy * energy, mask);
  return {versine, energy * ratio, klein_nishina * binding};
}

// One try, from words 1 to 3. Lanes whose sample is rejected are taken out of the mask.
GPUMC_INLINE Scattering try_scattering(const Photons& photons, Int material, Mask rayleigh,
                                       Real energy, const Draw& draw, Mask& mask) {
  const Int cell = process_of(material, rayleigh) * photons.envelope_cells +
                   octave_cell(energy, kLowestEnergy, 3);
  const Int first = cell * kAngleBins, column = Int(draw.word[1] >> 26);
  const Word entry = gather(photons.angle_aliases, first + column, mask);
  const Int bin = select((draw.word[1] << 6) < (entry & ~63u), column, Int(entry & 63u));
  const Pair<Real> edges = {gather_among(photons.angle_edges, kAngleBins, bin, mask),
                            gather_among(photons.angle_edges + 1, kAngleBins, bin, mask)};
  const Real versine = lerp(edges, uniform(draw.word[2]));
  const Scattering scattering = scatter_by(photons, material, rayleigh, energy, versine, mask);
  const Real bound = gather(photons.angle_bounds, first + bin, mask);
  mask = mask && uniform(draw.word[3]) * bound < scattering.density;
  return scattering;
}

}  // namespace gpumc
