// Random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11), and draws made from it.
#pragma once

#include "core/lanes.h"

namespace gpumc {

struct Draw {
  Word word[4];
};

// `key(round, word)` gives the two words of each round's key.
template <class Key>
GPUMC_INLINE Draw philox_by_keys(const Draw& counter, Key key) {
  Factor a = factor_of(counter.word[0]), b = factor_of(counter.word[1]);
  Factor c = factor_of(counter.word[2]), d = factor_of(counter.word[3]);
  for (int round = 0; round < 10; ++round) {
    const Pair<Factor> first = multiply_wide(a, 0xD2511F53u),
                       second = multiply_wide(c, 0xCD9E8D57u);
    a = second.first ^ (b ^ key(round, 0));
    b = second.second;
    c = first.first ^ (d ^ key(round, 1));
    d = first.second;
  }
  return {{word_of(a), word_of(b), word_of(c), word_of(d)}};
}

GPUMC_INLINE Draw philox(Word a, Word b, Word c, Word d, unsigned long long seed) {
  return philox_by_keys({{a, b, c, d}}, [&](unsigned round, int word) {
    return unsigned(seed >> 32 * word) + round * (word ? 0xBB67AE85u : 0x9E3779B9u);
  });
}

// In (0, 1), from the top 23 bits.
GPUMC_INLINE Real uniform(Word word) {
  return from_bits(word >> 9 | 0x3F800000u) - (1.0f - 0x1p-24f);
}

// A fifth number, from the low bytes that uniform() leaves unused in words 0, 2 and 3.
GPUMC_INLINE Real spare_uniform(const Draw& draw) {
  return uniform(draw.word[0] << 24 | (draw.word[2] & 255u) << 16 | (draw.word[3] & 255u) << 8);
}

// Exponential with mean 1. It takes 31 bits, so that the tail reaches 22 and not 17.
GPUMC_INLINE Real exponential(Word word) { return -log((Real(Int(word >> 1)) + 0.5f) * 0x1p-31f); }

// Walker's alias method. An entry is two words: the probability of keeping the column times 2³²,
// and the column to take otherwise.
GPUMC_INLINE Int resolve_alias(const unsigned* entries, Int first, Int column, Word word,
                               Mask mask) {
  const Pair<Word> entry = gather_pair(entries, (first + column) << 1, mask);
  return select(word < entry.first, column, Int(entry.second));
}

// One of `count` outcomes, each right to 2⁻³² in probability.
GPUMC_INLINE Int choose(const unsigned* entries, Int first, int count, Word word, Mask mask) {
  if (count == 1) return 0;
  const Pair<Word> scaled = multiply_wide(word, count);
  return resolve_alias(entries, first, Int(scaled.first), scaled.second, mask);
}

// The same for millions of outcomes, from three words.
GPUMC_INLINE Int choose_finely(const unsigned* entries, int count, const Draw& draw, Mask mask) {
  const Pair<Word> scaled = multiply_wide(draw.word[0], count);
  const Mask carries = scaled.second + multiply_wide(draw.word[1], count).first < scaled.second;
  return resolve_alias(entries, 0, Int(scaled.first) + select(carries, 1, 0), draw.word[2], mask);
}

// The finalizer of MurmurHash3 (Appleby): a bijection that spreads every bit.
GPUMC_INLINE Word mix(Word x) {
  x = (x ^ x >> 16) * 0x85EBCA6Bu;
  x = (x ^ x >> 13) * 0xC2B2AE35u;
  return x ^ x >> 16;
}

}  // namespace gpumc
