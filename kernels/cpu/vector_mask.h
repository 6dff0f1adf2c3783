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
