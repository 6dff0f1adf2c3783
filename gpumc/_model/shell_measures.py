"""The volumes and masses of shells, from rays that run outward from their centre or their axis."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import masked_arithmetic
from gpumc._kernel.array.geometry.navigation import clip_ray
from gpumc._model.base import FACES, frame_about
from gpumc._model.densities import solid_densities, voxel_density_at
from gpumc._model.geometry import Geometry
from gpumc._model.shells import Shells, SphericalShells
from gpumc._solids.quadrature import Rays, lattice, on_sphere

_RAYS = 1 << 16
_MOST_PIECES = 1 << 21  # of rays, between the radii
_FEWEST_RAYS = 64  # for each slice


class Spokes(NamedTuple):
    """Each ray stands for an equal part of its slice, which is weight × Δ(r^power)."""

    rays: Rays
    slice: np.ndarray
    weight: float
    power: int


class Pieces(NamedTuple):
    """The parts of some stretches of the spokes that lie in single bins."""

    stretch: np.ndarray
    bin: np.ndarray
    volume: np.ndarray
    spot: np.ndarray  # [axis][piece]: a random place, even in that volume


def shape_of(shells: Shells) -> tuple[int, ...]:
    count = len(shells.radii) - 1
    return (count,) if isinstance(shells, SphericalShells) else (count, shells.slices)


def spokes_of(shells: Shells, most: int = _RAYS) -> Spokes:
    """They are symmetric about the planes through the centre, where reflective faces often lie."""
    radii, slices = len(shells.radii), getattr(shells, "slices", 1)
    count = max(min(most, _MOST_PIECES // radii) // slices, _FEWEST_RAYS) // 8
    points = lattice(np.arange(count), count, np.array([[0], [0.5 / count]]))
    if isinstance(shells, SphericalShells):
        octant = on_sphere(points * [[0.5], [0.25]] + [[0.5], [0]])
        signs = 1 - 2 * np.indices((2, 2, 2)).reshape(3, 8, 1)
        directions = (octant[:, None] * signs).reshape(3, -1)
        starts = np.broadcast_to(np.array(shells.centre)[:, None], directions.shape)
        rays = Rays(starts, directions, np.full(8 * count, shells.radii[-1]))
        return Spokes(rays, np.zeros(8 * count, int), 4 * np.pi / 3 / (8 * count), 3)
    span = np.subtract(shells.end, shells.start)
    _, across, up = frame_about(span, np.eye(3)[abs(span).argmin()])
    slice_, half, quarter, number = np.indices((slices, 2, 4, count)).reshape(4, -1)
    angles = np.pi / 2 * (quarter + points[0, number])
    heights = (slice_ + (half + points[1, number]) / 2) / slices
    starts = np.array(shells.start)[:, None] + np.outer(span, heights)
    directions = np.outer(across, np.cos(angles)) + np.outer(up, np.sin(angles))
    rays = Rays(starts, directions, np.full(len(angles), shells.radii[-1]))
    return Spokes(rays, slice_, np.pi * shells._length / len(angles), 2)


def pieces_of(
    shells: Shells, spokes: Spokes, ray: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> Pieces:
    radii, power = shells.radii, spokes.power
    first = np.maximum(np.searchsorted(radii, start, "right") - 1, 0)
    counts = np.where(start < stop, np.searchsorted(radii[:-1], stop) - first, 0).clip(0)
    stretch = np.repeat(np.arange(len(ray)), counts)
    shell = np.arange(len(stretch)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    inner = np.maximum(start[stretch], radii[shell]) ** power
    outer = np.minimum(stop[stretch], radii[shell + 1]) ** power
    radius = (inner + np.random.default_rng(0).random(len(shell)) * (outer - inner)) ** (1 / power)
    bins = shell * getattr(shells, "slices", 1) + spokes.slice[ray[stretch]]
    return Pieces(
        stretch, bins, spokes.weight * (outer - inner), spokes.rays.at(ray[stretch], radius)
    )


def _within(shells: Shells, spokes: Spokes, box: np.ndarray) -> Pieces:
    start, direction, length = spokes.rays
    with masked_arithmetic():
        enter, leave = clip_ray(start, direction, box[0, :, None], box[1, :, None], length)
    return pieces_of(shells, spokes, np.arange(len(length)), enter, leave)


def _summed(shells: Shells, bins: np.ndarray, values: np.ndarray) -> np.ndarray:
    shape = shape_of(shells)
    return np.bincount(bins, values, int(np.prod(shape))).reshape(shape).astype(float)


def shell_volumes(shells: Shells, geometry: Geometry) -> np.ndarray:
    """In cm³, without what lies beyond reflective faces."""
    is_reflective = np.isin(FACES, geometry.reflective).reshape(3, 2).T
    reach = shells._bounds() + np.array([[-1], [1]]) * shells.radii[-1]
    spokes = spokes_of(shells, _RAYS if geometry.reflective else _FEWEST_RAYS)
    pieces = _within(shells, spokes, np.where(is_reflective, geometry._world, reach))
    return _summed(shells, pieces.bin, pieces.volume)


def shell_masses(shells: Shells, geometry: Geometry) -> np.ndarray:
    """In g."""
    spokes = spokes_of(shells)
    if not geometry.solids:
        pieces = _within(shells, spokes, np.array(geometry._world))
        return _summed(shells, pieces.bin, pieces.volume * voxel_density_at(geometry, pieces.spot))
    found = geometry._overlay.assembly.trace(*spokes.rays)
    pieces = pieces_of(shells, spokes, found.ray, found.start, found.stop)
    solid = found.solid[pieces.stretch]
    density = np.where(
        solid >= 0, solid_densities(geometry)[solid], voxel_density_at(geometry, pieces.spot)
    )
    return _summed(shells, pieces.bin, pieces.volume * density)
