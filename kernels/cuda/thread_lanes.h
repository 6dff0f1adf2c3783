// Lanes on a GPU: one thread each, so the lane types are plain scalars.
#pragma once

#define GPUMC_INLINE __device__ __forceinline__

namespace gpumc {

using Real = float;
using Int = int;
using Word = unsigned;
using Mask = bool;

GPUMC_INLINE bool any_of(Mask mask) { return mask; }
GPUMC_INLINE int first_of(Int value, Mask) { return value; }

template <class T>
GPUMC_INLINE T select(Mask mask, T yes, T no) {
  return mask ? yes : no;
}

// Through the read-only cache.
template <class T>
GPUMC_INLINE T gather(const T* table, Int index, Mask mask) {
  return mask ? __ldg(table + index) : T(0);
}

template <class T>
GPUMC_INLINE T gather_among(const T* table, int, Int index, Mask mask) {
  return gather(table, index, mask);
}

template <class T>
GPUMC_INLINE Pair<T> gather_pair(const T* table, Int index, Mask mask) {
  return {gather(table, index, mask), gather(table + 1, index, mask)};
}

// Other warps hide the wait for memory.
template <class T>
GPUMC_INLINE void prefetch(const T*, Int) {}

GPUMC_INLINE Word bits_of(Real x) { return __float_as_uint(x); }
GPUMC_INLINE Real from_bits(Word bits) { return __uint_as_float(bits); }

// The high and the low word of the product.
GPUMC_INLINE Pair<Word> multiply_wide(Word a, unsigned b) { return {__umulhi(a, b), a * b}; }

GPUMC_INLINE Real abs(Real x) { return fabsf(x); }
GPUMC_INLINE Real floor(Real x) { return floorf(x); }
GPUMC_INLINE Real sqrt(Real x) { return sqrtf(x); }
GPUMC_INLINE Real log(Real x) { return logf(x); }
GPUMC_INLINE Real log1p(Real x) { return log1pf(x); }
GPUMC_INLINE Real exp(Real x) { return expf(x); }
GPUMC_INLINE Real expm1(Real x) { return expm1f(x); }

GPUMC_INLINE Pair<Real> cos_sin_of_turns(Real turns) {
  Pair<Real> result;
  sincospif(2.0f * turns, &result.second, &result.first);
  return result;
}

}  // namespace gpumc
