// Lanes on a CPU: the slots of a GCC/Clang vector, GPUMC_LANES wide.
//
// Arithmetic is the same at every width. Masks, gathers and packing come from one header per
// instruction set.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#define GPUMC_INLINE inline __attribute__((always_inline))
// For large functions with several callers, which would lengthen the build.
#define GPUMC_OUTLINED inline __attribute__((noinline, flatten))

namespace gpumc {

constexpr int kLanes = GPUMC_LANES;

template <class T>
struct Lanes {
  typedef T Vector __attribute__((vector_size(4 * kLanes)));
  Vector v;

  Lanes() = default;
  GPUMC_INLINE Lanes(Vector vector) : v(vector) {}

  // Only from T itself, so that a stray double or int does not compile.
  template <class U, std::enable_if_t<std::is_same_v<U, T>, int> = 0>
  GPUMC_INLINE Lanes(U scalar) : v(scalar - Vector{}) {}

  template <class U>
  GPUMC_INLINE explicit Lanes(Lanes<U> other) : v(__builtin_convertvector(other.v, Vector)) {}

  GPUMC_INLINE static Lanes load(const void* address) {
    Lanes lanes;
    std::memcpy(&lanes.v, address, sizeof(Vector));
    return lanes;
  }
  GPUMC_INLINE void store(void* address) const { std::memcpy(address, &v, sizeof(Vector)); }
};

using Real = Lanes<float>;
using Int = Lanes<int>;
using Word = Lanes<unsigned>;

template <class To, class From>
GPUMC_INLINE To reinterpret(From lanes) {
  return (typename To::Vector)lanes.v;
}

GPUMC_INLINE Word bits_of(Real x) { return reinterpret<Word>(x); }
GPUMC_INLINE Real from_bits(Word bits) { return reinterpret<Real>(bits); }

#define GPUMC_OPERATOR(Type, op)                                       \
  GPUMC_INLINE Type operator op(Type a, Type b) { return a.v op b.v; } \
  GPUMC_INLINE Type& operator op## = (Type & a, Type b) { return a = a op b; }

#define GPUMC_INTEGER_OPERATORS(Type)                                      \
  GPUMC_OPERATOR(Type, +)                                                  \
  GPUMC_OPERATOR(Type, -)                                                  \
  GPUMC_OPERATOR(Type, *)                                                  \
  GPUMC_OPERATOR(Type, &)                                                  \
  GPUMC_OPERATOR(Type, |)                                                  \
  GPUMC_OPERATOR(Type, ^)                                                  \
  GPUMC_INLINE Type operator<<(Type a, int count) { return a.v << count; } \
  GPUMC_INLINE Type operator>>(Type a, int count) { return a.v >> count; }

GPUMC_OPERATOR(Real, +)
GPUMC_OPERATOR(Real, -)
GPUMC_OPERATOR(Real, *)
GPUMC_OPERATOR(Real, /)
GPUMC_INTEGER_OPERATORS(Int)
GPUMC_INTEGER_OPERATORS(Word)

GPUMC_INLINE Real operator-(Real x) { return -x.v; }
GPUMC_INLINE Real quotient(Real a, Real b) { return a / b; }  // A GPU rounds it less closely.
GPUMC_INLINE Real abs(Real x) { return from_bits(bits_of(x) & 0x7FFFFFFFu); }

GPUMC_INLINE Int lane_numbers() {
  static constexpr int kNumbers[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return Int::load(kNumbers);
}

}  // namespace gpumc

#if GPUMC_LANES == 16
#include "cpu/avx512.h"
#elif GPUMC_LANES == 8
#include "cpu/avx2.h"
#else
#include "cpu/vector128.h"
#endif

namespace gpumc {

GPUMC_INLINE bool any_of(Mask mask) { return mask.bits() != 0; }
GPUMC_INLINE bool any_together(Mask mask) { return any_of(mask); }
GPUMC_INLINE int count_of(Mask mask) { return __builtin_popcount(mask.bits()); }
GPUMC_INLINE int first_of(Int value, Mask mask) { return value.v[__builtin_ctz(mask.bits())]; }
GPUMC_INLINE Mask first_lanes(int count) { return lane_numbers() < count; }

GPUMC_INLINE Int select(Mask mask, Int yes, Int no) {
  return reinterpret<Int>(select(mask, reinterpret<Real>(yes), reinterpret<Real>(no)));
}
GPUMC_INLINE Word select(Mask mask, Word yes, Word no) {
  return bits_of(select(mask, from_bits(yes), from_bits(no)));
}

GPUMC_INLINE Int min(Int a, Int b) { return a.v < b.v ? a.v : b.v; }
GPUMC_INLINE Int max(Int a, Int b) { return a.v > b.v ? a.v : b.v; }

// Words that are laid out for multiplication. Vectors multiply only their even lanes to 64 bits, so
// a chain of products is quickest with the words spread over the even lanes of two vectors.
struct Factor {
  Word even, odd;
};

GPUMC_INLINE Factor factor_of(Word word) { return {word, swap_neighbours(word)}; }
GPUMC_INLINE Word word_of(Factor factor) {
  return alternate(factor.even, swap_neighbours(factor.odd));
}

GPUMC_INLINE Factor operator^(Factor a, Factor b) { return {a.even ^ b.even, a.odd ^ b.odd}; }
GPUMC_INLINE Factor operator^(Factor a, unsigned b) { return a ^ Factor{b, b}; }

// The high and the low word of the product.
GPUMC_INLINE Pair<Factor> multiply_wide(Factor a, unsigned b) {
  const Factor low = {multiply_even(a.even, b), multiply_even(a.odd, b)};
  return {{swap_neighbours(low.even), swap_neighbours(low.odd)}, low};
}

GPUMC_INLINE Pair<Word> multiply_wide(Word a, unsigned b) {
  const Word even = multiply_even(a, b), odd = multiply_even(swap_neighbours(a), b);
  return {alternate(swap_neighbours(even), odd), alternate(even, swap_neighbours(odd))};
}

// table[index], and zero outside the mask.
template <class T>
GPUMC_INLINE Lanes<T> gather(const T* table, Int index, Mask mask) {
  return reinterpret<Lanes<T>>(gather_words(table, index, mask));
}

// The same from a table of `size` entries. A short one is permuted in registers instead.
template <class T>
GPUMC_INLINE Lanes<T> gather_among(const T* table, int size, Int index, Mask mask) {
  return reinterpret<Lanes<T>>(size <= kShortTable ? permute_words(table, size, index, mask)
                                                   : gather_words(table, index, mask));
}

// table[index] and table[index + 1], in one read per lane.
template <class T>
GPUMC_INLINE Pair<Lanes<T>> gather_pair(const T* table, Int index, Mask mask) {
  const Pair<Word> words = gather_word_pairs(table, index, mask);
  return {reinterpret<Lanes<T>>(words.first), reinterpret<Lanes<T>>(words.second)};
}

struct Quad {
  Real x, y, z, w;
};

// Each lane's record in a table of floats, read four at a time. One load for each lane and a
// transposition take far less time than four gathers. Lanes outside the mask read the first record.
class QuadReader {
 public:
  // The records are `quads` times four floats long.
  GPUMC_INLINE QuadReader(const float* table, int quads, Int index, Mask mask) : table_(table) {
    select(mask, index * (4 * quads), 0).store(firsts_);
    asm("" : "+m"(firsts_));  // reading them back is cheaper than extracting each lane
  }

