"""Finds the blocks in which the fluence is not smooth over a cell, because matter absorbs it."""

import numpy as np

from gpumc._tables.smooth.blocks import Blocks
from gpumc._tables.voxels import Voxels

# A block is steep if a cell of its densest voxel, or of its mean, is this many mean free paths
# thick. At 120 kV and 6 mm, cortical bone reaches 0.45 and titanium 2.
_PEAK_DEPTH, _MEAN_DEPTH = 1.2, 0.8


def steep_blocks(blocks: Blocks, voxels: Voxels, depths: np.ndarray) -> np.ndarray:
    """`depths` is each material's optical thickness over a cell, at a packed density of 1."""

    def depths_in(layer: slice) -> np.ndarray:
        words = voxels.grid[layer]
        return voxels.density(words) * depths.astype(np.float32).take(voxels.material(words))

    peaks = blocks.reduce(np.maximum, depths_in)
    if not ((peaks > _MEAN_DEPTH) & (peaks <= _PEAK_DEPTH)).any():
        return peaks > _PEAK_DEPTH
    x, y, z = np.ix_(*(np.diff(blocks.edges(axis)) for axis in range(3)))
    return (peaks > _PEAK_DEPTH) | (blocks.reduce(np.add, depths_in) > _MEAN_DEPTH * x * y * z)


def with_rim(chosen: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Add the blocks within `reach` blocks of a chosen one, by axis."""
    for axis, steps in enumerate(reach):
        chosen = chosen.copy()
        along = chosen.swapaxes(0, axis)
        for _ in range(min(steps, len(along))):
            along[1:] |= along[:-1].copy()
            along[:-1] |= along[1:].copy()
    return chosen


def clearances(exact: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The least distance in cm from any point of each block to an exact one."""
    from scipy.ndimage import distance_transform_edt

    # The gap between two blocks is the distance between their centres, less one block on each axis.
    return distance_transform_edt(~with_rim(exact, np.ones(3, int)), sampling=sides)
