// A particle's state, and its place in the stream of random numbers.
//
// The physics reports to a Sink, which each target supplies:
//   score(bin, value, mask)          add to the batch's sums
//   count(counter, mask)
//   spawn(particle, copies, mask)    keep copies to transport later
//   is_crowded()                     whether so many wait that splitting should pause
//   walk(tally, walk, mask)          see a track-length walk to its end, now or later
//   track(particle, path, majorant, mask)   in a plain variant, start a path's walks, now or later
//   march(tally, particle, path, mask)      score a path's moments in a smooth tally, now or later
#pragma once

#include "core/clock.h"
#include "core/random.h"
#include "core/scene.h"
#include "core/vec3.h"

namespace gpumc {

// What happens to a particle next. All from kCollide on are the business of collide().
enum Event {
  kDead,
  kFly,
  kStep,    // an electron's
  kStrike,  // an electron's hard event
  kCollide,
  kCompton,
  kRayleigh,
  kFission,
  kEmit,
  kAnnihilate
};

enum ScatterClass { kUnscattered, kOneCompton, kOneRayleigh, kOtherScatter };

// An aimed particle is on its way through an aperture. A probe scores at point detectors alone.
enum Role { kOrdinary, kAimed, kProbe };

// In place of a solid's number: the voxels or the surround; and a solid that is yet to be found.
constexpr int kNoSolid = -1, kAnySolid = -2;

// A particle's straight way through the solids. Setting `along` to zero drops the anchor at the
// particle's position, which must be done whenever it turns.
struct Trace {
  Vec3 anchor;
  Real along;  // cm
};

struct Particle {
  Vec3 position;
  Vec3 direction;
  Real energy;
  Int energy_index;  // 16 bits of node, and 16 of the fraction to the next
  Word history;
  Word stream;  // zero for the primary
  Word step;
  Int event;
  Int voxel;  // where it collides
  Int material;
  Real boost;  // of a photon that awaits kEmit: see radiated_photon()
  Int charge;
  Int scatters;
  Clock clock;
  Real weight;
  Real window_scale;  // the factor by which its weight windows are raised
  Int role;
  Real point_fraction;  // its part of the next-event scores of its next collision
  Trace trace;
  Int solid;  // where it collides
};

// The fields that a variant needs kept while a particle waits to fly.
template <class V, bool kWithTrace = true, class P, class Visit>
GPUMC_INLINE constexpr void for_each_flight_field(P& particle, Visit&& visit) {
  for (int axis = 0; axis < 3; ++axis) {
    visit(particle.position[axis]);
    visit(particle.direction[axis]);
  }
  if constexpr (V::photon) visit(particle.energy);
  visit(particle.energy_index);
  visit(particle.history);
  visit(particle.stream);
  visit(particle.step);
  if constexpr (V::tally_axes) visit(particle.scatters);
  if constexpr (V::time) {
    visit(particle.clock.birth), visit(particle.clock.birth_remainder), visit(particle.clock.age);
  }
  if constexpr (V::biased) visit(particle.weight), visit(particle.window_scale);
  if constexpr (V::biased || V::point_detectors) visit(particle.role);
  if constexpr (V::point_detectors) visit(particle.point_fraction);
  if constexpr (V::solids && kWithTrace) {
    for (int axis = 0; axis < 3; ++axis) visit(particle.trace.anchor[axis]);
    visit(particle.trace.along);
  }
}

template <class V, bool kWithTrace = true, class P, class Visit>
GPUMC_INLINE void for_each_field(P& particle, Visit visit) {
  for_each_flight_field<V, kWithTrace>(particle, visit);
  if constexpr (V::bremsstrahlung) visit(particle.boost);
  if constexpr (V::electrons) visit(particle.charge);
  visit(particle.event);
  visit(particle.voxel);
  visit(particle.material);
  if constexpr (V::solids) visit(particle.solid);
}

// About to fly, with the values that fields keep where a variant leaves them out.
GPUMC_INLINE Particle blank_particle() {
  // Each field is set by itself, so that the compiler can drop those that a variant never reads.
  Particle particle;
  for_each_field<Variant<kPhotons | kGeneral | kBiasing | kSolids | kElectrons>>(
      particle, [](auto& field) { field = decltype(field + field)(Int(0)); });
  particle.event = int(kFly);
  particle.solid = kNoSolid;
  particle.weight = particle.window_scale = particle.point_fraction = 1.0f;
  return particle;
}

template <class V>
GPUMC_INLINE Mask is_probe(const Particle& particle) {
  if constexpr (V::point_detectors) return particle.role == int(kProbe);
  return false;
}

GPUMC_INLINE Mask awaits(const Particle& particle, Event event) {
  return particle.event == int(event);
}

GPUMC_INLINE void schedule(Particle& particle, Event event, Mask mask) {
  set(particle.event, int(event), mask);
}

// The particle's next numbers. They stay the next until skip_draw().
GPUMC_INLINE Draw peek_draw(const Job& job, const Particle& particle) {
  return philox_by_keys({{particle.history, job.history_high, particle.stream, particle.step}},
                        [&](int round, int word) { return job.round_keys[2 * round + word]; });
}

GPUMC_INLINE void skip_draw(Particle& particle, Mask mask) { add(particle.step, Word(1u), mask); }

GPUMC_INLINE Draw next_draw(const Job& job, Particle& particle, Mask mask) {
  const Draw draw = peek_draw(job, particle);
  skip_draw(particle, mask);
  return draw;
}

// The stream of the n-th copy of a particle, from 1. A copy counts its steps on from its
// parent's, so it can never repeat the numbers of an ancestor, whatever the hash gives.
GPUMC_INLINE Word stream_of_copy(const Particle& parent, Int copy) {
  return mix(mix(parent.stream ^ parent.step * 0x9E3779B9u) + Word(copy));
}

}  // namespace gpumc
