"""The tables of a shortcut to the solid at a point, for lattices of pins or balls.

In most cells of a fine grid, the only surfaces are a few concentric ones. The solid then
depends on the distance from their centre alone. See kernels/geometry/rings.h.
"""

from typing import Any

import numpy as np

from gpumc._kernel.abi import NO_SOLID
from gpumc._solids.bodies import Bodies

_SURFACES = 3  # in one cell: those of fuel, gap and cladding
_BEYOND = 1e30  # This stands for a surface that a cell lacks.
_CELLS_ACROSS = 7  # a typical copy, so that a cell seldom meets two of them
_MOST_CELLS = 1 << 19
_MOST_PAIRS = 1 << 22  # of a cell and an entry that may meet it
# With fewer cells served, most vectors would have to search the tree as well.
_FEWEST_SERVED = 0.9
_PADDING = 1e-3  # of a cell, since rounding may put a point in the wrong one
_SAME = 1e-9


def ring_tables(bodies: Bodies, bounds: np.ndarray, corner: Any, unit: Any) -> dict[str, Any]:
    """The fields of the struct Solids, in a frame as for `tree_tables`. There may be none."""
    extent, typical = np.ptp(bounds, axis=0), np.median(np.ptp(bodies.copy_box, axis=1), axis=0)
    shape = np.where(2 * typical < extent, np.ceil(_CELLS_ACROSS * extent / typical), 1)
    if not 1 < (cells := int(shape.prod())) <= _MOST_CELLS:
        return {}
    if (pairs := _pairs(bodies, bounds, shape.astype(int))) is None:
        return {}
    cell, entry, boxes = pairs
    side = bodies.sides_of(entry, boxes)
    kept = _visible(bodies, cell, entry, side, cells)
    cell, entry, boxes, side = cell[kept], entry[kept], boxes[kept], side[kept]

    cuts = side == 0
    is_served, records, rank = _surfaces(bodies, cell[cuts], entry[cuts], boxes[cuts], cells)
    if is_served.mean() < _FEWEST_SERVED:
        return {}
    solids = np.empty((cells, _SURFACES + 1))
    inside = side > 0
    for ring in range(_SURFACES + 1):
        inside[cuts] = rank >= ring
        first = _first_copy(bodies, cell, entry, inside != bodies.entry_is_hole[entry], cells)
        solids[:, ring] = np.append(bodies.copy_solid, NO_SOLID)[first]
    records[:, :3] = (records[:, :3] - corner) / unit
    records[:, 4:7] *= np.square(unit)
    served = np.ascontiguousarray(np.column_stack([records, solids])[is_served], np.float32)
    keys = served.view(f"V{served[0].nbytes}").ravel()
    _, firsts, index = np.unique(keys, return_index=True, return_inverse=True)
    of_cells = np.full(cells, -1)
    of_cells[is_served] = index
    grid = {"ring_shape": tuple(shape), "ring_cells_per_voxel": tuple(shape / extent * unit)}
    return grid | {"cell_rings": of_cells, "rings": served[firsts]}


