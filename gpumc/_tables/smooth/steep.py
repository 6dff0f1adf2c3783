"""Finds the blocks in which the fluence is not smooth over a cell, because of metal or a solid."""

import itertools

import numpy as np

from gpumc._solids.cover import NO_SOLID, Owners
from gpumc._tables.smooth.blocks import Blocks
from gpumc._tables.voxels import Voxels

# A block is steep if a cell of its densest voxel, or of its mean, is this many mean free paths
# thick. At 120 kV and 6 mm, cortical bone reaches 0.45 and titanium 2.
_PEAK_DEPTH, _MEAN_DEPTH = 1.2, 0.8
_MOST_BALLS = 6
_SLACK = 0.1  # voxels, for the rounding of positions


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


def covered_blocks(blocks: Blocks, owners: Owners) -> np.ndarray:
    """Those that a solid reaches into. A voxel's own material does not tell the dose there."""
    covered = np.zeros(blocks.shape, bool)
    voxels = np.nonzero(owners.solid != NO_SOLID)
    starts = (span.start for span in owners.window)
    covered[tuple((v + s) >> n for v, s, n in zip(voxels, starts, blocks.shifts, strict=True))] = (
        True
    )
    return covered


def with_rim(chosen: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Add the blocks within `reach` blocks of a chosen one, by axis."""
    for axis, steps in enumerate(reach):
        chosen = chosen.copy()
        along = chosen.swapaxes(0, axis)
        for _ in range(min(steps, len(along))):
            along[1:] |= along[:-1].copy()
            along[:-1] |= along[1:].copy()
    return chosen


def balls_around(blocks: Blocks, chosen: np.ndarray) -> np.ndarray:
    """The centres and squared radii, in voxels, of a few balls that hold the chosen blocks.

    The blocks are parted again and again at the widest gap between them.
    """
    groups = [np.array(np.unravel_index(chosen, blocks.shape)).T] if len(chosen) else []
    while 0 < len(groups) < _MOST_BALLS:
        gap, axis, after, index = max((*_widest_gap(group), n) for n, group in enumerate(groups))
        if gap <= 1:
            break
        group = groups.pop(index)
        groups += [group[group[:, axis] <= after], group[group[:, axis] > after]]
    balls = np.zeros((len(groups), 4))
    for ball, group in zip(balls, groups, strict=True):
        centre = (group.min(axis=0) + group.max(axis=0)) / 2
        radius = np.linalg.norm((abs(group - centre) + 0.5) * blocks.sides, axis=1).max()
        ball[:] = *((centre + 0.5) * blocks.sides), (radius + _SLACK) ** 2
    return balls


def _widest_gap(places: np.ndarray) -> tuple[int, int, int]:
    """Its width, its axis, and the last place before it."""
    gaps = [(0, 0, 0)]
    for axis, along in enumerate(places.T):
        taken = np.flatnonzero(np.bincount(along))
        gaps += [(b - a, axis, a) for a, b in itertools.pairwise(taken.tolist())]
    return max(gaps)


def clearances(exact: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The least distance in cm from any point of each block to an exact one."""
    from scipy.ndimage import distance_transform_edt

    # The gap between two blocks is the distance between their centres, less one block on each axis.
    return distance_transform_edt(~with_rim(exact, np.ones(3, int)), sampling=sides)
