"""The tree and the shapes in the layout of the kernels' struct Solids."""

from typing import Any, NamedTuple

import numpy as np

from gpumc._base.errors import InputError
from gpumc._kernel.abi import NO_SOLID, SOLID_STEPS
from gpumc._kernel.array.core.vec3 import FAR
from gpumc._solids.bodies import Bodies
from gpumc._solids.starts import Starts
from gpumc._solids.surface import joined_tables
from gpumc._solids.tree import LEAF, Tree

_MOST_ENTRIES = 1 << 23  # in all leaves, and the most nodes. A float holds such numbers exactly.


class Frame(NamedTuple):
    corner: np.ndarray  # cm
    unit: np.ndarray  # cm, by axis
    dtype: type


class ShapeTables(NamedTuple):
    """These are the same in any frame."""

    shapes: np.ndarray
    facet_nodes: np.ndarray | None = None
    facets: np.ndarray | None = None

    @classmethod
    def of(cls, bodies: Bodies) -> "ShapeTables":
        shapes = np.concatenate([bodies.matrices, bodies.quadrics[..., None]], axis=2)
        surfaces = list({id(s.surface): s.surface for s in bodies.shapes if s.surface}.values())
        if not surfaces:
            return cls(shapes)
        nodes, facets, roots = joined_tables(surfaces)
        for row, shape in zip(shapes, bodies.shapes, strict=True):
            if shape.surface:
                row[:2, 3] = -1, roots[surfaces.index(shape.surface)]
        return cls(shapes, nodes, facets)


def solid_fields(
    bodies: Bodies,
    tree: Tree,
    starts: Starts,
    shapes: ShapeTables,
    frame: Frame,
    owners: np.ndarray,
    reaches: np.ndarray,
) -> dict[str, Any]:
    """By copy, `owners` is the number by which it is reported, and `reaches` its reach in cm."""
    if (count := max(len(tree.lists.entry), len(tree.axis))) > _MOST_ENTRIES:
        raise InputError(
            f"the solids overlap too much: their tree has {count:,} entries, and the limit is "
            f"{_MOST_ENTRIES:,}"
        )
    corner, unit = frame.corner[:, None, None], frame.unit[:, None, None]
    lower, upper = (tree.boxes[0] - frame.corner) / frame.unit
    return {
        "nodes": _nodes(bodies, tree, frame, owners, reaches),
        "steps": np.dstack([starts.before, ((starts.planes - corner) / unit).clip(max=FAR)]),
        "starts": starts.nodes,
        "entries": _entries(bodies, tree, shapes.shapes, frame, owners),
        "facet_nodes": shapes.facet_nodes,
        "facets": shapes.facets,
        "start_shape": starts.nodes.shape,
        "steps_per_voxel": tuple(SOLID_STEPS / (upper - lower)),
        "lower": tuple(lower),
        "upper": tuple(upper),
        "cm_per_voxel": tuple(frame.unit),
        "reach": reaches.min(),
    }


def _nodes(
    bodies: Bodies, tree: Tree, frame: Frame, owners: np.ndarray, reaches: np.ndarray
) -> np.ndarray:
    lists, across = tree.lists, np.minimum(tree.axis, 2)
    stops, beneath = np.cumsum(lists.lengths), np.append(owners, NO_SOLID)[lists.beneath]
    plane = (tree.plane - frame.corner[across]) / frame.unit[across]
    nodes = np.zeros((len(tree.axis), 3, 4))
    as_leaf = [tree.axis, stops - lists.lengths, stops - 1, beneath]
    nodes[:, 0] = np.where(tree.axis == LEAF, as_leaf, [tree.axis, plane, tree.child, beneath]).T
    nodes[:, 1:, :3] = (tree.boxes - frame.corner) / frame.unit
    nodes[:, 1, 3] = 2 * FAR
    np.minimum.at(nodes[:, 1, 3], lists.box, reaches[bodies.entry_copy[lists.entry]])
    return nodes


def _entries(
    bodies: Bodies, tree: Tree, shapes: np.ndarray, frame: Frame, owners: np.ndarray
) -> np.ndarray:
    """There is always one, since masked lanes read the first."""
    listed = tree.lists.entry
    entries: np.ndarray = np.zeros((max(len(listed), 1), 5, 4), frame.dtype)
    own = entries[: len(listed)]
    own[:, 0, :3] = origins = (bodies.entry_origin[listed] - frame.corner) / frame.unit
    own[:, 1, :3] = (origins - own[:, 0, :3]) * frame.unit
    own[:, 1, 3] = 4 * owners[bodies.entry_copy[listed]] + bodies.entry_is_hole[listed]
    own[:, 1, 3] += 2 * tree.lists.ends_of_copies(bodies)
    own[:, 2:] = shapes.astype(frame.dtype)[bodies.entry_shape[listed]]
    return entries
