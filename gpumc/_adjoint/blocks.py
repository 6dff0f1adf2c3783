"""The real geometry with as few planes as describe it.

A plane of the voxel grid across which nothing changes is left out. A wall of a million voxels with
one hole in it is then nine blocks, through which rays are traced quickly and exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpumc._model.base import FACES
from gpumc._model.geometry import Geometry
from gpumc._solids.assembly import Assembly
from gpumc._tables.voxels import Voxels

MOST_BLOCKS = 1 << 21


@dataclass(frozen=True, eq=False)
class Blocks:
    """Boxes [x, y, z] of one medium each, which fill the world."""

    cuts: Sequence[np.ndarray]  # by axis, in cm
    material: np.ndarray
    density: np.ndarray
    reflective: np.ndarray  # [axis][lower, upper]
    is_exact: bool  # false if a sample of the voxels stands for all, or if densities are smoothed
    solids: "TracedSolids | None" = None  # what rays see in place of blocks that solids cut

    @property
    def world(self) -> np.ndarray:
        """[lower, upper][axis]"""
        return np.array([cuts[[0, -1]] for cuts in self.cuts]).T

    @property
    def endless(self) -> np.ndarray:
        """By axis: whether the medium is the same all along it, between reflective faces."""
        return self.reflective.all(axis=1) & np.equal(self.material.shape, 1)

    @property
    def size(self) -> float:
        """The world's greatest width in cm, along the axes on which it ends or changes."""
        widths = np.ptp(self.world, axis=0)
        return float(widths[~self.endless].max(initial=widths.min()))

    def coarsened(self, most: int) -> "Blocks":
        """With at most so many blocks, each of which takes the medium at its middle."""
        if self.solids is not None:
            solids = self.solids._replace(beneath=self.solids.beneath.coarsened(most))
            return replace(replace(self, solids=None).coarsened(most), solids=solids)
        if self.material.size <= most:
            return self
        kept = thinned(self.material.shape, most)
        middle = np.ix_(*((planes[:-1] + planes[1:]) // 2 for planes in kept))
        cuts = [along[planes] for along, planes in zip(self.cuts, kept, strict=True)]
        return Blocks(cuts, self.material[middle], self.density[middle], self.reflective, False)


class TracedSolids(NamedTuple):
    beneath: Blocks
    assembly: Assembly
    material: np.ndarray  # by solid
    density: np.ndarray
    steps: int  # that they add to a typical ray's way through them


def blocks_of(geometry: Geometry, voxels: Voxels) -> Blocks:
    planes = [_interfaces(voxels.grid, axis) for axis in range(3)]
    counts = [len(along) - 1 for along in planes]
    planes = [along[kept] for along, kept in zip(planes, thinned(counts, MOST_BLOCKS), strict=True)]
    words = voxels.grid[np.ix_(*((along[:-1] + along[1:]) // 2 for along in planes))]
    cuts, margins = [], []
    for axis, (low, high) in enumerate(np.transpose(geometry._world)):
        inner = geometry.lower[axis] + planes[axis] * geometry.voxel_size[axis]
        has_surround = low < geometry.lower[axis], high > geometry.upper[axis]
        inner[[0, -1]] = geometry.lower[axis], geometry.upper[axis]
        cuts.append(np.union1d(inner, [low, high]))
        margins.append(tuple(map(int, has_surround)))
    words = np.pad(words, margins, constant_values=voxels.surround[0])
    is_exact = math.prod(counts) <= MOST_BLOCKS and geometry.interpolation != "trilinear"
    material = voxels.material(words).astype(np.int32)
    return Blocks(cuts, material, voxels.density(words), reflective_faces_of(geometry), is_exact)


def reflective_faces_of(geometry: Geometry) -> np.ndarray:
    """[axis][lower, upper]"""
    return np.isin(FACES, geometry.reflective).reshape(3, 2)


def thinned(counts: Sequence[int], most: int) -> list[np.ndarray]:
    """Evenly spread planes out of 0 to each count, with at most `most` cells between them."""
    kept = np.array(counts)
    while math.prod(kept.tolist()) > most:
        kept[kept.argmax()] *= 0.9
    return [np.linspace(0, n, k + 1).round().astype(int) for n, k in zip(counts, kept, strict=True)]


def _interfaces(words: np.ndarray, axis: int) -> np.ndarray:
    """The numbers of the planes across which some voxel differs from the next, and both ends."""
    layers = np.moveaxis(words, axis, 0)
    differs = (layers[1:] != layers[:-1]).any(axis=(1, 2))
    return np.flatnonzero(np.concatenate([[True], differs, [True]]))
