"""The tree and the shapes in the layout of the kernels' struct Solids."""

from typing import Any

import numpy as np

from gpumc._base.errors import InputError
from gpumc._kernel.abi import NO_SOLID
from gpumc._solids.bodies import Bodies
from gpumc._solids.surface import joined_tables
from gpumc._solids.tree import LEAF, Tree

_LARGEST_INDEX = 1 << 24  # that a float holds exactly


def shape_tables(bodies: Bodies) -> dict[str, Any]:
    """The fields that are the same in any frame."""
    shapes = np.concatenate([bodies.matrices, bodies.quadrics[..., None]], axis=2)
    surfaces = list({id(s.surface): s.surface for s in bodies.shapes if s.surface}.values())
    if not surfaces:
        return {"shapes": shapes}
    nodes, facets, roots = joined_tables(surfaces)
    for row, shape in zip(shapes, bodies.shapes, strict=True):
        if shape.surface:
            row[:2, 3] = -1, roots[surfaces.index(shape.surface)]
    return {"shapes": shapes, "facet_nodes": nodes, "facets": facets}


def tree_tables(
    bodies: Bodies, tree: Tree, owners: np.ndarray, corner: Any, unit: Any, dtype: type
) -> dict[str, Any]:
    """The fields in a frame with its origin at `corner`, and steps of `unit` cm by axis.

    `owners` is the number by which each copy is reported, and `dtype` the precision of origins.
    """
    corner, unit, lists = np.asarray(corner, float), np.asarray(unit, float), tree.lists
    if max(len(lists.entry), len(tree.axis)) > _LARGEST_INDEX:
        raise InputError(
            f"the solids overlap too much: their tree lists {len(lists.entry):,} shapes, and the "
            f"limit is {_LARGEST_INDEX:,}"
        )
    boxes = np.zeros((len(tree.axis), 2, 4))
    boxes[..., :3] = (tree.boxes - corner) / unit
    across, stops = np.minimum(tree.axis, 2), np.cumsum(lists.lengths)
    beneath = np.where(lists.beneath >= 0, owners[lists.beneath], NO_SOLID)
    as_leaf = [tree.axis, stops - lists.lengths, stops - 1, beneath]
    as_cut = [tree.axis, (tree.plane - corner[across]) / unit[across], tree.child, beneath]

    # There is always one entry, since masked lanes read the first.
    entries = np.zeros((max(len(lists.entry), 1), 2, 4))
    listed = entries[: len(lists.entry)]
    origins = (bodies.entry_origin[lists.entry] - corner) / unit
    listed[:, 0, :3] = origins.astype(dtype)
    listed[:, 1, :3] = (origins - listed[:, 0, :3]) * unit
    listed[:, 0, 3] = bodies.entry_shape[lists.entry]
    listed[:, 1, 3] = 4 * owners[bodies.entry_copy[lists.entry]] + bodies.entry_is_hole[lists.entry]
    listed[:, 1, 3] += 2 * lists.ends_of_copies(bodies)
    lower, upper = boxes[0, :, :3]
    return {
        "nodes": np.where(tree.axis == LEAF, as_leaf, as_cut).T,
        "boxes": boxes,
        "starts": tree.starts,
        "entries": entries,
        "start_shape": tree.starts.shape,
        "starts_per_voxel": tuple(tree.starts.shape / (upper - lower)),
        "lower": tuple(lower),
        "upper": tuple(upper),
        "cm_per_voxel": tuple(unit),
    }