def _pairs(
    bodies: Bodies, bounds: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Each entry with each cell that its copy's box meets, and that cell's box."""
    lower, upper = bounds
    size = (upper - lower) / shape
    places = (bodies.copy_box[bodies.entry_copy] - lower) / size + [[-_PADDING], [_PADDING]]
    first, last = np.moveaxis(np.clip(places, 0, shape - 1).astype(int), 1, 0)
    spans = last - first + 1
    if (counts := spans.prod(axis=1)).sum() > _MOST_PAIRS:
        return None
    entry = np.repeat(np.arange(len(counts)), counts)
    serial = np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry]
    index = first[entry]
    for axis in range(3):
        serial, step = np.divmod(serial, spans[entry, axis])
        index[:, axis] += step
    boxes = lower + (index[:, None] + [[-_PADDING], [1 + _PADDING]]) * size
    return np.ravel_multi_index(tuple(index.T), tuple(shape)), entry, boxes.clip(*bodies.world)


def _all_in_copy(bodies: Bodies, cell: np.ndarray, entry: np.ndarray, holds: np.ndarray) -> Any:
    """For each pair, whether `holds` is true of all the entries of its copy in its cell."""
    keys = cell * len(bodies.copy_solid) + bodies.entry_copy[entry]
    return ~np.isin(keys, keys[~holds])


def _first_copy(
    bodies: Bodies, cell: np.ndarray, entry: np.ndarray, holds: np.ndarray, cells: int
) -> np.ndarray:
    """By cell, the first copy all of whose entries hold, or else the number of copies."""
    whole = _all_in_copy(bodies, cell, entry, holds)
    first = np.full(cells, len(bodies.copy_solid))
    np.minimum.at(first, cell[whole], bodies.entry_copy[entry[whole]])
    return first


def _visible(
    bodies: Bodies, cell: np.ndarray, entry: np.ndarray, side: np.ndarray, cells: int
) -> np.ndarray:
    """The pairs whose copy may reach into the cell, and lies under none that fills it."""
    signs = np.where(bodies.entry_is_hole[entry], -side, side)
    filling = _first_copy(bodies, cell, entry, signs > 0, cells)
    return _all_in_copy(bodies, cell, entry, signs >= 0) & (
        bodies.entry_copy[entry] <= filling[cell]
    )


def _surfaces(
    bodies: Bodies, cell: np.ndarray, entry: np.ndarray, boxes: np.ndarray, cells: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which cells the shortcut serves, their first eight floats in cm, and each surface's rank."""
    shape = bodies.entry_shape[entry]
    scales, is_round = (each[shape] for each in _inverse_square_radii(bodies))
    # A cylinder's flat ends must lie outside the cell.
    own, is_open = bodies.entry_box[entry], scales == 0
    covers = (own[:, 0] <= boxes[:, 0] + bodies.slack) & (own[:, 1] >= boxes[:, 1] - bodies.slack)
    is_round &= (covers | ~is_open).all(axis=1)
    centres, tightness = np.where(is_open, 0, bodies.entry_origin[entry]), scales.sum(axis=1)

    order = np.lexsort((-tightness, cell))
    is_first = np.diff(cell[order], prepend=-1) != 0
    is_wider = np.diff(np.log(tightness[order]), prepend=0) < -_SAME
    first = np.maximum.accumulate(np.where(is_first, np.arange(len(order)), 0))
    steps = np.cumsum(is_wider & ~is_first)
    rank, innermost = np.empty_like(order), np.empty_like(order)
    rank[order], innermost[order] = steps - steps[first], order[first]

    square = tightness[innermost] / tightness  # of a surface's size, over that of the innermost
    is_alike = np.isclose(scales * square[:, None], scales[innermost], _SAME, 0).all(axis=1)
    is_alike &= (abs(centres - centres[innermost]) <= bodies.slack).all(axis=1)
    is_served = np.ones(cells, bool)
    is_served[cell[~(is_round & is_alike & (rank < _SURFACES))]] = False
    records = np.tile([0, 0, 0, _BEYOND], (cells, 2))
    records[cell, :3], records[cell, 4:7] = centres[innermost], scales[innermost]
    for outer, column in (1, 3), (2, 7):
        records[cell[rank == outer], column] = square[rank == outer]
    return is_served, records, rank


def _inverse_square_radii(bodies: Bodies) -> tuple[np.ndarray, np.ndarray]:
    """By shape and axis; and whether a shape is a cylinder or an ellipsoid along the axes."""
    w, r, s = bodies.quadrics.T
    signature = np.column_stack([np.ones((len(w), 2)), w])
    forms = np.einsum("nki,nk,nkj->nij", bodies.matrices, signature, bodies.matrices)
    scales = np.einsum("nii->ni", forms)
    floor = _SAME**2 * scales.max(axis=1, keepdims=True)
    is_upright = (abs(forms - scales[:, None] * np.eye(3)).max(axis=1) <= floor).all(axis=1)
    return np.where(scales > floor, scales, 0), is_upright & (r == 1) & (s == 0)
