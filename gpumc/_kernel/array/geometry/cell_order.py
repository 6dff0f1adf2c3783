"""Where a voxel, or a cell of a mesh, lies in memory: in C order, or in bricks of 2 × 2 × 1."""

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import CellOrder


def cell_index(order: CellOrder, cell: Array) -> Array:
    """The index of each cell of an array [3, n]. Fractions of a cell are dropped."""
    x, y, z = cell.astype(np.int32, copy=False)
    if not order.brick_shift:
        return x * order.stride[0] + y * order.stride[1] + z
    # A brick's place is (x >> 1, y >> 1), and 2 (x & 1) + (y & 1) is the corner within it.
    index = (x >> 1) * (order.stride[0] - 4)
    index += (y >> 1) * (order.stride[1] - 2)
    index += 2 * (x + 2 * z)
    index += y
    return index
