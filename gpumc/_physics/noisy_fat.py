"""Tells fat that noise has taken into the range of lung from lung itself, by its neighbours."""

import itertools

import numpy as np

# A voxel in the first range of HU is fat if most of the 27 voxels around it lie in the second.
_DOUBTFUL, _FAT = (-400, -120), (-200, 0)
_SLAB_VOXELS = 2**22


def relabel_fat(hu: np.ndarray, labels: np.ndarray, fat: int) -> int:
    """Give such voxels this label, in place, and return their number."""
    if sorted(hu.shape)[1] < 3:  # A row of numbers has no neighbourhoods.
        return 0
    step, found = max(_SLAB_VOXELS // hu[0].size, 1), 0
    for start in range(0, len(hu), step):
        own = hu[start : start + step]
        x, y, z = np.nonzero((own >= _DOUBTFUL[0]) & (own < _DOUBTFUL[1]))
        if not len(x):
            continue
        planes = hu[np.arange(start - 1, start + len(own) + 1).clip(0, len(hu) - 1)]
        is_fatty = np.pad(
            (planes >= _FAT[0]) & (planes < _FAT[1]), ((0, 0), (1, 1), (1, 1)), "edge"
        )
        corners = np.ravel_multi_index((x, y, z), is_fatty.shape)
        votes = np.zeros(len(x), np.uint8)
        for offset in itertools.product(range(3), repeat=3):
            votes += is_fatty.take(corners + np.ravel_multi_index(offset, is_fatty.shape))
        is_fat = 2 * votes > 3**3
        labels[start + x[is_fat], y[is_fat], z[is_fat]] = fat
        found += int(is_fat.sum())
    return found
