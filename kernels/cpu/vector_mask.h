// Masks for CPUs that have no mask registers: a lane is all ones or all zeros.
#pragma once

namespace gpumc {

struct Mask {
  Int::Vector v;

  Mask() = default;
  GPUMC_INLINE Mask(bool all) : v(Int(all ? -1 : 0).v) {}
  GPUMC_INLINE explicit Mask(Int::Vector lanes) : v(lanes) {}
  GPUMC_INLINE unsigned bits() const;
};

GPUMC_INLINE Mask operator&&(Mask a, Mask b) { return Mask(a.v & b.v); }
GPUMC_INLINE Mask operator||(Mask a, Mask b) { return Mask(a.v | b.v); }
GPUMC_INLINE Mask operator!(Mask a) { return Mask(~a.v); }

#define GPUMC_COMPARISON(op)                                                 \
  GPUMC_INLINE Mask operator op(Real a, Real b) { return Mask(a.v op b.v); } \
  GPUMC_INLINE Mask operator op(Int a, Int b) { return Mask(a.v op b.v); }   \
  GPUMC_INLINE Mask operator op(Word a, Word b) { return Mask(a.v op b.v); }

GPUMC_COMPARISON(==)
GPUMC_COMPARISON(!=)
GPUMC_COMPARISON(<)
GPUMC_COMPARISON(<=)
GPUMC_COMPARISON(>)
GPUMC_COMPARISON(>=)

// The value in the lanes of the mask, and zero in the others.
template <class T>
GPUMC_INLINE Lanes<T> only(Mask mask, Lanes<T> value) {
  return reinterpret<Lanes<T>>(Int(reinterpret<Int>(value).v & mask.v));
}

// target += value, in the lanes of the mask.
template <class T>
GPUMC_INLINE void add(Lanes<T>& target, Lanes<T> value, Mask mask) {
  target += only(mask, value);
}

GPUMC_INLINE Real negated(Mask mask, Real x) {
  return from_bits(bits_of(x) ^ only(mask, Word(0x80000000u)));
}

// For each mask, the source of each of kLanes * kParts slots once its lanes are at the front.
template <int kParts>
struct PackingOrders {
  std::uint8_t sources[1 << kLanes][kLanes * kParts] = {};

  constexpr PackingOrders() {
    for (int mask = 0; mask < 1 << kLanes; ++mask) {
      int slot = 0;
      for (int source = 0; source < kLanes * kParts; ++source) {
        if (mask >> source / kParts & 1) sources[mask][slot++] = source;
      }
    }
  }
};

}  // namespace gpumc
