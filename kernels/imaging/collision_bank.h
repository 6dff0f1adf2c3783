// The bank in which transport leaves each collision of a photon, as it was on arrival. Forced
// detection works from these afterwards, so its long rays never hold up a history.
#pragma once

#include "core/particle.h"

namespace gpumc {

constexpr int kBankedWords = 12;

template <class P, class Visit>
GPUMC_INLINE void for_each_banked_field(P& particle, Visit visit) {
  for (int axis = 0; axis < 3; ++axis) visit(particle.position[axis]);
  for (int axis = 0; axis < 3; ++axis) visit(particle.direction[axis]);
  visit(particle.energy), visit(particle.energy_index);
  visit(particle.material), visit(particle.scatters);
  visit(particle.history), visit(particle.stream);
}

GPUMC_INLINE Word as_word(Real x) { return bits_of(x); }
GPUMC_INLINE Word as_word(Int x) { return Word(x); }
GPUMC_INLINE Word as_word(Word x) { return x; }

GPUMC_INLINE void set_from_word(Real& field, Word word) { field = from_bits(word); }
GPUMC_INLINE void set_from_word(Int& field, Word word) { field = Int(word); }
GPUMC_INLINE void set_from_word(Word& field, Word word) { field = word; }

// Entries arrive in any order. Those past the capacity are counted, and Python runs the job again.
GPUMC_INLINE void append(const CollisionBank& bank, const Word* words, Mask mask) {
  unsigned* const count = const_cast<unsigned*>(bank.count);
  unsigned* const entries = const_cast<unsigned*>(bank.entries);
#ifdef __CUDACC__
  const unsigned entry = atomicAdd(count, 1u);
  if (!mask || entry >= unsigned(bank.capacity)) return;
  for (int word = 0; word < kBankedWords; ++word)
    entries[entry * kBankedWords + word] = words[word];
#else
  unsigned entry = __atomic_fetch_add(count, count_of(mask), __ATOMIC_RELAXED);
  for (unsigned lanes = mask.bits(); lanes && entry < unsigned(bank.capacity); ++entry) {
    const int lane = __builtin_ctz(lanes);
    for (int word = 0; word < kBankedWords; ++word) {
      entries[entry * kBankedWords + word] = words[word].v[lane];
    }
    lanes &= lanes - 1;
  }
#endif
}

// A photon that returns to try another angle has been banked already. Each entry gets a stream of
// its own, by a number of stream_of_copy() that no particle takes.
GPUMC_INLINE void bank_collision(const CollisionBank& bank, Particle particle, Mask mask) {
  constexpr int kDetectionStream = -17;
  if (!any_of(mask = mask && awaits(particle, kCollide))) return;
  particle.stream = stream_of_copy(particle, kDetectionStream);
  Word words[kBankedWords], *next = words;
  for_each_banked_field(particle, [&](auto field) { *next++ = as_word(field); });
  append(bank, words, mask);
}

GPUMC_INLINE Particle banked_collision(const CollisionBank& bank, Int entry, Mask mask) {
  Particle particle = blank_particle();
  const unsigned* words = bank.entries;
  for_each_banked_field(particle, [&](auto& field) {
    set_from_word(field, gather(words++, entry * kBankedWords, mask));
  });
  return particle;
}

}  // namespace gpumc
