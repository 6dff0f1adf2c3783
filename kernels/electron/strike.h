// A hard event of an electron or a positron: a knock-on collision, bremsstrahlung, or annihilation
// in flight. Atomic electrons are free and at rest. Bremsstrahlung does not turn the electron,
// since multiple scattering holds that deflection.
#pragma once

#include "electron/hinge.h"
#include "tally/point_detector.h"

namespace gpumc {

// 1 - cos of the angle at which an electron leaves with the energy `part`, out of `whole`.
GPUMC_INLINE Real recoil_versine(Real whole, Real part) {
  const Real sine2 =
      quotient(2.0f * kElectronMass * (whole - part), whole * (part + 2.0f * kElectronMass));
  return quotient(sine2, 1.0f + sqrt(max(1.0f - sine2, 0.0f)));
}

// The share of the energy that a knock-on electron takes, by Møller's or by Bhabha's cross section.
// It is drawn from 1/ε², folded about ½ for two electrons, and then thinned by rejection.
GPUMC_INLINE Real sample_knock_on(const Job& job, Real least, Particle& particle, Mask mask) {
  const Real tau = particle.energy * (1.0f / kElectronMass), gamma = tau + 1.0f;
  const Real a = quotient(tau * tau, gamma * gamma),
             u = quotient(1.0f, (tau + 2.0f) * (tau + 2.0f));
  const Mask is_positron = particle.charge > 0;
  const Real most = select(is_positron, 1.0f, 1.0f - least);
  Real share = least;
  while (any_of(mask)) {
    const Draw draw = next_draw(job, particle, mask);
    const Real drawn =
        min(quotient(least * most, most - uniform(draw.word[0]) * (most - least)), most);
    const Real x = select(is_positron, drawn, min(drawn, 1.0f - drawn));
    const Real odds = quotient(x, 1.0f - x);
    const Real moller = 1.0f + quotient(a * x * x - (1.0f - a) * odds, 1.0f + odds * odds);
    const Real b1 = quotient(2.0f - u, u * tau * (tau + 2.0f));
    const Real series = b1 - x * (3.0f + u - x * tau * u * (2.0f * gamma - x * tau));
    const Real kept =
        select(is_positron, 1.0f - a * x * series, quotient(moller, 1.0f + 0.125f * a));
    set(share, x, mask);
    mask = mask && uniform(draw.word[1]) >= kept;
  }
  return share;
}

// Heitler's law for the two photons of a positron that annihilates in flight. One takes the share x
// of all the energy, and that fixes its angle.
struct Annihilation {
  Real gamma, momentum;

  GPUMC_INLINE explicit Annihilation(Real energy)
      : gamma(1.0f + energy * (1.0f / kElectronMass)), momentum(momentum_of(energy)) {}

  // The density of one photon's share, not normalised. The other photon has the rest.
  GPUMC_INLINE Real density(Real x) const {
    const Real inverse = quotient(1.0f, x);
    return (gamma * (gamma + 4.0f) + 1.0f - inverse) * inverse - (gamma + 1.0f) * (gamma + 1.0f);
  }

  GPUMC_INLINE Real inverse_of_most() const { return 1.0f + quotient(1.0f, gamma + momentum); }

  GPUMC_INLINE Real versine_of(Real x) const {
    return clamp(quotient(quotient(1.0f, x) - inverse_of_most(), momentum), 0.0f, 2.0f);
  }

  GPUMC_INLINE Real sample(const Job& job, Particle& positron, Mask mask) const {
    Real share = 0.5f;
    while (any_of(mask)) {
      const Draw draw = next_draw(job, positron, mask);
      const Real x =
          quotient(exp(-uniform(draw.word[0]) * log(gamma + momentum)), inverse_of_most());
      set(share, x, mask);
      mask = mask && uniform(draw.word[1]) * (gamma * (gamma + 2.0f) - 1.0f) >= x * density(x);
    }
    return share;
  }

