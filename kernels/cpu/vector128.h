// Four lanes, for any CPU with 128-bit vectors (SSE4.2, NEON): no intrinsics but shortcuts.
#pragma once

#include "cpu/vector_mask.h"

namespace gpumc {

GPUMC_INLINE unsigned Mask::bits() const {
#ifdef __SSE__
  return __builtin_ia32_movmskps((Real::Vector)v);
#else
  return (v[0] & 1) | (v[1] & 2) | (v[2] & 4) | (v[3] & 8);
#endif
}

GPUMC_INLINE Real select(Mask mask, Real yes, Real no) { return mask.v < 0 ? yes.v : no.v; }
GPUMC_INLINE Real min(Real a, Real b) { return a.v < b.v ? a.v : b.v; }
GPUMC_INLINE Real max(Real a, Real b) { return a.v > b.v ? a.v : b.v; }

// The compiler makes one instruction of each of these.
#define GPUMC_BY_LANE(name)                                                        \
  GPUMC_INLINE Real name(Real x) {                                                 \
    return Real::Vector{__builtin_##name##f(x.v[0]), __builtin_##name##f(x.v[1]),  \
                        __builtin_##name##f(x.v[2]), __builtin_##name##f(x.v[3])}; \
  }

GPUMC_BY_LANE(floor)
GPUMC_BY_LANE(sqrt)

// The product of each even lane, which fills that lane and the next.
GPUMC_INLINE Word multiply_even(Word a, unsigned b) {
#ifdef __SSE2__
  return (Word::Vector)__builtin_ia32_pmuludq128(Int(a).v, Int(int(b)).v);
#else
  typedef std::uint64_t Wide __attribute__((vector_size(16)));
  static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
  return (Word::Vector)(Wide{a.v[0], a.v[2]} * std::uint64_t(b));
#endif
}

GPUMC_INLINE Word swap_neighbours(Word a) { return Word::Vector{a.v[1], a.v[0], a.v[3], a.v[2]}; }

GPUMC_INLINE Word alternate(Word even, Word odd) {
  return Word::Vector{even.v[0], odd.v[1], even.v[2], odd.v[3]};
}

GPUMC_INLINE Word gather_words(const void* table, Int index, Mask mask) {
  typedef unsigned __attribute__((may_alias)) AnyWord;
  if (!mask.bits()) return 0u;  // an unused table may be null
  const auto* words = static_cast<const AnyWord*>(table);
  const Int::Vector safe = index.v & mask.v;
  return Word::Vector{words[safe[0]], words[safe[1]], words[safe[2]], words[safe[3]]} &
         (Word::Vector)mask.v;
}

constexpr int kShortTable = 0;  // four loads are as quick as any permutation

GPUMC_INLINE Word permute_words(const void* table, int, Int index, Mask mask) {
  return gather_words(table, index, mask);
}

GPUMC_INLINE Pair<Word> gather_word_pairs(const void* table, Int index, Mask mask) {
  return {gather_words(table, index, mask), gather_words(table, index + 1, mask)};
}

// Each four lanes from address(their number).
template <class Address>
GPUMC_INLINE Real load_quads(Address address) {
  return Real::load(address(0));
}

// Interleave the lower halves of each four lanes, and the upper halves.
GPUMC_INLINE Pair<Real> zip(Real a, Real b) {
  return {Real::Vector{a.v[0], b.v[0], a.v[1], b.v[1]},
          Real::Vector{a.v[2], b.v[2], a.v[3], b.v[3]}};
}

// Moves the lanes of a mask to the front.
class Packing {
 public:
  GPUMC_INLINE explicit Packing(Mask mask) {
    std::memcpy(&order_, kOrders.sources[mask.bits()], sizeof order_);
  }

  GPUMC_INLINE Word operator()(Word value) const {
    const Bytes bytes = (Bytes)value.v;
#ifdef __clang__
    Bytes packed;
    for (int byte = 0; byte < 16; ++byte) packed[byte] = bytes[order_[byte]];
    return (Word::Vector)packed;
#else
    return (Word::Vector)__builtin_shuffle(bytes, order_);
#endif
  }

 private:
  typedef std::uint8_t Bytes __attribute__((vector_size(16)));
  static constexpr PackingOrders<4> kOrders{};
  Bytes order_;
};

}  // namespace gpumc
