// An electron's state, and its multiple scattering by random hinges.
//
// Steps are counted in scattering strength, K = ∫G₁ ds, and each has its whole deflection at one
// uniformly random place (Sempau, Wilderman and Bielajew, Phys. Med. Biol. 45, 2263). No rule looks
// at the density or at a face, so a step runs across them, and Fano's theorem holds.
#pragma once

#include "electron/tables.h"

namespace gpumc {

// In place of a law of deflection: before the first step, and below the cut-off.
constexpr int kUnstarted = -1, kInTail = -2;

struct Electron : Particle {
  Real to_hinge;     // the scattering strength that is left before the next hinge
  Real rest;         // that of its step which follows the hinge; in the tail, the g/cm² to go
  Real depth;        // mean free paths to the next hard event, or zero if it is yet to be drawn
  Real loss_factor;  // on the stopping power until the next hinge
  Int law;           // of the next hinge: kHingeShapes * level + shape
};

GPUMC_INLINE Electron newborn(const Particle& particle) {
  return {particle, 0.0f, 0.0f, 0.0f, 1.0f, kUnstarted};
}

template <class E, class Visit>
GPUMC_INLINE void for_each_counter(E& electron, Visit&& visit) {
  visit(electron.to_hinge), visit(electron.rest), visit(electron.depth);
  visit(electron.loss_factor), visit(electron.law);
}

// In (0, 1), from the high or the low 16 bits.
GPUMC_INLINE Real high_half(Word word) { return (Real(Int(word >> 16)) + 0.5f) * 0x1p-16f; }
GPUMC_INLINE Real low_half(Word word) { return high_half(word << 16); }

// The strengths are 1/8, 3/32, 1/16 and so on, which are evenly spaced as the bits of floats.
GPUMC_INLINE Real strength_of(Int level) { return from_bits(bits_of(0.125f) - Word(level << 22)); }

GPUMC_INLINE void turn_at_hinge(const Electrons& electrons, Electron& electron, Real u,
                                Real azimuth, Mask mask) {
  if (!any_of(mask)) return;
  const Real versine = quantile(electrons.deflections, electron.law, sqrt(sqrt(u)), mask);
  set(electron.direction, deflect(electron.direction, versine, azimuth), mask);
  set(electron.trace.along, 0.0f, mask);
}

// Choose the next step, and the place of its hinge. A step is at most one level stronger than the
// last, and a beam starts with the weakest. A foil or a stretch of air then holds several hinges.
//
// Soft losses straggle by a factor that holds until the next hinge, and gives them Bohr's variance.
GPUMC_INLINE void begin_step(const Electrons& electrons, Int cell, const Quad& rates,
                             Electron& electron, Real place, Real u, Mask mask) {
  if (!any_of(mask)) return;
  const Int suited = gather(electrons.hinge_laws, cell, mask);
  const Int first = select(electron.stream == 0u, electrons.first_level, 0);
  const Int allowed = select(electron.law == kUnstarted, first, (electron.law >> 5) - 1);
  const Int level = max(suited >> 5, allowed);
  static_assert(kHingeShapes == 1 << 5);
  const Real strength = strength_of(level), to_hinge = electron.rest + place * strength;
  const Real spread = sqrt(min(quotient(3.0f * rates.w * rates.y, to_hinge), 1.0f));
  set(electron.law, level << 5 | (suited & (kHingeShapes - 1)), mask);
  set(electron.to_hinge, to_hinge, mask);
  set(electron.rest, (1.0f - place) * strength, mask);
  set(electron.loss_factor, 1.0f + spread * (2.0f * u - 1.0f), mask);
}

}  // namespace gpumc
