"""A closed mesh as the tables of kernels/geometry/facets.h, with a coarse map of its inside."""

import functools

import numpy as np

from gpumc._base.xp import masked_arithmetic
from gpumc._kernel.abi import FACETS_PER_LEAF, Solids
from gpumc._kernel.array.geometry.facets import side_of_mesh
from gpumc._kernel.array.geometry.shapes import LocalRay

_MARGIN = 1.0001  # of the unit box around the vertices
_PADDING = 4e-6  # of each node's box: more than rounding can move a ray in the unit box
_MAP_CELLS = 64  # along each axis
_LONGEST_EDGE = 3.0  # cells; longer facets are cut up to find the cells that they touch
_MOST_CUT_FACETS = 1 << 19


class Surface:
    """Its own frame is the unit box around it. Triangles are counter-clockwise from outside."""

    def __init__(self, vertices: np.ndarray, triangles: np.ndarray) -> None:
        lower, upper = vertices.min(axis=0), vertices.max(axis=0)
        self.centre, self.half_sizes = (lower + upper) / 2, _MARGIN * (upper - lower) / 2
        self.points = (vertices - self.centre) / self.half_sizes
        self._triangles = triangles
        first, normals = self.points[triangles[:, 0]], self._normals(triangles)
        scale = self.half_sizes.prod()
        self.volume = float(np.vdot(first, normals) / 6 * scale)
        self.area = float(np.linalg.norm(normals / self.half_sizes, axis=1).sum() / 2 * scale)

    def _normals(self, triangles: np.ndarray) -> np.ndarray:
        a, b, c = (self.points[corner] for corner in triangles.T)
        return np.cross(b - a, c - a)

    @functools.cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes [node][2][4], with the root first, and the facets [facet][4][4]."""
        triangles = self._in_leaves()
        facets = np.zeros((len(triangles), 4, 4), np.float32)
        facets[:, :3, :3] = self.points.astype(np.float32)[triangles]
        normals = self._normals(triangles)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        facets[:, 3, :3] = normals
        facets[:, 3, 3] = np.einsum("fa,fa->f", normals, self.points[triangles[:, 0]])
        corners = facets[:, :3, :3].reshape(-1, 3 * FACETS_PER_LEAF, 3)
        return _nodes(corners.min(axis=1) - _PADDING, corners.max(axis=1) + _PADDING), facets

    def _in_leaves(self) -> np.ndarray:
        """The triangles, halved again and again across their widest spread.

        The tree is complete. Evenly spread triangles of no area, which no ray meets, fill it up.
        """
        count = len(self._triangles)
        levels = ((count - 1) // FACETS_PER_LEAF).bit_length()
        filling = np.linspace(0, count - 1, (FACETS_PER_LEAF << levels) - count).astype(int)
        triangles = np.concatenate([self._triangles, self._triangles[filling][:, [0, 0, 0]]])
        places = (self.points * self.half_sizes).astype(np.float32)
        centres = places[triangles].sum(axis=1).T.copy()
        order = np.arange(len(triangles))
        for level in range(levels):
            groups = centres.reshape(3, 1 << level, -1)
            size, rows = groups.shape[2], np.arange(1 << level)
            keys = groups[np.ptp(groups, axis=2).argmax(axis=0), rows]
            moved = (keys.argpartition(size // 2, axis=1) + size * rows[:, None]).ravel()
            centres, order = centres.take(moved, axis=1), order.take(moved)
        return triangles[order]

    def sides_of(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """1 for boxes [box][axis] in its frame that lie inside, -1 outside, and 0 if in doubt."""
        first, stop = _cells_of(lower), _cells_of(upper) + 1
        touched, inside = (_sum_in(table, first, stop) for table in self._summed_maps)
        return np.where(touched > 0, 0, np.where(inside > 0, 1, -1))

    @functools.cached_property
    def _summed_maps(self) -> tuple[np.ndarray, np.ndarray]:
        """Running sums over the map: of the cells that facets touch, and of the others inside."""
        from scipy.ndimage import label

        touched = self._touched_cells()
        parts, _ = label(~touched)
        numbers, first_cells = np.unique(parts, return_index=True)
        centres = (np.array(np.unravel_index(first_cells, parts.shape)) + 0.5) * 2 / _MAP_CELLS - 1
        is_inside = np.zeros(numbers.max() + 1, bool)
        is_inside[numbers] = self._contains(centres)
        first, second = (
            np.pad(cells.cumsum(0, np.int32).cumsum(1).cumsum(2), (1, 0))
            for cells in (touched, is_inside[parts] & ~touched)
        )
        return first, second

    def _touched_cells(self) -> np.ndarray:
        corners = self.points.astype(np.float32)[self._triangles]
        changes = np.zeros((_MAP_CELLS + 1,) * 3, int)
        while len(corners):
            lower, upper = corners.min(axis=1), corners.max(axis=1)
            is_long = (upper - lower).max(axis=1) > _LONGEST_EDGE * 2 / _MAP_CELLS
            is_long &= is_long.sum() < _MOST_CUT_FACETS
            ends = _cells_of(lower[~is_long] - _PADDING), _cells_of(upper[~is_long] + _PADDING) + 1
            for side in np.ndindex(2, 2, 2):
                cells = [ends[end][:, axis] for axis, end in enumerate(side)]
                flat = np.bincount(np.ravel_multi_index(cells, changes.shape), None, changes.size)
                changes += (-1) ** sum(side) * flat.reshape(changes.shape)
            corners = _bisected(corners[is_long])
        return changes.cumsum(0).cumsum(1).cumsum(2)[:-1, :-1, :-1] > 0

    def _contains(self, points: np.ndarray) -> np.ndarray:
        nodes, facets = self.tables
        zero = np.zeros(points.shape[1])
        ray = LocalRay(points, np.array([zero, zero, zero + 1]), -1 - points[2], 1 - points[2])
        with masked_arithmetic():
            table = Solids(facet_nodes=nodes, facets=facets)
            return side_of_mesh(table, zero.astype(int), ray, zero)[0]


def joined_tables(surfaces: list[Surface]) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The nodes and the facets of several surfaces, and the root of each."""
    all_nodes, roots, first_leaf = [], [0], 0
    for surface in surfaces:
        nodes = surface.tables[0].copy()
        child, following = nodes[:, 0, 3], nodes[:, 1, 3]
        child += np.where(child > 0, roots[-1], -first_leaf)
        following += np.where(following >= 0, roots[-1], 0)
        all_nodes.append(nodes)
        roots.append(roots[-1] + len(nodes))
        first_leaf += len(surface.tables[1]) // FACETS_PER_LEAF
    facets = [surface.tables[1] for surface in surfaces]
    return np.concatenate(all_nodes), np.concatenate(facets) if facets[1:] else facets[0], roots


