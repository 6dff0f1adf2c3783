"""A source that lies in a solid."""

from typing import NamedTuple

import numpy as np
from pydantic import PrivateAttr

from gpumc._base.errors import InputError
from gpumc._model.base import Model, constructor, nearest
from gpumc._model.geometry import Geometry
from gpumc._model.solids.overlay import Overlay
from gpumc._solids.cover import CUT, owners_of

_MOST_CELLS = 1 << 21
_GOOD_YIELD, _LEAST_YIELD = 0.4, 1e-4  # of the positions that are drawn in the cells


class Cells(NamedTuple):
    """Equal boxes that cover all that shows of a solid."""

    solid: int
    box: np.ndarray  # [lower, upper][axis], cm
    is_active: np.ndarray  # [x, y, z]


class InSolid(Model):
    """A source position that is even in the visible volume of a solid, over all its copies.

    Parameters
    ----------
    solid : str
        The solid's `name`.

    Examples
    --------
    >>> gpumc.Source(gpumc.InSolid("core"), energy={"nuclide": "Ir-192"}).position
    InSolid(solid='core')
    """

    solid: str

    # A problem sets this.
    _cells: Cells = PrivateAttr()

    @constructor
    def __init__(self, solid: str) -> None: ...

    def _on(self, geometry: Geometry) -> "InSolid":
        names = geometry.solid_names
        if self.solid not in names:
            raise InputError(f"there is no solid {self.solid!r}; {nearest(self.solid, names)}")
        if names.count(self.solid) > 1:
            raise InputError(f"{names.count(self.solid)} solids have the name {self.solid!r}")
        known: dict[str, Cells] = geometry._derived(_KnownCells, _KnownCells)
        if self.solid not in known:
            known[self.solid] = _cells_over(geometry._overlay, names.index(self.solid))
        placed = InSolid(self.solid)
        placed._cells = known[self.solid]
        return placed


class _KnownCells(dict[str, Cells]):
    """By the solid's name."""


def _cells_over(overlay: Overlay, solid: int) -> Cells:
    """Cells are made smaller until few of the positions drawn in them miss the solid."""
    box, volume = overlay.bodies.box_of(solid), overlay.rough_volumes.visible[solid]
    if box is None or not volume:
        raise InputError(f"nothing of {overlay.names[solid]!r} shows, so it cannot emit")
    widths, shape = np.ptp(box, axis=0), np.ones(3, int)
    is_active = np.ones(shape, bool)
    while (share := volume / (widths.prod() * is_active.mean())) < _GOOD_YIELD:
        if 8 * shape.prod() > _MOST_CELLS:
            break
        for _ in range(3):
            shape[(widths / shape).argmax()] *= 2
        edges = list(map(np.linspace, box[0], box[1], shape + 1))
        owners = owners_of(overlay.bodies, edges, only=solid)
        is_active = np.zeros(shape, bool)
        is_active[owners.window] = (owners.solid == solid) | (owners.solid == CUT)
    if share < _LEAST_YIELD:
        raise InputError(
            f"{overlay.names[solid]!r} is too thin for its extent: only {share:.1g} of the "
            "positions tried would lie in it. Cut it into several solids, each with a source"
        )
    return Cells(solid, box, is_active)
