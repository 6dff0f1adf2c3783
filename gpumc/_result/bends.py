"""Tells from a smooth tally's own cells how much of its dose lies where smoothing is unsafe."""

import numpy as np

from gpumc._model.geometry import Geometry
from gpumc._result.record import TallyRecord

NOTABLE_BIAS = 0.05

# Smoothing adds this times the second difference of the cells. It is half the second moment, in
# cells², of a cell's box, its blend and the interpolation together.
_BIAS_PER_BEND = 0.17
_SIGMAS = 4  # A bend counts only as far as it lies this far beyond its noise.


def bent_share(raw: TallyRecord, geometry: Geometry) -> float:
    """The share of the smoothed energy in cells whose estimated bias is above NOTABLE_BIAS."""
    smoothing, state = raw.smoothing, raw.batches
    assert smoothing is not None
    fluence = smoothing.split(state.mean)[0][0].sum(axis=-1)
    spread = np.sqrt(smoothing.split(state.m2)[0][0]).sum(axis=-1)
    variance = spread**2 / (state.histories * (state.batches - 1))
    bends, noise = np.zeros((2, *fluence.shape))
    own_weight = 2 * sum(not cells.are_voxels for cells in smoothing.cells)
    for axis, cells in enumerate(smoothing.cells):
        if not cells.are_voxels:
            # The cells at the faces are half as wide, so the two outer ones on each side have none.
            values, variances = fluence.swapaxes(0, axis), variance.swapaxes(0, axis)
            bends.swapaxes(0, axis)[2:-2] += values[1:-3] - 2 * values[2:-2] + values[3:-1]
            noise.swapaxes(0, axis)[2:-2] += variances[1:-3] + variances[3:-1]
    sure_bends = abs(bends) - _SIGMAS * np.sqrt(noise + own_weight**2 * variance)
    is_bent = _BIAS_PER_BEND * sure_bends > NOTABLE_BIAS * fluence

    # The voxel in the middle of each cell stands for it.
    middles = [((each.edges[:-1] + each.edges[1:]) / 2).astype(int) for each in smoothing.cells]
    blocks = np.ix_(*map(np.right_shift, middles, smoothing.blocks.shifts))
    is_exact = np.isin(np.ravel_multi_index(blocks, smoothing.blocks.shape), smoothing.exact)
    energies = abs(fluence) * geometry.density[np.ix_(*middles)] * ~is_exact
    return float(energies[is_bent].sum() / total) if (total := energies.sum()) else 0.0
