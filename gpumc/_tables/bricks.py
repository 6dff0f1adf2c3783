"""The order in which the kernels keep the voxels of a large grid, and the bins over them.

In C order a ray across z meets a new cache line in every voxel. In bricks it meets one in about
every other. kernels/geometry/cell_order.h describes the order. Users never see it.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from gpumc._base.aligned import aligned_zeros
from gpumc._base.limits import MAX_VOXELS
from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import CellOrder

# A smaller grid stays in the cache anyway, and a narrower one would gain much padding.
FEWEST_VOXELS, NARROWEST = 1 << 15, 16
# The bins of a block of bricks start at a multiple of this, which is one cache line of them.
ALIGNED_BINS = 8


@dataclass(frozen=True)
class Bricks:
    """A grid with `inner` values in each voxel. An odd count along x or y is padded with zeros."""

    shape: tuple[int, ...]
    inner: int = 1

    @property
    def size(self) -> int:
        return math.prod(self._stored_shape)

    @property
    def order(self) -> CellOrder:
        column = 4 * self.shape[2]
        return CellOrder(brick_shift=1, stride=(self._stored_shape[1] * column, column))

    def arrange(self, plain: Array, spare: int = 0) -> Array:
        """A host array in C order, as bricks that are followed by some spare entries."""
        bricked = aligned_zeros(self.size + spare, plain.dtype)
        self.fill(bricked[: self.size], plain)
        return bricked

    def fill(self, bricked: Array, plain: Array) -> None:
        """Copy an array in C order into bricks. Their padding is left as it is."""
        for in_plain, in_bricks in self._corners(plain, bricked):
            in_bricks[...] = in_plain

    def restore(self, bricked: Array) -> Array:
        """A copy of an array whose last axis is in bricks, with that axis in C order."""
        shape = (*bricked.shape[:-1], math.prod(self.shape) * self.inner)
        plain = namespace_of(bricked).empty(shape, bricked.dtype)
        for in_plain, in_bricks in self._corners(plain, bricked):
            in_plain[...] = in_bricks
        return plain

    @property
    def _stored_shape(self) -> tuple[int, ...]:
        x, y, z = self.shape
        return (x + 1) // 2, (y + 1) // 2, z, 2, 2, self.inner

    def _corners(self, plain: Array, bricked: Array) -> Iterator[tuple[Array, Array]]:
        """Views of both arrays on the voxels at each of the four corners of the bricks."""
        leading = bricked.shape[:-1]
        plain = plain.reshape(*leading, *self.shape, self.inner)
        bricked = bricked.reshape(*leading, *self._stored_shape)
        for x, y in itertools.product(range(2), repeat=2):
            corner = plain[..., x::2, y::2, :, :]
            yield corner, bricked[..., : corner.shape[-4], : corner.shape[-3], :, x, y, :]


def bricks_of(shape: tuple[int, ...], inner: int = 1) -> Bricks | None:
    """The bricks of a geometry's grid, or None if it stays in C order."""
    is_worthwhile = math.prod(shape) > FEWEST_VOXELS and min(shape[:2]) >= NARROWEST
    return Bricks(shape, inner) if is_worthwhile and Bricks(shape).size < MAX_VOXELS else None


def c_order(shape: tuple[int, ...]) -> CellOrder:
    return CellOrder(brick_shift=0, stride=(shape[1] * shape[2], shape[2]))


def voxel_order(shape: tuple[int, ...]) -> CellOrder:
    return bricks.order if (bricks := bricks_of(shape)) else c_order(shape)
