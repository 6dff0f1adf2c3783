// The electrons and the positron that a photon's collision sets in motion.
//
// A Compton electron takes the momentum that the photon loses. A photoelectron follows the K-shell
// law of Sauter, Ann. Phys. 11, 454 (1931). A pair shares its energy evenly at random, and leaves
// as bremsstrahlung does. Left out: Auger electrons, and the third electron of a triplet.
#pragma once

#include "electron/thick_target.h"

namespace gpumc {

struct Release {
  Mask photoelectric, compton, pair;
  Real energy;    // the kinetic energy of all that are freed
  Vec3 recoil;    // the momentum that a Compton electron takes
  Real captured;  // the weight that implicit capture took, which frees a photoelectron of its own
};

// By the rejection method of PENELOPE (Salvat, NEA/MBDAV/R(2019)1).
GPUMC_INLINE Real sample_sauter(const Job& job, Particle& electron, Mask mask) {
  const Real tau = electron.energy * (1.0f / kElectronMass),
             momentum = momentum_of(electron.energy);
  const Real a = quotient(1.0f, momentum * (tau + 1.0f + momentum));  // 1/β - 1
  const Real offset = 0.5f * momentum * tau * (tau - 1.0f);
  Real versine = 0.0f;
  while (any_of(mask)) {
    const Draw draw = next_draw(job, electron, mask);
    const Real root = sqrt(uniform(draw.word[0]));
    set(versine, min(quotient(2.0f * a * root, a + 2.0f * (1.0f - root)), 2.0f), mask);
    const Real density = (2.0f - versine) * (quotient(1.0f, a + versine) + offset);
    mask = mask && uniform(draw.word[1]) * 2.0f * (quotient(1.0f, a) + offset) >= density;
  }
  return versine;
}

// Turn an electron from the photon's direction into its own.
GPUMC_INLINE void direct_electron(const Job& job, Particle& electron, Mask photoelectric, Mask pair,
                                  Vec3 recoil, Real azimuth, Mask mask) {
  Real versine = sample_sauter(job, electron, mask && photoelectric);
  if (any_of(mask && pair)) {
    const Real u = uniform(next_draw(job, electron, mask && pair).word[0]);
    set(versine, boosted_versine(speed_of(electron.energy), u), pair);
  }
  electron.direction = deflect(electron.direction, versine, azimuth);
  const Real square = dot(recoil, recoil);
  set(electron.direction, recoil * quotient(1.0f, sqrt(square)),
      !photoelectric && !pair && square > 0.0f);
}

// The keV of a photoelectric absorption that stay in the atom, on average, after fluorescence.
template <class V>
GPUMC_INLINE Real binding_left(const Scene& scene, const Particle& photon, Mask mask) {
  return look_up<V>(scene, scene.electrons.bindings, photon.material, photon.energy_index, mask);
}

// Gives the weighted energy that is carried away, and so is not to be deposited here.
//
// The electrons draw from streams of their own, so that the photon's numbers stay as they were.
// Words of their common draw: 0 the pair's shares, 1 the azimuth, and the rest the photon counts.
template <class V, class Sink>
GPUMC_INLINE Real release_electrons(const Scene& scene, const Particle& photon,
                                    const Release& release, Sink& sink) {
  constexpr int kCommonStream = -3;  // physics/emission.h has those above it.
  enum Slot { kElectron, kPositron, kCaptured };
  const Electrons& electrons = scene.electrons;
  Particle common = photon;
  common.stream = stream_of_copy(photon, kCommonStream);
  const Draw draw = next_draw(scene.job, common, true);
  const Real of_positron = select(release.pair, uniform(draw.word[0]) * release.energy, 0.0f);
  Real carried = 0.0f;
  for (int slot = kElectron; slot <= (V::biased ? kCaptured : kPositron); ++slot) {
    Particle electron = photon;
    electron.energy = release.energy - of_positron;
    Mask photoelectric = release.photoelectric, pair = release.pair;
    Mask mask = photoelectric || release.compton || pair;
    Real u = uniform(draw.word[2]);
    if (slot == kPositron) mask = pair, electron.energy = of_positron, u = uniform(draw.word[3]);
    if (V::biased && slot == kCaptured) {
      mask = photoelectric = release.captured != 0.0f, pair = false;
      electron.energy = photon.energy, electron.weight = release.captured, u = spare_uniform(draw);
    }
    if (!any_of(mask)) continue;
    if (any_of(mask && photoelectric)) {
      electron.energy -= binding_left<V>(scene, photon, mask && photoelectric);
    }
    electron.stream = stream_of_copy(photon, kCommonStream - 1 - slot);
    const Real azimuth = uniform(draw.word[1]) + 0.5f * float(slot);

    if constexpr (V::electrons) {
      // A positron is followed however slow it is, since it must annihilate.
      mask = mask && (electron.energy > electrons.cutoff || Mask(slot == kPositron));
      if (!any_of(mask)) continue;
      direct_electron(scene.job, electron, photoelectric, pair, release.recoil, azimuth, mask);
      electron.event = int(kStep), electron.charge = slot == kPositron ? 1 : -1;
      electron.point_fraction = 1.0f;
      set(carried, carried + electron.energy, mask);
      sink.count(kSecondaries, mask);
      sink.spawn(electron, 1, mask);
      continue;
    }
    const Int row = row_of(photon.material, slot == kPositron);
    const Int cell = electron_cell(electrons, row, electron.energy);
    const Int count =
        count_photons(electrons, cell, u, mask && electron.energy > electrons.photon_cutoff);
    if (!any_of(count > 0)) continue;
    direct_electron(scene.job, electron, photoelectric, pair, release.recoil, azimuth, count > 0);
    carried += electron.weight * radiate_in_place(scene, electron, cell, count, sink);
  }
  return carried;
}

}  // namespace gpumc
