// The pieces of a straight ray, each in one voxel or one solid. The world has no reflective face.
//
// A walk calls visit(site, length, mask) for each piece, in no fixed order.
#pragma once

#include "geometry/medium.h"

namespace gpumc {

using RayVariant = Variant<kPhotons | kTrilinear | kSolids>;

struct Ray {
  Vec3 start;  // in voxels
  Vec3 direction;
  Real length;  // cm
};

GPUMC_INLINE Pair<Real> stretch_in(const Grid& grid, const Ray& ray, const float* lower,
                                   const float* upper) {
  const Vec3 velocity = ray.direction * vec3(grid.voxels_per_cm);
  return clip_ray(ray.start, velocity, vec3(lower), vec3(upper), ray.length);
}

GPUMC_INLINE Pair<Real> stretch_in_world(const Grid& grid, const Ray& ray) {
  return stretch_in(grid, ray, grid.world_lower, grid.world_upper);
}

GPUMC_INLINE Pair<Real> stretch_in_grid(const Grid& grid, const Ray& ray) {
  const float lower[3] = {};
  const float upper[3] = {float(grid.shape[0]), float(grid.shape[1]), float(grid.shape[2])};
  return stretch_in(grid, ray, lower, upper);
}

GPUMC_INLINE Real extent_of(Pair<Real> stretch) {
  return max(stretch.second - stretch.first, 0.0f);
}

GPUMC_INLINE Site voxel_site(const Grid& grid, Int voxel, Mask mask) {
  return site_at<Variant<kPhotons>>(grid, voxel, Vec3{}, mask);
}

// Voxels of constant density, after Amanatides and Woo (Eurographics 1987). Each distance is found
// afresh from its plane, as is that of the grid's far face, so rounding cannot lead out of the
// grid.
template <class Visit>
GPUMC_INLINE void walk_voxels(const Grid& grid, const Ray& ray, Pair<Real> stretch, Mask mask,
                              Visit visit) {
  Vec3 start, plane, sign, slowness, to_plane;
  Int voxel = 0, step[3];
  Mask forward[3];
  Real done = 0.0f, end = stretch.second - stretch.first;
  for (int axis = 0; axis < 3; ++axis) {
    const float count = float(grid.shape[axis]);
    const Real velocity = ray.direction[axis] * grid.voxels_per_cm[axis];
    const Mask still = abs(velocity) < 1e-20f;
    const Real entry = clamp(ray.start[axis] + velocity * stretch.first, 0.0f, count);
    const Real cell = clamp(cell_ahead(entry, velocity), 0.0f, count - 1.0f);
    forward[axis] = still || velocity > 0.0f;
    start[axis] = select(still, cell, entry);
    slowness[axis] = select(still, kFar, 1.0f / velocity);
    sign[axis] = select(forward[axis], 1.0f, -1.0f);
    plane[axis] = select(forward[axis], cell + 1.0f, cell);
    end = min(end, (select(forward[axis], count, 0.0f) - start[axis]) * slowness[axis]);
    voxel += cell_offset(grid.order, axis, Int(cell));
    step[axis] = first_step(grid.order, axis, Int(cell), forward[axis]);
  }
  while (any_of(mask)) {
    to_plane = (plane - start) * slowness;
    const Real leave = min(least(to_plane), end);
    visit(voxel_site(grid, voxel, mask), leave - done, mask);
    mask = mask && leave < end;
    done = leave;
    for (int axis = 0; axis < 3; ++axis) {
      const Mask crosses = to_plane[axis] <= leave;
      plane[axis] += select(crosses, sign[axis], 0.0f);
      voxel += select(crosses, step[axis], 0);
      set(step[axis], next_step(grid.order, axis, step[axis]), crosses);
    }
  }
}

// Any geometry, by the slower steps that a point detector's ray takes.
template <class Visit>
GPUMC_INLINE void walk_pieces(const Scene& scene, Ray ray, Mask mask, Visit visit) {
  ray.length -= enter_world(scene.grid, ray.start, ray.direction);
  Trace trace = {ray.start, 0.0f};
  while (any_of(mask = mask && ray.length > 0.0f)) {
    const Mask within = mask;
    const RayPiece piece =
        next_piece<RayVariant>(scene, ray.start, ray.direction, trace, ray.length, mask);
    visit(piece.site, piece.length, within);
    ray.length -= piece.length;
  }
}

GPUMC_INLINE Mask may_meet_solids(const Scene& scene, const Ray& ray) {
  if (!scene.solids.count) return false;
  const Pair<Real> stretch = stretch_in(scene.grid, ray, scene.solids.lower, scene.solids.upper);
  return stretch.first <= stretch.second;
}

template <class Visit>
GPUMC_INLINE void walk_ray(const Scene& scene, const Ray& ray, Mask mask, Visit visit) {
  const Grid& grid = scene.grid;
  if (grid.trilinear || any_of(mask && may_meet_solids(scene, ray))) {
    return walk_pieces(scene, ray, mask, visit);
  }
  const Pair<Real> inside = stretch_in_grid(grid, ray);
  const Real around = extent_of(stretch_in_world(grid, ray)) - extent_of(inside);
  visit(voxel_site(grid, grid.voxel_count, mask), around, mask);
  walk_voxels(grid, ray, inside, mask && inside.first < inside.second, visit);
}

}  // namespace gpumc
