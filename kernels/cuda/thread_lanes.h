// Lanes on a GPU: one thread each, so the lane types are plain scalars.
#pragma once

#define GPUMC_INLINE __device__ __forceinline__
#define GPUMC_OUTLINED GPUMC_INLINE

namespace gpumc {

using Real = float;
using Int = int;
using Word = unsigned;
using Mask = bool;

GPUMC_INLINE bool any_of(Mask mask) { return mask; }
// This asks the threads that run together, for a shortcut that only pays if all of them take it.
GPUMC_INLINE bool any_together(Mask mask) { return __any_sync(__activemask(), mask); }
GPUMC_INLINE int first_of(Int value, Mask) { return value; }

template <class T>
GPUMC_INLINE T select(Mask mask, T yes, T no) {
  return mask ? yes : no;
}

template <class T>
GPUMC_INLINE T only(Mask mask, T value) {
  return mask ? value : T(0);
}

// target += value, in the lanes of the mask.
template <class T>
GPUMC_INLINE void add(T& target, T value, Mask mask) {
  if (mask) target += value;
}

GPUMC_INLINE Real negated(Mask mask, Real x) { return select(mask, -x, x); }

// Tables are read through the read-only cache.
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

struct Quad {
  Real x, y, z, w;
};

// A record in a table of floats, read four at a time.
class QuadReader {
 public:
  GPUMC_INLINE QuadReader(const float* table, int quads, Int index, Mask mask)
      : record_(reinterpret_cast<const float4*>(table) + (mask ? index * quads : 0)) {}

  GPUMC_INLINE Quad quad(int number) const {
    const float4 quad = __ldg(record_ + number);
    return {quad.x, quad.y, quad.z, quad.w};
  }

 private:
  const float4* record_;
};

// Other warps hide the wait for memory.
template <class T>
GPUMC_INLINE void prefetch(const T*, Int) {}

GPUMC_INLINE void scatter(float* table, Int index, Real value, Mask mask) {
  if (mask) table[index] = value;
}

GPUMC_INLINE Word bits_of(Real x) { return __float_as_uint(x); }
GPUMC_INLINE Real from_bits(Word bits) { return __uint_as_float(bits); }

// A word that is laid out for multiplication, which only a CPU's vectors need.
using Factor = Word;
GPUMC_INLINE Factor factor_of(Word word) { return word; }
GPUMC_INLINE Word word_of(Factor factor) { return factor; }

// The high and the low word of the product.
GPUMC_INLINE Pair<Word> multiply_wide(Word a, unsigned b) {
  // In C++ this compiles to two multiplications, or to one with needless additions.
  unsigned long long product;
  Pair<Word> words;
  asm("mul.wide.u32 %0, %1, %2;" : "=l"(product) : "r"(a), "r"(b));
  asm("mov.b64 {%0, %1}, %2;" : "=r"(words.second), "=r"(words.first) : "l"(product));
  return words;
}

// This is right to 2 units in the last place, and takes a fifth of the instructions of a / b.
GPUMC_INLINE Real quotient(Real a, Real b) { return __fdividef(a, b); }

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
