// The density of directions in a rectangular field, as seen from any place in a focal spot.
#pragma once

#include "core/scene.h"
#include "core/vec3.h"

namespace gpumc {

// The angle is halved three times, after which its series is exact to the precision of a float.
GPUMC_INLINE Real arctangent(Real x) {
  for (int halving = 0; halving < 3; ++halving) x = x / (1.0f + sqrt(1.0f + x * x));
  const Real s = x * x;
  return 8.0f * x * (1.0f - s * (1.0f / 3 - s * (1.0f / 5 - s * (1.0f / 7 - s * (1.0f / 9)))));
}

// The solid angle of the rectangle from (0, 0) to (x, y) on a plane at unit distance.
GPUMC_INLINE Real corner_solid_angle(Real x, Real y) {
  return arctangent(x * y / sqrt(1.0f + x * x + y * y));
}

// Per steradian. `off_centre` is in cm from the middle of the source's box.
GPUMC_INLINE Real field_density(const Source& source, Vec3 off_centre, Vec3 direction) {
  const Vec3 axis = vec3(source.axis), across = vec3(source.across), up = vec3(source.up);
  const Real distance = source.field_distance - dot(off_centre, axis);
  const Real x = dot(off_centre, across) - source.field_offset[0];
  const Real y = dot(off_centre, up) - source.field_offset[1], cosine = dot(direction, axis);
  const Vec3 ray = direction * distance;
  const Mask inside = abs(dot(ray, across) + x * cosine) <= source.field_half_width * cosine &&
                      abs(dot(ray, up) + y * cosine) <= source.field_half_height * cosine;
  if (source.is_point || source.orbit_radius > 0.0f) {
    return select(inside, source.per_steradian, 0.0f);
  }
  Real solid_angle = 0.0f;
  for (int corner = 0; corner < 4; ++corner) {
    solid_angle +=
        corner_solid_angle((source.field_half_width + (corner & 1 ? x : -x)) / distance,
                           (source.field_half_height + (corner & 2 ? y : -y)) / distance);
  }
  return select(inside, 1.0f / solid_angle, 0.0f);
}

// Where a ray meets the rectangle, from 0 to 1 across and up.
GPUMC_INLINE Pair<Real> place_on_field(const Source& source, Vec3 off_centre, Vec3 direction) {
  const Vec3 axis = vec3(source.axis);
  const Real reach = (source.field_distance - dot(off_centre, axis)) / dot(direction, axis);
  const Vec3 hit = off_centre + direction * reach;
  const Real x = dot(hit, vec3(source.across)) - source.field_offset[0];
  const Real y = dot(hit, vec3(source.up)) - source.field_offset[1];
  return {0.5f + x * (0.5f / source.field_half_width),
          0.5f + y * (0.5f / source.field_half_height)};
}

}  // namespace gpumc
