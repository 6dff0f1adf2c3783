"""Blocks of voxels, about as large as a cell. Each is either smoothed or scored exactly."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Blocks:
    voxels: tuple[int, ...]  # the shape of the grid
    shifts: tuple[int, ...]  # A block is 2^shift voxels long.

    @classmethod
    def within(cls, voxels: tuple[int, ...], voxel_size: np.ndarray, side: float) -> "Blocks":
        """The largest blocks that are no longer than `side`, in cm."""
        fitting = np.clip(1.001 * side / voxel_size, 1, voxels)
        return cls(voxels, tuple(np.log2(fitting).astype(int).tolist()))

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(1 << shift for shift in self.shifts)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-count // side) for count, side in zip(self.voxels, self.sides, strict=True))

    @property
    def size(self) -> int:
        """The voxels of one block. A block at the grid's upper faces may reach beyond them."""
        return math.prod(self.sides)

    def edges(self, axis: int) -> np.ndarray:
        return np.minimum(np.arange(self.shape[axis] + 1) * self.sides[axis], self.voxels[axis])

    def layers(self) -> Iterator[slice]:
        """The voxels along x of each layer of blocks."""
        return map(slice, self.edges(0)[:-1], self.edges(0)[1:])

    def reduce(self, how: np.ufunc, values_of: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Combine the voxels of each block. `values_of` gives those of one layer at a time."""
        planes = np.array([self._reduce_layer(how, values_of(layer)) for layer in self.layers()])
        return planes.reshape(self.shape)

    def spread(self, layer: np.ndarray) -> np.ndarray:
        """The values [y, z] of one layer of blocks, for each voxel of a plane."""
        along_y, along_z = (np.diff(self.edges(axis)) for axis in (1, 2))
        return layer.repeat(along_y, axis=0).repeat(along_z, axis=1)

    def voxels_in(self, chosen: np.ndarray) -> np.ndarray:
        """The indices [axis][block × voxel] of the voxels of the blocks with these flat indices."""
        corners = np.array(np.unravel_index(chosen, self.shape), np.int32)
        corners *= np.array(self.sides, np.int32)[:, None]
        offsets = np.indices(self.sides, np.int32).reshape(3, 1, -1)
        return (corners[:, :, None] + offsets).reshape(3, -1)

    def _reduce_layer(self, how: np.ufunc, values: np.ndarray) -> np.ndarray:
        plane = how.reduceat(how.reduce(values), self.edges(1)[:-1])
        return how.reduceat(plane, self.edges(2)[:-1], axis=1)
