// Eight lanes: masks, gathers and packing with AVX2.
#pragma once

#include <immintrin.h>

#include "cpu/vector_mask.h"

namespace gpumc {

GPUMC_INLINE unsigned Mask::bits() const { return _mm256_movemask_ps((__m256)v); }

GPUMC_INLINE Real select(Mask mask, Real yes, Real no) {
  return _mm256_blendv_ps(no.v, yes.v, (__m256)mask.v);
}

GPUMC_INLINE Real min(Real a, Real b) { return _mm256_min_ps(a.v, b.v); }
GPUMC_INLINE Real max(Real a, Real b) { return _mm256_max_ps(a.v, b.v); }
GPUMC_INLINE Real floor(Real x) { return _mm256_floor_ps(x.v); }
GPUMC_INLINE Real sqrt(Real x) { return _mm256_sqrt_ps(x.v); }

// The product of each even lane, which fills that lane and the next.
GPUMC_INLINE Word multiply_even(Word a, unsigned b) {
  return (Word::Vector)_mm256_mul_epu32((__m256i)a.v, _mm256_set1_epi32(b));
}

GPUMC_INLINE Word swap_neighbours(Word a) {
  return (Word::Vector)_mm256_shuffle_epi32((__m256i)a.v, 0xB1);
}

GPUMC_INLINE Word alternate(Word even, Word odd) {
  return (Word::Vector)_mm256_blend_epi32((__m256i)even.v, (__m256i)odd.v, 0xAA);
}

GPUMC_INLINE Word gather_words(const void* table, Int index, Mask mask) {
  return (Word::Vector)_mm256_mask_i32gather_epi32(__m256i{}, static_cast<const int*>(table),
                                                   (__m256i)index.v, (__m256i)mask.v, 4);
}

constexpr int kShortTable = 32;

GPUMC_INLINE Word permute_words(const void* table, int size, Int index, Mask mask) {
  const auto part = [&](int number) {
    const __m256i present = (__m256i)(lane_numbers() < size - 8 * number).v;
    const __m256i words =
        _mm256_maskload_epi32(static_cast<const int*>(table) + 8 * number, present);
    return (__m256)_mm256_permutevar8x32_epi32(words, (__m256i)index.v);
  };
  const auto by_bit = [&](int bit, __m256 low, __m256 high) {
    return _mm256_blendv_ps(low, high, (__m256)(index << (31 - bit)).v);
  };
  __m256 words = part(0);
  if (size > 8) words = by_bit(3, words, part(1));
  if (size > 16) words = by_bit(4, words, by_bit(3, part(2), part(3)));
  return (Word::Vector)words & (Word::Vector)mask.v;
}

GPUMC_INLINE Pair<Word> gather_word_pairs(const void* table, Int index, Mask mask) {
  // Lanes 0, 1, 4, 5 are read first, so that the last shuffles stay within 128 bits.
  const auto* pairs = static_cast<const long long*>(table);
  const __m256i indices = _mm256_permute4x64_epi64((__m256i)index.v, 0xD8);
  const __m256i on = (__m256i)mask.v;
  const __m256 low = (__m256)_mm256_mask_i32gather_epi64(
      __m256i{}, pairs, _mm256_castsi256_si128(indices), _mm256_unpacklo_epi32(on, on), 4);
  const __m256 high = (__m256)_mm256_mask_i32gather_epi64(
      __m256i{}, pairs, _mm256_extracti128_si256(indices, 1), _mm256_unpackhi_epi32(on, on), 4);
  return {(Word::Vector)_mm256_shuffle_ps(low, high, 0x88),
          (Word::Vector)_mm256_shuffle_ps(low, high, 0xDD)};
}

// Each four lanes from address(their number).
template <class Address>
GPUMC_INLINE Real load_quads(Address address) {
  return _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(address(0))),
                              _mm_loadu_ps(address(1)), 1);
}

// Interleave the lower halves of each four lanes, and the upper halves.
GPUMC_INLINE Pair<Real> zip(Real a, Real b) {
  return {_mm256_unpacklo_ps(a.v, b.v), _mm256_unpackhi_ps(a.v, b.v)};
}

// Moves the lanes of a mask to the front.
class Packing {
 public:
  GPUMC_INLINE explicit Packing(Mask mask)
      : order_(_mm256_cvtepu8_epi32(_mm_loadu_si64(kOrders.sources[mask.bits()]))) {}

  GPUMC_INLINE Word operator()(Word value) const {
    return (Word::Vector)_mm256_permutevar8x32_epi32((__m256i)value.v, order_);
  }

 private:
  static constexpr PackingOrders<1> kOrders{};
  __m256i order_;
};

}  // namespace gpumc
