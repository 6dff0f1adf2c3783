// A photon's collision: photoelectric absorption, pair production, Compton or Rayleigh.
//
// electron/release.h says what becomes of the electrons. A positron that does not move annihilates
// at rest. A rejected angle leaves the photon in kCompton or kRayleigh, to try again with the next
// group of lanes instead of holding this one up. A photon in kEmit has been made by another event,
// and takes its direction here, where point detectors and apertures see it. So do the two photons
// of a positron in kAnnihilate.
#pragma once

#include "electron/release.h"
#include "physics/doppler.h"
#include "physics/emission.h"
#include "physics/fluorescence.h"
#include "physics/photon_angles.h"
#include "tally/point_detector.h"

namespace gpumc {

struct Process {
  Mask absorbs;     // the photon is gone, though others may come of it
  Mask fluoresces;  // these two are parts of `absorbs`
  Mask pair;
  Mask turns;  // it tries an angle, anew or again
  Mask rayleigh;
  Real capture;  // the fraction of its weight that implicit capture takes
};

// Pick the process of each new collision, by word 0.
template <class V>
GPUMC_INLINE Process choose_process(const Scene& scene, const Particle& particle, const Draw& draw,
                                    Mask mask) {
  const auto cdf = [&](Int which, Mask lanes) {
    const Int row = particle.material * int(kProcessCdfSize) + which;
    return look_up<V>(scene, scene.photons.process_cdf, row, particle.energy_index, lanes);
  };
  const Mask is_new = mask && awaits(particle, kCollide);
  Process process = {false, false, false, false, false, 0.0f};
  Real u = uniform(draw.word[0]);
  if (V::biased && scene.biasing.implicit_capture) {
    process.capture = cdf(int(kCapture), is_new);
    u = process.capture + u * (1.0f - process.capture);
  }
  // A bisection, so that two look-ups settle all but pair production.
  process.absorbs = is_new && u < cdf(int(kAbsorption), is_new);
  const Mask is_first =
      u < cdf(select(process.absorbs, int(kCapture), int(kAllButCompton)), is_new);
  if (scene.photons.makes_pairs) {
    process.pair = process.absorbs && u >= cdf(int(kPhotoelectric), process.absorbs);
  }
  process.fluoresces = process.absorbs && !process.pair && !is_first;
  const Mask scatters = is_new && !process.absorbs;
  process.rayleigh = (scatters && is_first) || awaits(particle, kRayleigh);
  process.turns = scatters || (mask && (process.rayleigh || awaits(particle, kCompton)));
  return process;
}

struct Turn {
  Scattering scattering;
  Mask is_accepted;
};

GPUMC_INLINE Turn try_turn(const Scene& scene, const Particle& particle, const Process& process,
                           const Draw& draw) {
  Mask mask = process.turns;
  const Scattering scattering = try_scattering(scene.photons, particle.material, process.rayleigh,
                                               particle.energy, draw, mask);
  return {scattering, mask};
}

// The rest of the collision. It is apart from the two functions above, so that a target may overlap
// their chains of look-ups.
// Words of the draw: 0 the process, 1 to 3 the angle or the line, and the spare the azimuth.
template <class V, class Sink>
GPUMC_INLINE void collide_photon(const Scene& scene, Particle& particle, const Draw& draw,
                                 const Process& process, const Turn& tried, Mask mask, Sink& sink) {
  const Photons& photons = scene.photons;
  const Particle incoming = particle;
  const Real captured = V::biased ? particle.weight * process.capture : 0.0f;
  if constexpr (V::biased) particle.weight *= 1.0f - process.capture;

  const Mask rayleigh = process.rayleigh, scatters = tried.is_accepted;
  const Mask emits = mask && awaits(particle, kEmit);
  const Mask rests = Mask(V::electrons) && mask && awaits(particle, kAnnihilate);
  const Scattering scattering = tried.scattering;
  set(particle.event, select(rayleigh, int(kRayleigh), int(kCompton)), process.turns);
  const Mask done = scatters || process.absorbs || emits || rests, compton = scatters && !rayleigh;

  Real energy = select(scatters, scattering.energy, select(emits, particle.energy, 0.0f));
  const Mask two_photons = process.pair || rests;
  set(energy, kElectronMass, two_photons);
  Real second_line = 0.0f, binding = 0.0f;
  if (any_of(process.fluoresces)) {
    const Pair<Real> lines = sample_fluorescence<V>(scene, particle.material, particle.energy_index,
                                                    draw, process.fluoresces);
    set(energy, lines.first, process.fluoresces);
    second_line = lines.second;
  }
  const bool broadens = V::doppler && scene.doppler.shell_count;
  Pair<Word> seed = {0u, 0u};
  if (broadens) {
    const Draw more = next_draw(scene.job, particle, compton);
    seed = {more.word[0], more.word[1]};
    const Broadened broadened = broaden(scene.doppler, particle.material, particle.energy,
                                        scattering.versine, seed, compton);
    set(energy, broadened.energy, compton);
    binding = broadened.binding;
  }
  // A positron that moves takes the energy of its two photons along.
  const Mask leaves = done && energy >= kLowestEnergy && !(Mask(V::electrons) && process.pair);
  const Mask counts = mask && !is_probe<V>(particle);
  const Real photons_out = select(two_photons, 2.0f, select(leaves, 1.0f, 0.0f));
  const Real lost = select(done, incoming.energy - photons_out * energy - second_line, 0.0f);

  Real versine = select(scatters, scattering.versine, 2.0f * uniform(draw.word[2]));
  const bool radiates = V::bremsstrahlung && scene.electrons.cells;
  const Real boost = radiates ? select(emits, particle.boost, 0.0f) : 0.0f;
  if (radiates) set(versine, boosted_versine(boost, uniform(draw.word[2])), emits);
  const Vec3 direction = deflect(particle.direction, versine, spare_uniform(draw));

  Real deposit = particle.weight * lost + captured * incoming.energy;
  if constexpr (V::bremsstrahlung) {
    if (radiates && any_of(counts && !emits && !rests)) {
      const Release release = {counts && process.absorbs && !process.pair,
                               counts && compton,
                               counts && process.pair,
                               lost - binding,
                               incoming.direction * incoming.energy - direction * energy,
                               select(counts, captured, 0.0f)};
      deposit -= release_electrons<V>(scene, particle, release, sink);
    }
  }
  const Real absorbed = select(process.absorbs, particle.weight, 0.0f);
  score_collision<V>(scene, kOnDeposit, incoming, deposit, counts, sink);
  score_collision<V>(scene, kOnAbsorption, incoming, absorbed + captured, counts, sink);

  set(particle.direction, direction, leaves);
  set(particle.energy, energy, leaves);
  set(particle.energy_index, find_energy_index(photons, energy, leaves), leaves);
  schedule(particle, kDead, done);
  schedule(particle, kFly, leaves);

  if constexpr (V::tally_axes) {
    const Mask first = scatters && particle.scatters == int(kUnscattered);
    const Int once = select(rayleigh, int(kOneRayleigh), int(kOneCompton));
    set(particle.scatters, select(first, once, int(kOtherScatter)), leaves);
  }
  const auto aim = [&](Vec3 toward) {
    const Mask turns = leaves && scatters;
    const Real turn = versine_between(toward, incoming.direction);
    Scattering outcome =
        scatter_by(photons, incoming.material, rayleigh, incoming.energy, turn, turns);
    if (broadens) {
      const Broadened broadened =
          broaden(scene.doppler, incoming.material, incoming.energy, turn, seed, turns && compton);
      set(outcome.energy, broadened.energy, compton);
    }
    const Real integral =
        look_up<V>(scene, photons.angle_integrals, process_of(incoming.material, rayleigh),
                   incoming.energy_index, turns);
    const Real emitted = radiates ? photons_out * boosted_density(boost, turn) : photons_out;
    return Aim{select(turns, outcome.density / (2.0f * kPi * integral), emitted / (4.0f * kPi)),
               select(turns, outcome.energy, energy)};
  };
  if constexpr (V::point_detectors) score_points<V>(scene, particle, aim, leaves, sink);

  const Particle emitted = particle;
  const auto law = from_place(scene.grid, aim);
  const auto emission = emission_at_collision<V>(scene, law, incoming, emitted, leaves, sink);
  const Mask annihilates = counts && two_photons && leaves, cascades = counts && second_line > 0.0f;
  sink.count(kSecondaries, annihilates || (counts && process.fluoresces));
  if (any_of(annihilates || cascades)) {
    Particle twin = particle;
    twin.direction = particle.direction * -1.0f;
    emission.weigh_own(twin, annihilates);
    schedule(twin, kEmit, cascades);
    set(twin.energy, second_line, cascades), set(twin.point_fraction, 1.0f, cascades);
    twin.boost = 0.0f;
    sink.count(kSecondaries, annihilates || cascades);
    sink.spawn(twin, 1, annihilates || cascades);
  }
  emission.weigh_own(particle, leaves);
  launch_copies(emission, leaves, [&](const Particle& copy, Mask to) { sink.spawn(copy, 1, to); });
}

}  // namespace gpumc
