"""Sets of rays that fill a box or a ball evenly, over which volumes are integrated.

Each ray is integrated exactly, so even the thinnest foil counts in full.
"""

from typing import NamedTuple

import numpy as np

_GOLDEN = (np.sqrt(5) - 1) / 2
# A ray winds this many times through a box along each axis. It therefore crosses every plane across
# an axis equally often, and runs along none of the planes that people usually choose.
_WINDINGS = np.array([1.0, 2.0, 3.0])
PIECES = 6  # of a ray, between the faces of the box


class Rays(NamedTuple):
    start: np.ndarray  # [axis][ray], cm
    direction: np.ndarray
    length: np.ndarray

    def at(self, rays: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return self.start[:, rays] + self.direction[:, rays] * distance


def lattice(number: np.ndarray, count: np.ndarray | int, shift: np.ndarray) -> np.ndarray:
    """[2][point]: of a Fibonacci lattice of `count` in the unit square, shifted cyclically."""
    return (np.array([(number + 0.5) / count, number * _GOLDEN]) + shift) % 1


def on_sphere(points: np.ndarray) -> np.ndarray:
    """Unit vectors [axis][point] that are as even on the sphere as the points in the square."""
    z, azimuth = 2 * points[0] - 1, 2 * np.pi * points[1]
    return np.array([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z])


def winding_rays(
    points: np.ndarray, centres: np.ndarray, axes: np.ndarray
) -> tuple[Rays, np.ndarray]:
    """PIECES rays in a row for each point, and the length of each such row.

    The boxes are centres[point] + axes[point] @ q, for q in the unit box. The part of a row
    that lies in a solid estimates the part of the box that the solid fills.
    """
    count = points.shape[1]
    first = np.vstack([np.zeros(count), points])
    wraps = [(turn - first[axis]) / n for axis, n in ((1, 2), (2, 3)) for turn in range(1, n + 1)]
    cuts = np.sort(np.column_stack([np.zeros(count), *wraps, np.ones(count)]), axis=1)
    widths = np.diff(cuts, axis=1)
    middles = (first.T[:, None] + (cuts[:, :-1] + widths / 2)[..., None] * _WINDINGS) % 1
    own = 2 * (middles - widths[..., None] / 2 * _WINDINGS) - 1
    starts = centres[:, None] + np.einsum("nij,npj->npi", axes, own)
    spans = axes @ (2 * _WINDINGS)
    whole = np.linalg.norm(spans, axis=1)
    directions = np.repeat(spans / whole[:, None], PIECES, axis=0)
    return Rays(starts.reshape(-1, 3).T, directions.T, (widths * whole[:, None]).ravel()), whole
