// Moving through boxes: regions of the majorant grid, single voxels, and the world's faces.
//
// Nothing is remembered between steps. A particle that leaves a box is put exactly on its face,
// and a point on a face belongs to the box ahead of it. No coordinate ever moves backward, so no
// particle can be caught between two boxes.
#pragma once

#include "core/scene.h"
#include "core/vec3.h"

namespace gpumc {

// A box, as seen along a direction.
struct Box {
  Vec3 exit;  // the plane ahead on each axis
  Mask in_grid;
};

// The way out of a box.
struct BoxExit {
  Vec3 velocity;  // voxels per cm
  Vec3 to_plane;  // cm
  Real length;
};

GPUMC_INLINE Real cell_ahead(Real position, Real direction) {
  const Real cell = floor(position);
  return select(cell == position && direction < 0.0f, cell - 1.0f, cell);
}

// The voxel along an axis: -1 or the voxel count in the surround.
GPUMC_INLINE Real voxel_ahead(const Grid& grid, int axis, Real position, Real direction) {
  const float count = float(grid.shape[axis]);
  return clamp(cell_ahead(position, direction), grid.world_lower[axis] < 0.0f ? -1.0f : 0.0f,
               grid.world_upper[axis] > count ? count : count - 1.0f);
}

struct Region {
  Box box;
  Int majorant_index;  // in Grid::majorants
};

// False on a face that the main region shares with another.
GPUMC_INLINE Mask is_inside_main_region(const Grid& grid, Vec3 position) {
  Mask inside = true;
  for (int axis = 0; axis < 3; ++axis) {
    inside = inside && position[axis] > grid.main_inner_lower[axis] &&
             position[axis] < grid.main_inner_upper[axis];
  }
  return inside;
}

// A region is a box of whole blocks under one majorant. None lies across the grid's faces.
GPUMC_INLINE Region find_region(const Grid& grid, Vec3 position, Vec3 direction, Mask mask) {
  Region region;
  region.box.in_grid = true;
  // The main region spares the table.
  if (grid.is_one_region || !any_together(mask && !is_inside_main_region(grid, position))) {
    for (int axis = 0; axis < 3; ++axis) {
      region.box.exit[axis] =
          select(direction[axis] >= 0.0f, grid.main_upper[axis], grid.main_lower[axis]);
    }
    region.majorant_index = grid.main_majorant_index;
    return region;
  }
  Int block = 0;
  for (int axis = 0; axis < 3; ++axis) {
    const Int voxel = Int(voxel_ahead(grid, axis, position[axis], direction[axis]));
    const Mask below_top = voxel < grid.shape[axis];
    const int blocks = grid.block_shape[axis];
    block = block * blocks + select(below_top, (voxel >> grid.block_shift[axis]) + 1, blocks - 1);
    region.box.in_grid = region.box.in_grid && below_top && voxel >= 0;
  }
  const Pair<Word> planes = gather_pair(grid.regions, block << 1, mask);
  for (int axis = 0; axis < 3; ++axis) {
    const Int plane =
        Int(select(direction[axis] >= 0.0f, planes.second, planes.first) >> 8 * axis & 255u);
    Real& exit = region.box.exit[axis];
    exit = Real(min((max(plane, 1) - 1) << grid.block_shift[axis], grid.shape[axis]));
    set(exit, grid.world_lower[axis], plane == 0);
    set(exit, grid.world_upper[axis], plane == grid.block_shape[axis]);
  }
  region.majorant_index = Int(planes.first >> 24 | (planes.second >> 24) << 8);
  return region;
}

// A voxel cut into `parts` along each axis, or one of the 26 boxes of the surround.
GPUMC_INLINE Box find_voxel_box(const Grid& grid, Vec3 position, Vec3 direction, float parts) {
  Box box;
  box.in_grid = true;
  Vec3 fine;
  for (int axis = 0; axis < 3; ++axis) {
    const float count = float(grid.shape[axis]);
    const Real voxel = voxel_ahead(grid, axis, position[axis], direction[axis]);
    const Mask forward = direction[axis] >= 0.0f, below = voxel < 0.0f, above = voxel >= count;
    box.exit[axis] = select(forward, select(below, 0.0f, count), select(above, count, 0.0f));
    set(box.exit[axis], grid.world_upper[axis], forward && above);
    set(box.exit[axis], grid.world_lower[axis], !forward && below);
    box.in_grid = box.in_grid && !below && !above;
    const Real part = cell_ahead(position[axis] * parts, direction[axis]);
    fine[axis] = clamp((part + select(forward, 1.0f, 0.0f)) / parts, 0.0f, count);
  }
  box.exit = select(box.in_grid, fine, box.exit);
  return box;
}

GPUMC_INLINE BoxExit find_exit(const Grid& grid, const Box& box, Vec3 position, Vec3 direction) {
  BoxExit box_exit;
  box_exit.velocity = direction * vec3(grid.mobility);
  for (int axis = 0; axis < 3; ++axis) {
    const Real distance = quotient(box.exit[axis] - position[axis], box_exit.velocity[axis]);
    box_exit.to_plane[axis] = select(box_exit.velocity[axis] == 0.0f, kFar, min(distance, kFar));
  }
  box_exit.length = least(box_exit.to_plane);
  return box_exit;
}

// The position after `length`, which is at most box_exit.length.
GPUMC_INLINE Vec3 advance(const Box& box, const BoxExit& box_exit, Vec3 position, Real length) {
  for (int axis = 0; axis < 3; ++axis) {
    const Real moved = position[axis] + box_exit.velocity[axis] * length, exit = box.exit[axis];
    const Mask overshoots = (moved - exit) * box_exit.velocity[axis] > 0.0f;
    position[axis] = select(overshoots || box_exit.to_plane[axis] <= length, exit, moved);
  }
  return position;
}

// Whether a ray has reached the world's lower and its upper face on an axis, and heads out.
GPUMC_INLINE Pair<Mask> faces_reached(const Grid& grid, int axis, Vec3 position, Vec3 direction) {
  const Real velocity = direction[axis] * grid.mobility[axis];
  return {velocity < 0.0f && position[axis] <= grid.world_lower[axis],
          velocity > 0.0f && position[axis] >= grid.world_upper[axis]};
}

// Turn back at the reflective faces that the position has reached. Gives the lanes that escape.
GPUMC_INLINE Mask meet_boundary(const Grid& grid, Vec3 position, Vec3& direction, Mask mask) {
  Mask escapes = false;
  for (int axis = 0; axis < 3; ++axis) {
    const Pair<Mask> reached = faces_reached(grid, axis, position, direction);
    Mask leaves = reached.first || reached.second;
    if (grid.reflective) {
      const Mask turns = (reached.first && Mask(bool(grid.reflective & 1 << 2 * axis))) ||
                         (reached.second && Mask(bool(grid.reflective & 2 << 2 * axis)));
      direction[axis] = negated(mask && turns, direction[axis]);
      leaves = leaves && !turns;
    }
    escapes = escapes || leaves;
  }
  return mask && escapes;
}

// The face through which a ray has escaped, after meet_boundary(). At an edge it is the first.
GPUMC_INLINE Int face_of_escape(const Grid& grid, Vec3 position, Vec3 direction) {
  Int face = 0;
  for (int axis = 2; axis >= 0; --axis) {
    const Pair<Mask> reached = faces_reached(grid, axis, position, direction);
    set(face, 2 * axis, reached.first);
    set(face, 2 * axis + 1, reached.second);
  }
  return face;
}

// The stretch of a ray within a box, faces included. It is empty if first > second.
GPUMC_INLINE Pair<Real> clip_ray(Vec3 start, Vec3 velocity, Vec3 lower, Vec3 upper, Real length) {
  Pair<Real> stretch = {0.0f, length};
  for (int axis = 0; axis < 3; ++axis) {
    const Real inverse = 1.0f / velocity[axis];
    const Real a = (lower[axis] - start[axis]) * inverse, b = (upper[axis] - start[axis]) * inverse;
    const Mask still = velocity[axis] == 0.0f;
    set(stretch.first, max(stretch.first, min(a, b)), !still);
    set(stretch.second, min(stretch.second, max(a, b)), !still);
    set(stretch.second, -1.0f, still && (start[axis] < lower[axis] || start[axis] > upper[axis]));
  }
  return stretch;
}

GPUMC_INLINE Mask is_inside_world(const Grid& grid, Vec3 position) {
  Mask inside = true;
  for (int axis = 0; axis < 3; ++axis) {
    inside = inside && position[axis] >= grid.world_lower[axis] &&
             position[axis] <= grid.world_upper[axis];
  }
  return inside;
}

// Bring a position to the world along a direction. Gives the distance, or kFar for a miss.
GPUMC_INLINE Real enter_world(const Grid& grid, Vec3& position, Vec3 direction) {
  const Vec3 velocity = direction * vec3(grid.voxels_per_cm);
  const Vec3 lower = vec3(grid.world_lower), upper = vec3(grid.world_upper);
  const Pair<Real> stretch = clip_ray(position, velocity, lower, upper, kFar);
  const Mask hits = stretch.first <= stretch.second;
  const Real distance = select(hits, stretch.first, kFar);
  position = position + velocity * distance;
  for (int axis = 0; axis < 3; ++axis) {
    set(position[axis], clamp(position[axis], lower[axis], upper[axis]), hits);
  }
  return distance;
}

}  // namespace gpumc
