"""The coarse cells along one axis, and the way from their values to those of voxels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array

# A cell takes this share from either neighbour. That takes a fifth off the variance of a voxel.
_SHARE = 0.04
# Errors are measured on each cell blended once more, with this share. That blend has the
# variance of a value that is interpolated at a typical place, however the cells are correlated.
_BLEND = 0.11
# The correlation of neighbouring cells under isotropic tracks. It serves only to tell the variance
# at each place between two cells from that at the typical place.
_CORRELATION = 0.35


class Stencil(NamedTuple):
    """For each voxel, the two cells on either side of it, and their weights."""

    cells: np.ndarray  # [2][voxel]
    weights: np.ndarray

    def of(self, voxels: slice) -> "Stencil":
        return Stencil(self.cells[:, voxels], self.weights[:, voxels])

    def apply(self, values: np.ndarray, axis: int) -> np.ndarray:
        lower, upper = (values.take(cells, axis) for cells in self.cells)
        weights = self.weights.astype(values.dtype).reshape(2, -1, *[1] * (values.ndim - axis - 1))
        lower *= weights[0]
        upper *= weights[1]
        lower += upper
        return lower


@dataclass(frozen=True)
class Cells:
    """Cells whose centres are evenly spaced from one face of the grid to the other.

    The grid cuts the first and the last in half, so no value is extrapolated far. If there are as
    many cells as voxels, they are the voxels themselves.
    """

    voxels: int
    count: int

    @classmethod
    def across(cls, voxels: int, voxel_size: float, cell_size: float) -> "Cells":
        return cls(voxels, min(max(round(voxels * voxel_size / cell_size), 1) + 1, voxels))

    @property
    def are_voxels(self) -> bool:
        return self.count == self.voxels

    @property
    def pitch(self) -> float:
        """In voxels, as are all lengths here."""
        return 1.0 if self.are_voxels else self.voxels / (self.count - 1)

    @property
    def origin(self) -> float:
        return 0.0 if self.are_voxels else -self.pitch / 2

    @property
    def edges(self) -> np.ndarray:
        return np.clip(self.origin + self.pitch * np.arange(self.count + 1), 0, self.voxels)

    def mean_stencil(self) -> Stencil:
        """Linear interpolation between the cells' centroids."""
        centroids = (self.edges[:-1] + self.edges[1:]) / 2
        place = np.interp(np.arange(self.voxels) + 0.5, centroids, np.arange(self.count))
        lower = place.astype(np.intp)
        cells = np.stack([lower, np.minimum(lower + 1, self.count - 1)])
        return Stencil(cells, np.stack([1 - (place - lower), place - lower]))

    def variance_stencil(self) -> Stencil:
        """From the variances of `typical` cells to that of a value from `mean_stencil`."""
        cells, weights = self.mean_stencil()
        own = 1 - 2 * _BLEND
        of_blend = np.ones(self.count)
        if not self.are_voxels:
            of_blend[1:-1] = own**2 + 2 * _BLEND**2 + 4 * _CORRELATION * own * _BLEND
        return Stencil(cells, (weights**2 + _CORRELATION * weights.prod(axis=0)) / of_blend[cells])

    def blended(self, values: Array, axis: int, share: float) -> Array:
        if self.are_voxels:
            return values
        blend = values.copy()
        plain, inner = values.swapaxes(0, axis), blend.swapaxes(0, axis)[1:-1]
        inner *= 1 - 2 * share
        inner += share * (plain[:-2] + plain[2:])
        return blend


def softened(values: Array, cells: Sequence[Cells], first_axis: int = 0) -> Array:
    """The values that voxels are interpolated from, given the means over the cells."""
    return _blended(values, cells, first_axis, _SHARE)


def typical(values: Array, cells: Sequence[Cells], first_axis: int = 0) -> Array:
    """Given `softened` values, ones that vary between batches as those of typical voxels do."""
    return _blended(values, cells, first_axis, _BLEND)


def _blended(values: Array, cells: Sequence[Cells], first_axis: int, share: float) -> Array:
    for axis, each in enumerate(cells, start=first_axis):
        values = each.blended(values, axis, share)
    return values


def pitches_of(cells: Sequence[Cells], voxel_size: np.ndarray) -> np.ndarray:
    """In cm by axis, and zero along an axis on which nothing is smoothed."""
    return voxel_size * [0 if each.are_voxels else each.pitch for each in cells]