  GPUMC_INLINE Quad quad(int number) const {
    const float* const table = table_ + 4 * number;
    Real rows[4];
    for (int row = 0; row < 4; ++row) {
      rows[row] = load_quads([&](int group) { return table + firsts_[4 * group + row]; });
    }
    const Pair<Real> even = zip(rows[0], rows[2]), odd = zip(rows[1], rows[3]);
    const Pair<Real> low = zip(even.first, odd.first), high = zip(even.second, odd.second);
    return {low.first, low.second, high.first, high.second};
  }

 private:
  const float* table_;
  unsigned firsts_[kLanes];
};

template <class T>
GPUMC_INLINE void prefetch(const T* table, Int index) {
  int indices[kLanes];
  index.store(indices);
  asm("" : "+m"(indices));  // reading them back is cheaper than extracting each lane
  for (int lane = 0; lane < kLanes; ++lane) __builtin_prefetch(table + indices[lane], 0, 2);
}

// table[index] = value, in the lanes of the mask.
GPUMC_INLINE void scatter(float* table, Int index, Real value, Mask mask) {
  for (unsigned lanes = mask.bits(); lanes; lanes &= lanes - 1) {
    table[index.v[__builtin_ctz(lanes)]] = value.v[__builtin_ctz(lanes)];
  }
}

// Store the lanes of the mask side by side. All kLanes slots at the address are overwritten.
template <class T>
GPUMC_INLINE void store_packed(void* address, Lanes<T> value, const Packing& packing) {
  packing(reinterpret<Word>(value)).store(address);
}

}  // namespace gpumc
