// Where a voxel, or a cell of a mesh, lies in memory.
//
// Meshes and small grids are in C order. A large grid is in bricks of 2 × 2 × 1 voxels, which are
// themselves in C order. The four float64 bins of a brick fill one of a GPU's 32-byte sectors, and
// those of two bricks along z fill a CPU's cache line.
#pragma once

#include "core/lanes.h"
#include "core/scene.h"

namespace gpumc {

// The index of a cell is the sum of these offsets over the three axes.
GPUMC_INLINE Int cell_offset(const CellOrder& order, int axis, Int cell) {
  const int shift = order.brick_shift;
  if (axis == 2) return cell << 2 * shift;
  return (cell >> shift) * order.stride[axis] + ((cell & shift) << (1 - axis));
}

// The change of index on moving two cells up an axis.
GPUMC_INLINE int double_step(const CellOrder& order, int axis) {
  return axis == 2 ? 2 << 2 * order.brick_shift : order.stride[axis] << (1 - order.brick_shift);
}

// The change of index on moving from a cell to the next, up or down an axis.
GPUMC_INLINE Int first_step(const CellOrder& order, int axis, Int cell, Mask forward) {
  const int both = double_step(order, axis);
  Int size = both / 2;
  if (axis < 2 && order.brick_shift) {
    const int within_brick = 2 - axis;
    size = select((cell & 1) == select(forward, 0, 1), within_brick, both - within_brick);
  }
  return select(forward, size, 0 - size);
}

// The change that follows `step` in the same direction. Steps within and between bricks alternate.
GPUMC_INLINE Int next_step(const CellOrder& order, int axis, Int step) {
  if (axis == 2) return step;
  const int both = double_step(order, axis);
  return select(step > 0, both, -both) - step;
}

}  // namespace gpumc
