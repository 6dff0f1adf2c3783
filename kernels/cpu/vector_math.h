// Elementary functions on vector lanes: a range reduction, then a Taylor series.
// Each is within 5e-7 of the true value (relative, but absolute for sine and cosine).
#pragma once

namespace gpumc {

// ln((1 + s) / (1 - s)), for |s| < 0.18.
GPUMC_INLINE Real twice_atanh(Real s) {
  const Real z = s * s;
  return s * (2.0f + z * (2.0f / 3 + z * (2.0f / 5 + z * (2.0f / 7 + z * (2.0f / 9)))));
}

// For a positive, normal x.
GPUMC_INLINE Real log(Real x) {
  constexpr unsigned kRootHalf = 0x3F3504F3;  // the mantissa is brought into [1/√2, √2)
  const Word offset = bits_of(x) - kRootHalf;
  const Real mantissa = from_bits((offset & 0x7FFFFFu) + kRootHalf);
  return Real(Int(offset) >> 23) * 0.69314718f + twice_atanh((mantissa - 1.0f) / (mantissa + 1.0f));
}

GPUMC_INLINE Real log1p(Real x) {
  return select(abs(x) < 0.29f, twice_atanh(x / (2.0f + x)), log(1.0f + x));
}

// exp(x) - 1, for |x| < 0.35.
GPUMC_INLINE Real small_expm1(Real x) {
  const Real tail = 1.0f / 24 + x * (1.0f / 120 + x * (1.0f / 720 + x * (1.0f / 5040)));
  return x + x * x * (0.5f + x * (1.0f / 6 + x * tail));
}

// Zero below -87.6, and infinite above 88.4.
GPUMC_INLINE Real exp(Real x) {
  x = min(max(x, -88.0f), 89.0f);
  const Real octaves = floor(x * 1.44269504f + 0.5f);
  const Real rest = x - octaves * 0.693359375f + octaves * 2.12194440e-4f;  // ln 2 in two parts
  return (1.0f + small_expm1(rest)) * from_bits(Word(Int(octaves) + 127) << 23);
}

GPUMC_INLINE Real expm1(Real x) { return select(abs(x) < 0.35f, small_expm1(x), exp(x) - 1.0f); }

GPUMC_INLINE Pair<Real> cos_sin_of_turns(Real turns) {
  const Real halves = floor(2.0f * turns + 0.5f);
  const Real x = (2.0f * turns - halves) * 3.14159265f, z = x * x;  // |x| <= π/2
  const Real cos_tail = -1.0f / 720 + z * (1.0f / 40320 + z * (-1.0f / 3628800 + z * 2.0877e-9f));
  const Real sin_tail = -1.0f / 5040 + z * (1.0f / 362880 + z * (-1.0f / 39916800));
  const Real cosine = 1.0f + z * (-0.5f + z * (1.0f / 24 + z * cos_tail));
  const Real sine = x + x * z * (-1.0f / 6 + z * (1.0f / 120 + z * sin_tail));
  const Word sign = Word(Int(halves)) << 31;
  return {from_bits(bits_of(cosine) ^ sign), from_bits(bits_of(sine) ^ sign)};
}

}  // namespace gpumc
