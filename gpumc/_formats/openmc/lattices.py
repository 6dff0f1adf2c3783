"""Where the elements of a rectangular or a hexagonal lattice lie, and what fills each."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gpumc._base.limits import MAX_SOLID_SHAPES
from gpumc._formats.openmc.nodes import Node
from gpumc._formats.openmc.regions import Combination, Side

_NONE = -1
_OVERHANG = 1e-9  # of a pitch: an element that reaches less far into a box is not in it


class Tiling(NamedTuple):
    """The elements that meet a box. A universe has its origin at the centre of its element."""

    centres: np.ndarray  # [element][axis], cm
    universes: np.ndarray  # [element]
    box: np.ndarray  # around one element, from its centre
    walls: Combination  # of an element that does not fill that box


def tiling_of(lattice: Node, box: np.ndarray) -> Tiling:
    if lattice.numbers("pitch").min(initial=1) <= 0:
        raise lattice.error("its pitch must be positive")
    tiling = (_hexagons if lattice.tag == "hex_lattice" else _rectangles)(lattice, box)
    universes = tiling.universes
    if lattice.has("outer"):
        universes = np.where(universes == _NONE, lattice.integer("outer"), universes)
    is_filled = universes != _NONE
    return tiling._replace(centres=tiling.centres[is_filled], universes=universes[is_filled])


def _rectangles(lattice: Node, box: np.ndarray) -> Tiling:
    shape = lattice.integers("dimension", 2, 3)
    axes = len(shape)
    pitch, corner = lattice.numbers("pitch", axes), lattice.numbers("lower_left", axes)
    # The file has the rows of each layer as on a page, with the highest y first.
    listed = lattice.integers("universes", math.prod(shape.tolist()))
    grid = np.flip(listed.reshape(shape[::-1]).T, axis=1)
    index = _indices(lattice, (box[:, :axes] - corner) / pitch, np.array([0 * shape, shape]))
    is_inner = ((index >= 0) & (index < shape)).all(axis=1)
    universes = np.full(len(index), _NONE)
    universes[is_inner] = grid[tuple(index[is_inner].T)]
    centres, element = np.zeros((len(index), 3)), box.copy()
    centres[:, :axes], element[:, :axes] = corner + (index + 0.5) * pitch, [-pitch / 2, pitch / 2]
    return Tiling(centres, universes, element, Combination(False, ()))


def _hexagons(lattice: Node, box: np.ndarray) -> Tiling:
    rings, axes = lattice.integer("n_rings"), 2 + lattice.has("n_axial")
    layers = lattice.integer("n_axial", 1)
    pitch, centre = lattice.numbers("pitch", axes - 1), lattice.numbers("center", axes)
    listed = lattice.integers("universes", layers * (3 * rings * (rings - 1) + 1))
    if (orientation := lattice.word("orientation", "y")) not in ("x", "y"):
        raise lattice.error(f"its orientation must be x or y, got {orientation!r:.20}")
    angles = np.radians([0, 60, 120]) + np.radians(30) * (orientation == "y")
    normals = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(3)]).round(15)
    steps = np.array([*normals[:2] * pitch[0], [0, 0, pitch[-1]]])[:axes, :axes]

    # The file has each layer as on a page: by falling y, and then by rising x.
    plane = np.array(list(itertools.product(range(1 - rings, rings), repeat=2))).reshape(-1, 2)
    plane = plane[abs(plane.sum(axis=1)) < rings]
    x, y = (plane @ normals[:2, :2]).round(9).T
    grid = np.full((2 * rings - 1, 2 * rings - 1, layers), _NONE)
    grid[tuple(plane[np.lexsort((x, -y))].T + rings - 1)] = listed.reshape(layers, -1).T

    first = centre - np.array([rings - 1, rings - 1, (layers - 1) / 2])[:axes] @ steps
    corners = np.array(list(itertools.product(*box.T[:axes])))
    places = (corners - first) @ np.linalg.inv(steps) + 0.5
    margin = np.array([1, 1, 0])[:axes]
    span = np.array([places.min(axis=0) - margin, places.max(axis=0) + margin])
    shape = np.array(grid.shape[:axes])
    index = _indices(lattice, span, np.array([0 * shape, shape]))
    is_inner = ((index >= 0) & (index < shape)).all(axis=1)
    universes = np.full(len(index), _NONE)
    universes[is_inner] = grid.reshape(shape)[tuple(index[is_inner].T)]
    centres, element = np.zeros((len(index), 3)), box.copy()
    half = np.array([0.6 * pitch[0], 0.6 * pitch[0], pitch[-1] / 2])[:axes]
    centres[:, :axes], element[:, :axes] = first + index @ steps, [-half, half]
    walls = (Side("plane", way * pitch[0] / 2, way) for way in (*normals, *-normals))
    return Tiling(centres, universes, element, Combination(False, tuple(walls)))


def _indices(lattice: Node, span: np.ndarray, own: np.ndarray) -> np.ndarray:
    """All whole indices within a span. Only an outer universe fills those beyond its `own`."""
    span = span if lattice.has("outer") else span.clip(*own)
    first, stop = np.floor(span[0] + _OVERHANG), np.ceil(span[1] - _OVERHANG)
    if (counts := np.maximum(stop - first, 0)).prod() > MAX_SOLID_SHAPES:
        raise lattice.error(
            f"it takes more than {MAX_SOLID_SHAPES:,} elements to fill its cell, which is the limit"
        )
    return np.indices(counts.astype(int)).reshape(len(counts), -1).T + first.astype(int)
