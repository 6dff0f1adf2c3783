"""Close the gaps that have no width: those of rounding, and of faces that were meshed apart."""

import itertools

import numpy as np

from gpumc._formats.mesh.edges import Edges, components, lengths
from gpumc._formats.mesh.welding import first_equal_rows, without_collapsed

# Gaps as shares of the largest coordinate: the roundings of float64, float32 and six digits.
_ROUNDINGS = (1e-12, 3e-7, 2e-5)
_NEIGHBOURS = 4
_MOST_CANDIDATES = 5_000_000


def without_repeats(triangles: np.ndarray) -> np.ndarray:
    """Drop second copies of triangles, if all have one or if the copies leave edges unmatched.

    Other copies are kept: they are the common faces of parts that touch.
    """
    first = first_equal_rows(np.sort(triangles, axis=1))
    single = triangles[first == np.arange(len(first))]
    if len(single) == len(triangles):
        return triangles
    if (np.bincount(first)[first] > 1).all():
        return single
    from_least = (triangles.argmin(axis=1)[:, None] + np.arange(3)) % 3
    first = first_equal_rows(np.take_along_axis(triangles, from_least, axis=1))
    single = triangles[first == np.arange(len(first))]
    return single if len(Edges(single).rim()) < len(Edges(triangles).rim()) else triangles


def join_near_vertices(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Join vertices of open edges that differ by rounding, trying the finest rounding first."""
    scale, edges = np.abs(vertices).max(), Edges(triangles)
    for rounding in _ROUNDINGS:
        while len(rim := edges.rim()):
            ends = edges.tails, edges.heads
            # Beyond float32's rounding, a join may not shorten an edge by much: it may be a foil's.
            reach = np.full(len(vertices), rounding * scale)
            quarter = lengths(vertices[ends[0]] - vertices[ends[1]]) / 4
            for end in ends:
                np.minimum.at(reach, end, np.maximum(quarter, _ROUNDINGS[1] * scale))
            joined = _joined(vertices, np.union1d(ends[0][rim], ends[1][rim]), reach)
            if joined is None:
                break
            triangles = without_collapsed(joined[triangles])
            edges = Edges(triangles)
    return triangles


def _joined(vertices: np.ndarray, loose: np.ndarray, reach: np.ndarray) -> np.ndarray | None:
    """The vertex that stands for each, or None if no two loose ones are in each other's reach."""
    from scipy.spatial import KDTree

    points, reach = vertices[loose], reach[loose]
    tree = KDTree(points, balanced_tree=False)
    gaps, others = tree.query(points, range(2, _NEIGHBOURS + 2), distance_upper_bound=reach.max())
    own, rank = np.nonzero(gaps <= reach[:, None])
    other = others[own, rank]
    mutual = gaps[own, rank] <= reach[other]
    if not mutual.any():
        return None
    labels = components(len(loose), own[mutual], other[mutual])
    joined = np.arange(len(vertices), dtype=np.int32)
    joined[loose] = loose[np.unique(labels, return_index=True)[1]][labels]
    return joined


def split_at_junctions(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Split each triangle that has another's vertex in the middle of an open side."""
    scale = np.abs(vertices).max()
    for rounding in _ROUNDINGS[1:]:
        split = triangles
        for _ in range(3):  # Each pass splits one side of a triangle.
            before, split = split, _split_once(vertices, split, rounding * scale)
            if len(split) == len(before):
                break
        if len(Edges(split).rim()) < len(Edges(triangles).rim()):
            triangles = split
    return triangles


def _split_once(vertices: np.ndarray, triangles: np.ndarray, width: float) -> np.ndarray:
    from scipy.spatial import KDTree

    edges = Edges(triangles)
    sides = edges.loose()
    if not len(sides):
        return triangles
    loose = np.union1d(edges.tails[sides], edges.heads[sides])
    tails = vertices[edges.tails[sides]]
    spans = vertices[edges.heads[sides]] - tails
    tree, balls = KDTree(vertices[loose]), (tails + spans / 2, lengths(spans) / 2)
    # Even counting is slow for a heap of long triangles, so samples of growing size go first.
    for step in 4096, 64, 1:
        counts = tree.query_ball_point(*(part[::step] for part in balls), return_length=True)
        if counts.mean() * len(sides) > _MOST_CANDIDATES:
            return triangles
    point = loose[np.fromiter(itertools.chain(*tree.query_ball_point(*balls)), int)]
    which = np.repeat(np.arange(len(sides)), counts)
    offset, span = vertices[point] - tails[which], spans[which]
    along = np.einsum("ij,ij->i", offset, span) / lengths(span) ** 2
    side = sides[which]
    room = np.minimum(along, 1 - along) * lengths(span)
    # A point must be much nearer to the side than to its ends, or it may be a foil's other face.
    on_side = lengths(offset - along[:, None] * span) < np.minimum(width, room / 20)
    on_side &= (triangles[side // 3] != point[:, None]).all(axis=1)
    order = np.flatnonzero(on_side)[np.lexsort((along[on_side], side[on_side]))]

    fans: dict[int, list[tuple[int, int, int]]] = {}
    for one, stops in itertools.groupby(order, key=side.__getitem__):
        tail, head, apex = np.roll(triangles[one // 3], -(one % 3))
        chain = [tail, *point[list(stops)], head]
        fans.setdefault(one // 3, [(a, b, apex) for a, b in itertools.pairwise(chain)])
    added = np.array([*itertools.chain(*fans.values())], np.int32).reshape(-1, 3)
    return np.concatenate([np.delete(triangles, list(fans), axis=0), added])
