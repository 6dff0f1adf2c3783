"""Winding numbers of many points about a mesh, from the signed crossings of parallel rays."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gpumc._formats.mesh.edges import runs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The rays run along the last of these axes, which no designer's faces or lattices follow.
_AXES = np.linalg.qr(np.sqrt([[2.0, 29.0, 5.0], [19.0, 3.0, 13.0], [7.0, 11.0, 43.0]]))[0]
_AXES *= np.sign(np.linalg.det(_AXES))
_BATCH = 2**18
_MOST_PAIRS = 2e8  # of a ray and a triangle, which take about half a minute
_MOST_WINDINGS = 5_000_000


class TangledError(Exception):
    """Too many surfaces lie one behind another."""


def windings(
    vertices: np.ndarray, triangles: np.ndarray, shells: np.ndarray, points: np.ndarray
) -> "csr_array":
    """How often each shell winds about each point, as a sparse array [point, shell]."""
    from scipy.sparse import coo_array, csr_array

    centre = vertices.mean(axis=0)
    turned, points = _AXES @ (vertices - centre).T, _AXES @ (points - centre).T
    total = csr_array((points.shape[1], int(shells.max()) + 1), dtype=np.int32)
    for triangle, point in _candidates(turned, triangles, points):
        x, y, z = turned[:, triangles[triangle].T] - points[:, None, point]
        # Two triangles get exactly opposite weights from their common edge, so no ray slips by.
        weights = x[[1, 2, 0]] * y[[2, 0, 1]] - y[[1, 2, 0]] * x[[2, 0, 1]]
        sign = (weights > 0).all(axis=0).astype(np.int32) - (weights < 0).all(axis=0)
        ahead = sign * (weights * z).sum(axis=0) > 0
        total += coo_array((sign[ahead], (point[ahead], shells[triangle[ahead]])), total.shape)
        if total.nnz > _MOST_WINDINGS:
            raise TangledError
    total.eliminate_zeros()
    return total


def _candidates(
    vertices: np.ndarray, triangles: np.ndarray, points: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of triangles, with the points whose rays pass through or near their bounding boxes.

    The points are sorted into strips of y, and by x within each strip.
    """
    count = points.shape[1]
    per_strip = int(count**0.5) + 1
    xs, ys = np.sort(points[0]), np.sort(points[1])
    keys = np.searchsorted(ys, points[1]) // per_strip * count + np.searchsorted(xs, points[0])
    order = np.argsort(keys)
    keys = keys[order]

    ranks = np.searchsorted(xs, vertices[0]), np.searchsorted(ys, vertices[1])
    (left, right), (low, high) = (
        (np.minimum.reduce(corners), np.maximum.reduce(corners))
        for corners in (rank.astype(np.int32)[triangles.T.copy()] for rank in ranks)
    )
    live = np.flatnonzero((left < right) & (low < high))
    if np.dot((right - left) / count, high - low) > _MOST_PAIRS:
        raise TangledError
    first_strip = low[live] // per_strip
    for which, step in _batches((high[live] - 1) // per_strip - first_strip + 1):
        triangle, base = live[which], (first_strip[which] + step) * count
        start, stop = (np.searchsorted(keys, base + end[triangle]) for end in (left, right))
        for pair, offset in _batches(stop - start):
            yield triangle[pair], order[start[pair] + offset]


def _batches(counts: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """What `runs` gives, in batches that bound the memory."""
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    for start, part in zip([0, *cuts], np.split(counts, cuts), strict=True):
        run, step = runs(part)
        yield run + start, step
