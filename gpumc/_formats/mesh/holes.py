"""Fill the holes of a mesh whose filling leaves no real choice, and refuse the others."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.mesh.edges import Edges, area_vectors, lengths
from gpumc._formats.mesh.welding import place

_MOST_OPEN_EDGES = 30_000
_LARGEST_HOLE = 0.01  # of the area of the surface that it is in
_LEAST_COSINE = np.cos(np.radians(20))  # between a hole and the triangles around it
_REMEDY = "close it in the CAD program, and give every sheet a thickness"


def fill_holes(
    vertices: np.ndarray, triangles: np.ndarray, edges: Edges, name: str
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The triangles with those that fill the holes, and the centre of each hole.

    A hole is filled if it is one missing triangle, or if it is small and the surface runs smoothly
    across it. The open end of a tube or a box is neither: it may be meant as a thin wall.
    """
    rim, loose = edges.rim(), edges.loose()
    if len(branches := np.setdiff1d(rim, loose)):
        raise InputError(
            f"{name}: an odd number of triangles meet at {edge_at(vertices, edges, branches[0])}, "
            "so it has no one inside; remove the inner wall or the stray face there"
        )
    if len(rim) > _MOST_OPEN_EDGES:
        raise InputError(
            f"{name}: is open along {len(rim):,} edges, such as "
            f"{edge_at(vertices, edges, rim[0])}; {_REMEDY}"
        )
    normals = area_vectors(vertices, triangles)
    areas, patches = lengths(normals), edges.patches()
    patch_areas = np.bincount(patches, areas)
    fans, centres = [], []
    for loop in _loops(edges, loose):
        ring, around = edges.tails[loop], np.array(loop) // 3
        fan = np.stack([np.full(len(ring) - 2, ring[0]), ring[2:], ring[1:-1]], axis=1)
        normal = area_vectors(vertices, fan).sum(axis=0)
        area, points = lengths(normal), vertices[ring]
        is_smooth = (normals[around] @ normal >= _LEAST_COSINE * areas[around] * area).all()
        is_small = 0 < area <= _LARGEST_HOLE * patch_areas[patches[around[0]]]
        is_triangle = len(ring) == 3 and len(set(around)) == 3
        if not (is_triangle or (is_small and is_smooth)):
            raise InputError(
                f"{name}: is open: {len(ring):,} edges surround a hole about "
                f"{place(points.mean(axis=0))}, {lengths(np.ptp(points, axis=0)):.3g} across, "
                f"such as {edge_at(vertices, edges, loop[0])}; {_REMEDY}"
            )
        fans.append(fan)
        centres.append(points.mean(axis=0))
    return np.concatenate([triangles, *fans], dtype=np.int32), centres


def edge_at(vertices: np.ndarray, edges: Edges, side: int) -> str:
    tail, head = vertices[[edges.tails[side], edges.heads[side]]]
    return f"the edge from {place(tail)} to {place(head)}"


def _loops(edges: Edges, sides: np.ndarray) -> Iterator[list[int]]:
    """Chain the sides into loops, none of which passes a vertex twice."""
    leaving = defaultdict(list)
    for side in sides.tolist():
        leaving[int(edges.tails[side])].append(side)
    for start in list(leaving):
        path: list[int] = []
        vertex, seen = start, {}
        while leaving[vertex]:
            seen[vertex] = len(path)
            path.append(leaving[vertex].pop())
            vertex = int(edges.heads[path[-1]])
            if vertex in seen:
                loop, path = path[seen[vertex] :], path[: seen[vertex]]
                for side in loop:
                    del seen[int(edges.tails[side])]
                yield loop
