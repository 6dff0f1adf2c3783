// Sixteen lanes: masks, gathers and packing with AVX-512.
#pragma once

#include <immintrin.h>

namespace gpumc {

struct Mask {
  __mmask16 k;

  Mask() = default;
  GPUMC_INLINE Mask(bool all) : k(all ? 0xFFFF : 0) {}
  GPUMC_INLINE explicit Mask(__mmask16 lanes) : k(lanes) {}

  // Left to widen a comparison's mask itself, GCC 12 may spill 16 bits and read back 32.
  GPUMC_INLINE unsigned bits() const {
    if (__builtin_constant_p(k)) return k;
    unsigned widened;
    asm("kmovw %1, %0" : "=r"(widened) : "k"(k));
    return widened;
  }
};

GPUMC_INLINE Mask operator&&(Mask a, Mask b) { return Mask(_kand_mask16(a.k, b.k)); }
GPUMC_INLINE Mask operator||(Mask a, Mask b) { return Mask(_kor_mask16(a.k, b.k)); }
GPUMC_INLINE Mask operator!(Mask a) { return Mask(_knot_mask16(a.k)); }

#define GPUMC_COMPARISON(op, real, integer)                                  \
  GPUMC_INLINE Mask operator op(Real a, Real b) {                            \
    return Mask(_mm512_cmp_ps_mask(a.v, b.v, real));                         \
  }                                                                          \
  GPUMC_INLINE Mask operator op(Int a, Int b) {                              \
    return Mask(_mm512_cmp_epi32_mask((__m512i)a.v, (__m512i)b.v, integer)); \
  }                                                                          \
  GPUMC_INLINE Mask operator op(Word a, Word b) {                            \
    return Mask(_mm512_cmp_epu32_mask((__m512i)a.v, (__m512i)b.v, integer)); \
  }

GPUMC_COMPARISON(==, _CMP_EQ_OQ, _MM_CMPINT_EQ)
GPUMC_COMPARISON(!=, _CMP_NEQ_UQ, _MM_CMPINT_NE)
GPUMC_COMPARISON(<, _CMP_LT_OQ, _MM_CMPINT_LT)
GPUMC_COMPARISON(<=, _CMP_LE_OQ, _MM_CMPINT_LE)
GPUMC_COMPARISON(>, _CMP_GT_OQ, _MM_CMPINT_NLE)
GPUMC_COMPARISON(>=, _CMP_GE_OQ, _MM_CMPINT_NLT)

GPUMC_INLINE Real select(Mask mask, Real yes, Real no) {
  return _mm512_mask_blend_ps(mask.k, no.v, yes.v);
}

// The value in the lanes of the mask, and zero in the others.
template <class T>
GPUMC_INLINE Lanes<T> only(Mask mask, Lanes<T> value) {
  return reinterpret<Lanes<T>>(select(mask, reinterpret<Real>(value), 0.0f));
}

// target += value, in the lanes of the mask.
template <class T>
GPUMC_INLINE void add(Lanes<T>& target, Lanes<T> value, Mask mask) {
  target = reinterpret<Lanes<T>>(
      select(mask, reinterpret<Real>(target + value), reinterpret<Real>(target)));
}

GPUMC_INLINE Real negated(Mask mask, Real x) { return select(mask, -x, x); }

GPUMC_INLINE Real min(Real a, Real b) { return _mm512_min_ps(a.v, b.v); }
GPUMC_INLINE Real max(Real a, Real b) { return _mm512_max_ps(a.v, b.v); }
GPUMC_INLINE Real floor(Real x) { return _mm512_floor_ps(x.v); }
GPUMC_INLINE Real sqrt(Real x) { return _mm512_sqrt_ps(x.v); }

GPUMC_INLINE Word interleave(__m512i a, Int order, __m512i b) {
  return (Word::Vector)_mm512_permutex2var_epi32(a, (__m512i)order.v, b);
}

// The product of each even lane, which fills that lane and the next.
GPUMC_INLINE Word multiply_even(Word a, unsigned b) {
  return (Word::Vector)_mm512_mul_epu32((__m512i)a.v, _mm512_set1_epi32(b));
}

GPUMC_INLINE Word swap_neighbours(Word a) {
  return (Word::Vector)_mm512_shuffle_epi32((__m512i)a.v, _MM_PERM_CDAB);
}

GPUMC_INLINE Word alternate(Word even, Word odd) {
  return (Word::Vector)_mm512_mask_blend_epi32(0xAAAA, (__m512i)even.v, (__m512i)odd.v);
}

GPUMC_INLINE Word gather_words(const void* table, Int index, Mask mask) {
  return (Word::Vector)_mm512_mask_i32gather_epi32(__m512i{}, mask.k, (__m512i)index.v, table, 4);
}

constexpr int kShortTable = 64;

GPUMC_INLINE Word permute_words(const void* table, int size, Int index, Mask mask) {
  const __m512i order = (__m512i)index.v;
  const std::uint64_t present = _bzhi_u64(~0ull, size);
  const auto part = [&](int number) {
    const void* address = static_cast<const int*>(table) + 16 * number;
    return _mm512_maskz_loadu_epi32(present >> 16 * number, address);
  };
  if (size <= 16) return (Word::Vector)_mm512_maskz_permutexvar_epi32(mask.k, order, part(0));
  const __m512i low = _mm512_maskz_permutex2var_epi32(mask.k, part(0), order, part(1));
  if (size <= 32) return (Word::Vector)low;
  const __m512i high = _mm512_maskz_permutex2var_epi32(mask.k, part(2), order, part(3));
  return (Word::Vector)_mm512_mask_blend_epi32((index > 31).k, low, high);
}

GPUMC_INLINE Pair<Word> gather_word_pairs(const void* table, Int index, Mask mask) {
  const __m512i indices = (__m512i)index.v;
  const __m512i low =
      _mm512_mask_i32gather_epi64(__m512i{}, mask.k, _mm512_castsi512_si256(indices), table, 4);
  const __m512i high = _mm512_mask_i32gather_epi64(__m512i{}, _kshiftri_mask16(mask.k, 8),
                                                   _mm512_extracti64x4_epi64(indices, 1), table, 4);
  const Int even = lane_numbers() << 1;
  return {interleave(low, even, high), interleave(low, even + 1, high)};
}

// Each four lanes from address(their number).
template <class Address>
GPUMC_INLINE Real load_quads(Address address) {
  __m512 quads = _mm512_castps128_ps512(_mm_loadu_ps(address(0)));
  quads = _mm512_insertf32x4(quads, _mm_loadu_ps(address(1)), 1);
  quads = _mm512_insertf32x4(quads, _mm_loadu_ps(address(2)), 2);
  return _mm512_insertf32x4(quads, _mm_loadu_ps(address(3)), 3);
}

// Interleave the lower halves of each four lanes, and the upper halves.
GPUMC_INLINE Pair<Real> zip(Real a, Real b) {
  return {_mm512_unpacklo_ps(a.v, b.v), _mm512_unpackhi_ps(a.v, b.v)};
}

// Moves the lanes of a mask to the front.
class Packing {
 public:
  GPUMC_INLINE explicit Packing(Mask mask)
      : order_(_mm512_maskz_compress_epi32(mask.k, (__m512i)lane_numbers().v)) {}

  GPUMC_INLINE Word operator()(Word value) const {
    return (Word::Vector)_mm512_permutexvar_epi32(order_, (__m512i)value.v);
  }

 private:
  __m512i order_;
};

}  // namespace gpumc
