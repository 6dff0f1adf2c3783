// Three-vectors of lanes, and the turning of a direction.
#pragma once

#include "core/lanes.h"

namespace gpumc {

struct Vec3 {
  Real part[3];

  GPUMC_INLINE constexpr Real& operator[](int axis) { return part[axis]; }
  GPUMC_INLINE constexpr const Real& operator[](int axis) const { return part[axis]; }
};

GPUMC_INLINE Vec3 vec3(const float* xyz) { return {{xyz[0], xyz[1], xyz[2]}}; }

GPUMC_INLINE Vec3 operator+(Vec3 a, Vec3 b) { return {{a[0] + b[0], a[1] + b[1], a[2] + b[2]}}; }
GPUMC_INLINE Vec3 operator-(Vec3 a, Vec3 b) { return {{a[0] - b[0], a[1] - b[1], a[2] - b[2]}}; }
GPUMC_INLINE Vec3 operator*(Vec3 a, Vec3 b) { return {{a[0] * b[0], a[1] * b[1], a[2] * b[2]}}; }
GPUMC_INLINE Vec3 operator/(Vec3 a, Vec3 b) { return {{a[0] / b[0], a[1] / b[1], a[2] / b[2]}}; }
GPUMC_INLINE Vec3 operator*(Vec3 a, Real b) { return {{a[0] * b, a[1] * b, a[2] * b}}; }

GPUMC_INLINE Real dot(Vec3 a, Vec3 b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
GPUMC_INLINE Real least(Vec3 a) { return min(min(a[0], a[1]), a[2]); }

GPUMC_INLINE Vec3 select(Mask mask, Vec3 yes, Vec3 no) {
  return {{select(mask, yes[0], no[0]), select(mask, yes[1], no[1]), select(mask, yes[2], no[2])}};
}

// 1 - cos of the angle between two unit vectors. Angles are kept in this form throughout, since
// a float cosine cannot tell 0.02° from zero.
GPUMC_INLINE Real versine_between(Vec3 a, Vec3 b) { return min(0.5f * dot(a - b, a - b), 2.0f); }

// The unit vector at a polar angle and an azimuth from the z axis.
GPUMC_INLINE Vec3 about_z(Real versine, Real azimuth_turns) {
  const Pair<Real> azimuth = cos_sin_of_turns(azimuth_turns);
  const Real sine = sqrt(max(versine * (2.0f - versine), 0.0f));
  return {{sine * azimuth.first, sine * azimuth.second, 1.0f - versine}};
}

// The same from `axis`. The basis has no singular
// direction (Duff et al., J. Comput. Graph. Tech. 6, 1).
GPUMC_INLINE Vec3 deflect(Vec3 axis, Real versine, Real azimuth_turns) {
  const Vec3 own = about_z(versine, azimuth_turns);
  const Real sign = select(axis[2] < 0.0f, -1.0f, 1.0f);
  const Real a = quotient(-1.0f, sign + axis[2]), b = axis[0] * axis[1] * a;
  const Vec3 first = {{1.0f + sign * axis[0] * axis[0] * a, sign * b, -sign * axis[0]}};
  const Vec3 second = {{b, sign + axis[1] * axis[1] * a, -axis[1]}};
  const Vec3 turned = axis * own[2] + first * own[0] + second * own[1];
  return turned * (1.5f - 0.5f * dot(turned, turned));  // a Newton step keeps the length at 1
}

}  // namespace gpumc