  // Both photons together, at an angle from the positron's direction.
  GPUMC_INLINE Aim at(Real versine) const {
    const Real x = quotient(1.0f, inverse_of_most() + momentum * versine);
    const Real integral =
        (gamma * (gamma + 4.0f) + 1.0f) * log(gamma + momentum) - (gamma + 3.0f) * momentum;
    return {quotient((density(x) + density(1.0f - x)) * momentum * x * x, 2.0f * kPi * integral),
            x * (gamma + 1.0f) * kElectronMass};
  }
};

GPUMC_INLINE void become_photon(const Photons& photons, Particle& particle, Mask mask) {
  schedule(particle, kFly, mask);
  set(particle.charge, 0, mask);
  set(particle.energy_index, find_energy_index(photons, particle.energy, mask), mask);
  set(particle.scatters, int(kOtherScatter), mask);
}

// Words of the draw: 0 the event, 1 the photon's energy, and 2 the azimuth.
template <class V, class Sink>
GPUMC_INLINE void strike(const Scene& scene, Electron& electron, Mask mask, Sink& sink) {
  const Electrons& electrons = scene.electrons;
  const Draw draw = next_draw(scene.job, electron, mask);
  const Real energy = electron.energy, u = uniform(draw.word[0]);
  const Mask is_positron = electron.charge > 0;
  const Int cell = electron_cell(electrons, row_of(electron.material, is_positron), energy);
  const Pair<Real> cdf = gather_pair(electrons.event_cdf, cell << 1, mask);
  const Mask radiates = mask && u < cdf.first, annihilates = mask && !radiates && u < cdf.second;
  // The cell's middle may lie above the threshold when the electron does not. Nothing happens then.
  const Real least = quotient(electrons.cutoff, energy);
  const Mask knocks = mask && u >= cdf.second && least < select(is_positron, 1.0f, 0.5f);
  schedule(electron, kStep, mask);

  Real given = sample_knock_on(scene.job, least, electron, knocks) * energy;
  Real whole = energy;
  Pair<Real> versines = {recoil_versine(energy, energy - given), recoil_versine(energy, given)};
  if (any_of(radiates)) {
    const Real place = sqrt(uniform(draw.word[1]));
    set(given, bremsstrahlung_energy(electrons, cell, energy, place, radiates), radiates);
  }
  if (any_of(annihilates)) {
    const Annihilation law(energy);
    const Real share = law.sample(scene.job, electron, annihilates);
    set(whole, energy + 2.0f * kElectronMass, annihilates);
    set(given, share * whole, annihilates);
    set(versines.first, law.versine_of(1.0f - share), annihilates);
    set(versines.second, law.versine_of(share), annihilates);
    Particle emitted = electron;
    emitted.charge = 0, emitted.scatters = int(kOtherScatter);
    const auto aim = [&](Vec3 toward) {
      return law.at(versine_between(toward, emitted.direction));
    };
    score_points<V>(scene, emitted, aim, annihilates, sink);
  }

  const Mask turns = knocks || annihilates, acts = turns || radiates;
  const Real azimuth = uniform(draw.word[2]);
  set(electron.trace.along, 0.0f, acts);
  set(electron.energy, whole - given, acts);
  Particle product = radiated_photon(electron, whole - electron.energy, speed_of(energy));
  schedule(product, kStep, knocks);
  set(product.charge, -1, knocks);
  set(product.direction, deflect(electron.direction, versines.second, azimuth), turns);
  set(electron.direction, deflect(electron.direction, versines.first, azimuth + 0.5f), turns);
  if (any_of(annihilates)) {
    become_photon(scene.photons, product, annihilates);
    become_photon(scene.photons, electron, annihilates);
  }
  sink.count(kCollisions, acts);
  sink.count(kSecondaries, acts);
  sink.spawn(product, 1, acts);
}

}  // namespace gpumc
