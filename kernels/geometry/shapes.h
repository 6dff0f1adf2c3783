// Where a ray meets one shape of a solid. docs/solids.md describes the method.
//
// In its own frame a shape is |q| <= 1 on each axis, and qx² + qy² + w qz² <= (r + s qz)². That is
// a box, a sphere, an ellipsoid, a cylinder and a cone, with no branch on the kind. Each is convex,
// so a ray meets it in one chord. A mesh lies in the same unit box.
#pragma once

#include "core/scene.h"
#include "core/vec3.h"

namespace gpumc {

GPUMC_INLINE Vec3 xyz(const Quad& quad) { return {{quad.x, quad.y, quad.z}}; }

struct Shape {
  Quad row[3];  // of the matrix from cm to its own frame, followed by w, r and s

  GPUMC_INLINE Vec3 to_own_frame(Vec3 cm) const {
    return {{dot(xyz(row[0]), cm), dot(xyz(row[1]), cm), dot(xyz(row[2]), cm)}};
  }
  GPUMC_INLINE Real w() const { return row[0].w; }
  GPUMC_INLINE Real r() const { return row[1].w; }
  GPUMC_INLINE Real s() const { return row[2].w; }
  GPUMC_INLINE Mask is_box() const { return r() == 2.0f; }
  GPUMC_INLINE Mask is_mesh() const { return w() < 0.0f; }  // r is then the root of its facets

  // Negative inside the quadric.
  GPUMC_INLINE Real excess(Vec3 q) const {
    const Real radius = r() + s() * q[2];
    return q[0] * q[0] + q[1] * q[1] + w() * q[2] * q[2] - radius * radius;
  }
};

// A ray in a shape's frame, and the distances in cm between which it is in the unit box.
struct LocalRay {
  Vec3 start, velocity;
  Real enter, leave;
};

// A ray that is parallel to a face but for rounding counts as parallel, and as inside if it lies
// on that face. It therefore cannot slip between two solids that touch.
GPUMC_INLINE LocalRay into_unit_box(const Shape& shape, Vec3 offset, Vec3 heading) {
  constexpr float kRounding = 0x1p-21f;
  LocalRay ray = {shape.to_own_frame(offset), shape.to_own_frame(heading), -kFar, kFar};
  for (int axis = 0; axis < 3; ++axis) {
    const Quad& row = shape.row[axis];
    const Real q = ray.start[axis], speed = ray.velocity[axis];
    const Mask still = abs(speed) <= kRounding * (abs(row.x) + abs(row.y) + abs(row.z));
    const Real inverse = 1.0f / speed, a = (-1.0f - q) * inverse, b = (1.0f - q) * inverse;
    const Real beside = select(abs(q) <= 1.0f + kRounding, kFar, -kFar);
    ray.enter = max(ray.enter, select(still, -beside, min(a, b)));
    ray.leave = min(ray.leave, select(still, beside, max(a, b)));
    set(ray.velocity[axis], 0.0f, still);
  }
  return ray;
}

// The chord holds first <= t < second, and is empty if first > second. The quadric is solved from
// the middle of the unit box's chord, since from afar the roots would lose most of their digits.
GPUMC_INLINE Pair<Real> chord_of(const Shape& shape, const LocalRay& ray, Mask mask) {
  const Real middle = 0.5f * (ray.enter + ray.leave), half = 0.5f * (ray.leave - ray.enter);
  if (!any_of(mask && half >= 0.0f && !shape.is_box())) {
    return {select(half >= 0.0f, ray.enter, kFar), select(half >= 0.0f, ray.leave, -kFar)};
  }
  const Vec3 q = ray.start + ray.velocity * middle, d = ray.velocity * half;
  const Real widening = shape.s() * d[2];
  // The excess is a u² + 2 b u + c, for u from -1 to 1.
  Real a = d[0] * d[0] + d[1] * d[1] + shape.w() * d[2] * d[2] - widening * widening;
  const Real b = q[0] * d[0] + q[1] * d[1] + shape.w() * q[2] * d[2] -
                 (shape.r() + shape.s() * q[2]) * widening;
  const Real c = shape.excess(q) - 1e-12f;  // A ray along the wall is inside.
  const Mask is_steep = a < -1e-20f;        // It would meet both halves of a double cone.
  set(a, max(a, 1e-20f), !is_steep);
  const Real discriminant = b * b - a * c, root = sqrt(max(discriminant, 1e-36f));
  const Real k = select(b < 0.0f, root - b, -root - b), one = k / a, other = c / k;
  const Real low = min(one, other), high = max(one, other);
  const Real from = select(is_steep, select(widening > 0.0f, high, -1.0f), low);
  const Real to = select(is_steep, select(widening > 0.0f, 1.0f, low), high);
  const Mask hits = half >= 0.0f && (is_steep || discriminant >= 0.0f) && from < 1.0f && to > -1.0f;
  const Real first = select(from > -1.0f, middle + half * from, ray.enter);
  const Real second = select(to < 1.0f, middle + half * to, ray.leave);
  return {select(hits, first, kFar), select(hits, second, -kFar)};
}

// Whether a ray is inside at some distance, and the next distance at which that may change.
struct Side {
  Mask inside;
  Real until;
};

GPUMC_INLINE Side side_of_chord(Pair<Real> chord, Real along) {
  const Mask before = along < chord.first, inside = !before && along < chord.second;
  return {inside, select(before, chord.first, select(inside, chord.second, kFar))};
}

GPUMC_INLINE Mask contains(const Shape& shape, Vec3 offset) {
  const Vec3 q = shape.to_own_frame(offset);
  return max(max(abs(q[0]), abs(q[1])), abs(q[2])) <= 1.0f && shape.excess(q) <= 0.0f;
}

}  // namespace gpumc