def _nodes(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A complete tree over leaves with these boxes. Node n has the children 2n + 1 and 2n + 2."""
    leaves = len(lower)
    nodes = np.empty((2 * leaves - 1, 2, 4), np.float32)
    while True:
        nodes[len(lower) - 1 : 2 * len(lower) - 1, :, :3] = np.stack([lower, upper], axis=1)
        if len(lower) == 1:
            break
        lower, upper = np.minimum(lower[::2], lower[1::2]), np.maximum(upper[::2], upper[1::2])
    numbers = np.arange(len(nodes))
    nodes[:, 0, 3] = np.where(numbers < leaves - 1, 2 * numbers + 1, leaves - 1 - numbers)
    # Counted from 1, the node that follows is the next number without its trailing zero bits.
    following = (numbers + 2) // ((numbers + 2) & -(numbers + 2))
    nodes[:, 1, 3] = np.where(following > 1, following - 1, -1)
    return nodes


def _bisected(corners: np.ndarray) -> np.ndarray:
    """Cut each triangle in two at the middle of its longest edge."""
    longest = ((corners - np.roll(corners, -1, axis=1)) ** 2).sum(axis=2).argmax(axis=1)
    a, b, c = (corners[np.arange(len(corners)), (longest + turn) % 3] for turn in range(3))
    middle = (a + b) / 2
    return np.concatenate([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])


def _cells_of(points: np.ndarray) -> np.ndarray:
    return ((points + 1) * (_MAP_CELLS / 2)).clip(0, _MAP_CELLS - 1).astype(int)


def _sum_in(running: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    total = np.zeros(len(first), int)
    for side in np.ndindex(2, 2, 2):
        corner = tuple((stop, first)[end][:, axis] for axis, end in enumerate(side))
        total += (-1) ** sum(side) * running[corner]
    return total
