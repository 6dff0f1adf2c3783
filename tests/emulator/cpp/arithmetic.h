// The PTX operations that C++ lacks, or leaves undefined for some inputs.
#pragma once

#include "thread.h"

namespace emulator {

template <class T>
constexpr u32 kBits = 8 * sizeof(T);

template <class T>
constexpr bool kSigned = T(-1) < 0;

// Bits of x86's MXCSR register.
enum Mode : u32 { kNearest = 0, kDown = 0x2000, kUp = 0x4000, kTowardZero = 0x6000 };
constexpr u32 kFlush = 0x8040;

// Exceptions are masked, and their flags are left raised because raising one is slow.
ALWAYS_INLINE void set_mode(u32 mode) { __builtin_ia32_ldmxcsr(0x1FBF | mode); }

// Keeps the compiler from moving the computation of a value across a change of mode.
template <class T>
ALWAYS_INLINE T pinned(T value) {
  asm volatile("" : "+m"(value));
  return value;
}

template <auto formula, u32 mode, u32 usual_mode, class... Inputs>
__attribute__((noinline)) auto in_mode(Inputs... inputs) {
  set_mode(mode);
  const auto result = pinned(formula(pinned(inputs)...));
  set_mode(usual_mode);
  return result;
}

ALWAYS_INLINE f32 flushed(f32 x) {
  const u32 bits = BITS(u32, x);
  return BITS(f32, bits & 0x7F800000 ? bits : bits & 0x80000000);
}

template <class T>
ALWAYS_INLINE T clamp_to_unit(T x) {
  return x > 1 ? 1 : x > 0 ? x : 0;
}

// Saturates. NaN gives 0 from a float to 32 bits or fewer, and otherwise the top bit alone.
template <class Integer, class Real>
ALWAYS_INLINE Integer to_integer(Real whole) {
  constexpr Integer kTopBit = Integer(1ull << (kBits<Integer> - 1));
  constexpr Integer kLowest = kSigned<Integer> ? kTopBit : 0, kHighest = ~kLowest;
  if (whole != whole) return sizeof(Real) == 4 && sizeof(Integer) < 8 ? 0 : kTopBit;
  return whole <= Real(kLowest) ? kLowest : whole >= Real(kHighest) ? kHighest : Integer(whole);
}

// A NaN loses to a number.
template <class T>
ALWAYS_INLINE T minimum(T a, T b) {
  return b != b ? a : a < b ? a : b;
}

template <class T>
ALWAYS_INLINE T maximum(T a, T b) {
  return b != b ? a : a > b ? a : b;
}

template <class T>
ALWAYS_INLINE T magnitude(T a) {
  return a < 0 ? -a : a;
}

// A GPU does not trap on division by zero, nor on overflow.
template <class T>
ALWAYS_INLINE T quotient(T a, T b) {
  return b == 0 ? T(-1) : kSigned<T> && b == T(-1) ? -a : a / b;
}

template <class T>
ALWAYS_INLINE T modulo(T a, T b) {
  return b == 0 ? T(-1) : kSigned<T> && b == T(-1) ? 0 : a % b;
}

template <class T>
ALWAYS_INLINE T shift_left(T a, u32 count) {
  return count < kBits<T> ? a << count : 0;
}

template <class T>
ALWAYS_INLINE T shift_right(T a, u32 count) {
  return count < kBits<T> ? a >> count : a < 0 ? -1 : 0;
}

template <class T>
ALWAYS_INLINE T extract_field(T a, u8 start, u8 length) {
  if (length == 0) return 0;
  const u32 spare = length < kBits<T> ? kBits<T> - length : 0;
  return T(shift_right(a, start) << spare) >> spare;
}

template <class T>
ALWAYS_INLINE T insert_field(T field, T into, u8 start, u8 length) {
  const T mask = shift_left(T(shift_left(T(1), length) - 1), start);
  return (into & ~mask) | (shift_left(field, start) & mask);
}

template <class T>
ALWAYS_INLINE u32 leading_zeros(T a) {
  return a ? __builtin_clzll(a) - (64 - kBits<T>) : kBits<T>;
}

template <class T>
T reverse_bits(T a) {
  T reversed = 0;
  for (u32 bit = 0; bit < kBits<T>; ++bit) reversed = reversed << 1 | (a >> bit & 1);
  return reversed;
}

// Each nibble of the selector picks a byte; its top bit asks for that byte's sign instead.
template <class T>
T permute_bytes(T low, T high, T selector) {
  T result = 0;
  for (int place = 0; place < 4; ++place, selector >>= 4) {
    const u8 byte = (u64(high) << 32 | low) >> 8 * (selector & 7);
    result |= T(selector & 8 ? u8(s8(byte) >> 7) : byte) << 8 * place;
  }
  return result;
}

}  // namespace emulator
