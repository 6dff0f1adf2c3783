// Where a ray meets a closed mesh of triangles.
//
// A point is inside if more of the facets ahead of it face away than toward it. The facets are
// projected along the ray, as by Woop, Benthin and Wald (J. Comput. Graph. Tech. 2, 65), and each
// edge that crosses a half-line from the ray counts for both of its facets with opposite signs. The
// counts of a closed mesh therefore cancel exactly, even for a ray through an edge or a vertex.
#pragma once

#include "geometry/shapes.h"

namespace gpumc {

// Coordinates in which a ray is the third axis.
class Projection {
 public:
  GPUMC_INLINE Projection(Vec3 origin, Vec3 velocity) : origin_(origin) {
    const Real x = abs(velocity[0]), y = abs(velocity[1]), z = abs(velocity[2]);
    along_x_ = x > y && x > z, along_y_ = !along_x_ && y > z;
    const Vec3 turned = rolled(velocity);
    shear_ = Vec3{{turned[0], turned[1], 1.0f}} * (1.0f / turned[2]);
  }

  GPUMC_INLINE Mask is_mirrored() const { return shear_[2] < 0.0f; }

  // The third coordinate is the distance along the ray, in cm.
  GPUMC_INLINE Vec3 of(Vec3 point) const {
    const Vec3 p = rolled(point - origin_);
    return {{p[0] - shear_[0] * p[2], p[1] - shear_[1] * p[2], shear_[2] * p[2]}};
  }

 private:
  GPUMC_INLINE Vec3 rolled(Vec3 a) const {
    return select(along_x_, Vec3{{a[1], a[2], a[0]}},
                  select(along_y_, Vec3{{a[2], a[0], a[1]}}, a));
  }

  Vec3 origin_, shear_;
  Mask along_x_, along_y_;
};

// 1 or -1 if the edge crosses the positive x axis, upward or downward. The products are compared
// and not subtracted, so that no fused multiply-add can treat the edge's two directions
// differently.
GPUMC_INLINE Int winding_of_edge(Vec3 from, Vec3 to) {
  const Mask starts_above = from[1] > 0.0f, ends_above = to[1] > 0.0f;
  const Real left = from[0] * to[1], right = from[1] * to[0];
  return select(!starts_above && ends_above && left > right, 1, 0) -
         select(starts_above && !ends_above && left < right, 1, 0);
}

// The ray within a mesh's unit box, started afresh near its anchor so that it keeps its digits.
class FacetRay {
 public:
  GPUMC_INLINE FacetRay(const LocalRay& ray, Real along)
      : along_(along),
        shift_(clamp(0.0f, ray.enter, ray.leave)),
        origin_(ray.start + ray.velocity * shift_),
        velocity_(ray.velocity),
        projection_(origin_, velocity_) {
    for (int axis = 0; axis < 3; ++axis) {
      inverse_[axis] = select(velocity_[axis] == 0.0f, kFar, 1.0f / velocity_[axis]);
    }
  }

  GPUMC_INLINE Mask meets(Vec3 lower, Vec3 upper) const {
    const Vec3 a = (lower - origin_) * inverse_, b = (upper - origin_) * inverse_;
    const Real enter = max(max(min(a[0], b[0]), min(a[1], b[1])), min(a[2], b[2]));
    const Real leave = min(min(max(a[0], b[0]), max(a[1], b[1])), max(a[2], b[2]));
    return enter <= leave && shift_ + leave >= along_;
  }

  // Count a facet if it lies ahead, and keep the distance to the nearest.
  GPUMC_INLINE void cross(const float* facets, Int facet, Int& winding, Real& nearest,
                          Mask mask) const {
    const QuadReader record(facets, 4, facet, mask);
    Vec3 corner[3];
    for (int number = 0; number < 3; ++number) {
      corner[number] = projection_.of(xyz(record.quad(number)));
    }
    const Int turns = winding_of_edge(corner[0], corner[1]) +
                      winding_of_edge(corner[1], corner[2]) + winding_of_edge(corner[2], corner[0]);
    mask = mask && turns != 0;
    if (!any_of(mask)) return;
    // The stored plane gives both faces of a foil the same rounding. The corners bound the distance
    // to a facet that is seen edge on.
    const Quad plane = record.quad(3);
    const Real closing = dot(xyz(plane), velocity_);
    const Real to_plane =
        select(closing == 0.0f, 0.0f, (plane.w - dot(xyz(plane), origin_)) / closing);
    const Real distance =
        shift_ + clamp(to_plane, min(min(corner[0][2], corner[1][2]), corner[2][2]),
                       max(max(corner[0][2], corner[1][2]), corner[2][2]));
    mask = mask && distance > along_;
    set(winding, winding + select(projection_.is_mirrored(), 0 - turns, turns), mask);
    set(nearest, min(nearest, distance), mask);
  }

 private:
  const Real along_, shift_;
  const Vec3 origin_, velocity_;
  const Projection projection_;
  Vec3 inverse_;
};

// The tree of boxes is walked without a stack: each node names the one that follows its subtree.
GPUMC_OUTLINED Side side_of_mesh(const Solids& solids, Int node, const LocalRay& local, Real along,
                                 Mask mask) {
  const FacetRay ray(local, along);
  Int winding = 0;
  Real nearest = kFar;
  mask = mask && local.enter <= local.leave && along <= local.leave;
  while (any_of(mask)) {
    Int first_facet = -1;
    for (Mask seeks = mask; any_of(seeks);) {
      const QuadReader record(solids.facet_nodes, 2, node, seeks);
      const Quad lower = record.quad(0), upper = record.quad(1);
      const Mask meets = ray.meets(xyz(lower), xyz(upper)), is_leaf = lower.w <= 0.0f;
      set(first_facet, Int(-lower.w) * kFacetsPerLeaf, seeks && meets && is_leaf);
      set(node, Int(select(meets && !is_leaf, lower.w, upper.w)), seeks);
      seeks = seeks && first_facet < 0 && node >= 0;
    }
    if (const Mask found = first_facet >= 0; any_of(found)) {
      for (int number = 0; number < kFacetsPerLeaf; ++number) {
        ray.cross(solids.facets, first_facet + number, winding, nearest, found);
      }
    }
    mask = mask && node >= 0;
  }
  return {winding > 0, nearest};
}

}  // namespace gpumc
