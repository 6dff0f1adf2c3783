"""From any arrays to a mesh whose triangles share their vertices."""

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_SCALE
from gpumc._base.types import ArrayLike
from gpumc._formats.mesh.limits import require_size

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


def checked_arrays(
    vertices: ArrayLike, triangles: ArrayLike, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices as float64 [n, 3] and the triangles as int32 [m, 3], or an error."""
    try:
        points, corners = np.asarray(vertices), np.asarray(triangles)
    except ValueError as error:
        raise InputError(f"{name}: vertices and triangles must be rows of three") from error
    if not corners.size:
        raise InputError(f"{name}: has no triangles")
    for array, noun in (points, "vertices"), (corners, "triangles"):
        if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iuf":
            raise InputError(
                f"{name}: the {noun} must be rows of three numbers, "
                f"got {array.dtype} of shape {array.shape}"
            )
    require_size(len(points), len(corners), name)
    with np.errstate(invalid="ignore"):
        points = points.astype(np.float64, copy=False)
    if not (sound := np.abs(points) <= MAX_SCALE).all():
        index = np.argmin(sound.all(axis=1))
        raise InputError(
            f"{name}: vertex {index:,} (from 0) is at {place(points[index])}, "
            f"but coordinates must be finite and within ±{MAX_SCALE:g}"
        )
    known = (corners >= 0) & (corners < len(points))
    if corners.dtype.kind == "f":
        known &= corners == np.floor(corners)
    if not known.all():
        index = np.argmin(known.all(axis=1))
        raise InputError(
            f"{name}: triangle {index:,} has the vertices {corners[index].tolist()}, "
            f"but they are numbered from 0 to {len(points) - 1:,}"
        )
    return points, corners.astype(np.int32, copy=False)


def place(point: np.ndarray) -> str:
    return f"({', '.join(f'{x + 0.0:.6g}' for x in point)})"


def weld(vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make equal vertices one, and drop those that no triangle uses."""
    vertices = np.ascontiguousarray(vertices) + 0.0  # The sum turns -0.0 into 0.0.
    triangles = without_collapsed(first_equal_rows(vertices.view(np.uint64))[triangles])
    used = np.zeros(len(vertices), bool)
    used[triangles] = True
    return vertices[used], (np.cumsum(used, dtype=np.int32) - 1)[triangles]


def without_collapsed(triangles: np.ndarray) -> np.ndarray:
    a, b, c = triangles.T
    return triangles[(a != b) & (b != c) & (c != a)]


def first_equal_rows(rows: np.ndarray) -> np.ndarray:
    """For each row of integers, the index of the first that equals it.

    Sorting a hash is ten times as fast as `np.unique` along an axis.
    """
    hashes = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        hashes ^= column.astype(np.uint64, copy=False)
        for _ in range(2):
            hashes ^= hashes >> np.uint64(32)
            hashes *= _MIXER
    order = np.argsort(hashes)
    is_new = np.ones(len(rows), bool)
    is_new[1:] = np.diff(hashes[order]) != 0
    first = np.empty(len(rows), np.int32)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(is_new))[np.cumsum(is_new) - 1]
    if all(np.array_equal(column[first], column) for column in rows.T):
        return first
    _, firsts, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return firsts[inverse.ravel()].astype(np.int32)
