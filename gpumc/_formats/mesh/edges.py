"""Which triangles of a mesh meet at each edge."""

import numpy as np


class Edges:
    """The sides of all triangles, grouped by edge.

    Side 3t + k of triangle t runs from its corner k to the next, that is from `tails` to `heads`.
    `sides` lists them edge by edge; an edge has `counts` of them, from `starts` on.
    """

    def __init__(self, triangles: np.ndarray) -> None:
        self.tails, self.heads = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
        keys = np.minimum(self.tails, self.heads).astype(np.int64) << 32
        keys |= np.maximum(self.tails, self.heads)
        self.sides = np.argsort(keys).astype(np.int32)
        self.starts = np.flatnonzero(np.diff(keys[self.sides], prepend=-1)).astype(np.int32)
        self.counts = np.diff(self.starts, append=np.int32(len(keys)))
        self.senses = np.where(self.tails < self.heads, np.int8(1), np.int8(-1))

    def rim(self) -> np.ndarray:
        """One side of each edge at which an odd number of triangles meet."""
        return np.sort(self.sides[self.starts[self.counts % 2 == 1]])

    def loose(self) -> np.ndarray:
        """The sides that meet no other."""
        return np.sort(self.sides[self.starts[self.counts == 1]])

    def unmatched(self) -> np.ndarray:
        """One side of each edge that is run along more often one way than the other."""
        net = np.add.reduceat(self.senses[self.sides], self.starts, dtype=np.int32)
        return np.sort(self.sides[self.starts[net != 0]])

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The two sides of each edge that has just two."""
        starts = self.starts[self.counts == 2]
        return self.sides[starts], self.sides[starts + 1]

    def patches(self) -> np.ndarray:
        """A label for each triangle, shared by those that such edges connect."""
        first, second = self.pairs()
        return components(len(self.tails) // 3, first // 3, second // 3)

    def shells(self) -> np.ndarray:
        """A label for each triangle of a closed mesh, shared by those of one closed surface.

        A patch that is closed by itself is a shell, even if it touches another along an edge. The
        other patches are joined where they meet.
        """
        patches = self.patches()
        crowded = np.repeat(self.counts > 2, self.counts)
        if not crowded.any():
            return patches
        count = int(patches.max()) + 1
        sides, edge = self.sides[crowded], np.repeat(self.starts, self.counts)[crowded]
        meetings, index = np.unique(
            edge.astype(np.int64) * count + patches[sides // 3], return_inverse=True
        )
        edge, patch = np.divmod(meetings[np.bincount(index, self.senses[sides]) != 0], count)
        same = edge[1:] == edge[:-1]
        return components(count, patch[1:][same], patch[:-1][same])[patches]


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label from 0 up for each of `count` nodes, shared by those that the links connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def area_vectors(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Each triangle's area times its normal."""
    a, b, c = (vertices.take(corner, axis=0) for corner in triangles.T)
    return np.cross(b - a, c - a) / 2


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths laid end to end, each item's run and its place in that run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
