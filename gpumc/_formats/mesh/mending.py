"""Make a closed surface of a mesh where there is only one way to, and else say where it fails."""

import warnings
from collections.abc import Callable

import numpy as np

from gpumc._base.errors import GpumcWarning, InputError
from gpumc._base.types import ArrayLike
from gpumc._formats.mesh.edges import Edges
from gpumc._formats.mesh.facing import against_neighbours, face_outward, turned
from gpumc._formats.mesh.holes import edge_at, fill_holes
from gpumc._formats.mesh.limits import require_size
from gpumc._formats.mesh.seams import join_near_vertices, split_at_junctions, without_repeats
from gpumc._formats.mesh.welding import checked_arrays, place, weld
from gpumc._formats.notes import FileNote, counted


def closed_surface(
    vertices: ArrayLike,
    triangles: ArrayLike,
    name: str,
    note: Callable[[FileNote], object] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The mesh as a closed surface: float64 vertices [n, 3] and int32 triangles [m, 3].

    No two vertices are equal, every side is matched by its reverse, and triangles run
    counter-clockwise seen from outside the material. A point is inside where the winding number is
    positive, so parts that overlap are a union, and the shell of a cavity faces into it. A mesh
    that this function gave comes back unchanged.

    `name` begins each error. `note` is told of each repair, which is else raised as a warning.
    """

    def warn(repair: FileNote) -> None:
        warnings.warn(f"{name}: {repair.text}", GpumcWarning, stacklevel=2)

    tell = note or warn
    points, corners = weld(*checked_arrays(vertices, triangles, name))
    _require_triangles(corners, name)
    edges = Edges(corners)
    is_doubled = bool((edges.counts > 2).all())
    if is_doubled or len(edges.rim()):
        corners = _without_gaps(points, corners, tell)
        _require_triangles(corners, name)
        edges = Edges(corners)

    backward = against_neighbours(points, edges, name)
    if backward.any():
        tell(FileNote(f"{counted(backward.sum(), 'triangle')} of a mesh had to be turned"))
        corners = turned(corners, backward)
        edges = Edges(corners)
    if len(edges.rim()):
        corners, holes = fill_holes(points, corners, edges, name)
        if holes:
            text = f"filled {counted(len(holes), 'hole')} in a mesh, as at {place(holes[0])}"
            tell(FileNote(text, warning=True))
        edges = Edges(corners)
    if len(unmatched := edges.unmatched()):
        raise InputError(
            f"{name}: the parts that meet at {edge_at(points, edges, unmatched[0])} disagree on "
            "which side is outside; unite them in the CAD program"
        )
    require_size(len(points), len(corners), name)

    doubtful = np.pad(backward, (0, len(corners) - len(backward)))
    corners = face_outward(points, corners, edges.shells(), doubtful, name, tell)
    return weld(points, corners)


def _require_triangles(triangles: np.ndarray, name: str) -> None:
    if not len(triangles):
        raise InputError(f"{name}: has no triangle with three distinct corners")


def _without_gaps(
    vertices: np.ndarray, triangles: np.ndarray, tell: Callable[[FileNote], object]
) -> np.ndarray:
    """The repairs that move no surface by more than the rounding of its coordinates."""
    single = without_repeats(triangles)
    if repeats := len(triangles) - len(single):
        tell(FileNote(f"dropped {counted(repeats, 'repeated triangle')} of a mesh"))
    joined = join_near_vertices(vertices, single)
    if len(joined) and len(Edges(joined).rim()):
        joined = split_at_junctions(vertices, joined)
    if not np.array_equal(joined, single):
        tell(FileNote("closed seams in a mesh that were no wider than its rounding"))
    return joined
