"""The region within a model's boundary conditions, and the box that gpumc puts around it."""

from dataclasses import dataclass

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.openmc.pieces import SLACK, Piece, carve, hull_of
from gpumc._formats.openmc.regions import Combination, Side, holds, sides_of
from gpumc._formats.openmc.universes import Universes

ENDLESS = 1e7  # cm. An axis that reaches this far both ways has no boundary.

_MIRRORS = "reflective", "reflect", "reflecting"
# Fewer points are checked if their number times that of the sides would pass the last of these.
_MOST_POINTS, _FEWEST_POINTS, _MOST_TESTS = 20_000, 500, 10**7
_IRRATIONAL = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])


@dataclass(frozen=True, eq=False)
class Boundary:
    region: Combination  # the intersection of the inner sides of the boundary's surfaces
    extent: np.ndarray  # [lower, upper][axis]: the box around it, which may reach ±ENDLESS
    is_mirror: np.ndarray  # [lower, upper][axis]
    is_box: bool

    @property
    def is_endless(self) -> np.ndarray:
        return self.extent[1] >= ENDLESS

    @property
    def world(self) -> np.ndarray:
        """An endless axis becomes 1 cm between two mirrors."""
        return np.where(self.is_endless, [[-0.5], [0.5]], self.extent)

    @property
    def allows_return(self) -> bool:
        """Whether a particle that has left might come back, directly or through a mirror."""
        for side in sides_of(self.region):
            if not side.is_inside:
                return True
            for end, axis in zip(*np.nonzero(self.is_mirror), strict=True):
                is_face = side.kind == "plane" and side.along is not None
                is_halved = side.kind == "round" and not side.axis[axis]
                is_halved &= bool(abs(side.point[axis] - self.extent[end, axis]) <= SLACK)
                if not (is_face or is_halved or side.is_constant_along(axis)):
                    return True
        return False

    def holds_box(self, box: np.ndarray) -> bool:
        """Whether a box lies inside, but for what lies behind mirrors. In doubt it does not."""
        box = np.where(self.is_mirror, box.clip(*self.world), box)
        piece = Piece("", box + np.array([[-SLACK], [SLACK]]) * (np.ptp(box, axis=0) <= SLACK))
        return all(piece.verdicts(side)[0] > 0 for side in sides_of(self.region))


def boundary_of(universes: Universes) -> Boundary:
    conditions = {
        number: condition
        for number, surface in universes.surfaces.items()
        if (condition := surface.word("boundary", "transmission")) not in ("", "transmission")
    }
    sides = _inner_sides(universes, conditions)
    _refuse_inner_boundaries(universes, conditions.keys() - {abs(side.sense) for side in sides})
    region = Combination(False, tuple(sides))
    if not (inside := carve([Piece("", ENDLESS * np.array([[-1.0] * 3, [1.0] * 3]))], region)):
        raise InputError("nothing lies within all of the boundary's surfaces")
    extent = hull_of(inside)
    is_open = abs(extent) >= ENDLESS * (1 - SLACK)
    for axis in np.flatnonzero(is_open[0] != is_open[1]):
        raise InputError(f"the geometry has a boundary at only one end of {'xyz'[axis]}")
    extent, is_mirror = np.where(is_open, np.sign(extent) * ENDLESS, extent), is_open.copy()
    for side in sides:
        surface, condition = universes.surfaces[abs(side.sense)], conditions[abs(side.sense)]
        if condition not in ("vacuum", *_MIRRORS):
            raise surface.unsupported(f"a {condition:.30} boundary")
        if condition in _MIRRORS:
            if side.kind != "plane" or (along := side.along) is None:
                raise surface.unsupported("a reflective boundary that is curved or oblique")
            if surface.number("albedo", 1.0) != 1:
                raise surface.unsupported("an albedo")
            end = int(side.axis[along] > 0)
            is_mirror[end, along] |= abs(side.point[along] - extent[end, along]) <= SLACK
    boundary = Boundary(region, extent, is_mirror, is_box=not inside[0].sides)
    _require_filled(universes, boundary)
    return boundary


def _inner_sides(universes: Universes, conditions: dict[int, str]) -> list[Side]:
    """A side that a cell must lie on outweighs one that is only a choice within a union."""
    outermost = universes.outermost_cells()
    found: dict[int, Side] = {}
    for in_unions in False, True:
        settled = set(found)
        for cell in outermost:
            for side in sides_of(universes.region(cell), in_unions=in_unions):
                if (number := abs(side.sense)) in conditions and number not in settled:
                    surface = universes.surfaces[number]
                    if side.kind == "nappe":
                        raise surface.unsupported("a boundary on a cone")
                    if found.setdefault(number, side).sense != side.sense:
                        raise surface.unsupported("a boundary with cells on both of its sides")
    return list(found.values())


def _refuse_inner_boundaries(universes: Universes, unknown: set[int]) -> None:
    """A universe may repeat a surface of the boundary, but it may not bring one of its own."""
    for cell in universes.cells.values() if unknown else ():
        for side in sides_of(universes.region(cell)):
            if abs(side.sense) in unknown:
                surface = universes.surfaces[abs(side.sense)]
                raise surface.unsupported("a boundary that only an inner universe has")


def _require_filled(universes: Universes, boundary: Boundary) -> None:
    """Look at evenly spread points in and around the boundary, for gaps, overlaps and leaks."""
    lower, upper = boundary.world
    owners = universes.outermost_cells()
    sides = sum(1 for cell in owners for _ in sides_of(universes.region(cell)))
    count = min(max(_MOST_TESTS // (sides + 1), _FEWEST_POINTS), _MOST_POINTS)
    spread = np.outer(np.arange(1, count + 1), _IRRATIONAL) % 1
    points = lower + (upper - lower) * (1.5 * spread - 0.25)
    is_inside = holds(boundary.region, points)
    owner = np.full(len(points), -1)

    def where(chosen: np.ndarray) -> str:
        return "({:.4g}, {:.4g}, {:.4g})".format(*points[chosen.argmax()])

    for index, cell in enumerate(owners):
        own = holds(universes.region(cell), points)
        if (beyond := own & ~is_inside).any():
            raise cell.error(
                f"reaches past a surface of the boundary, at {where(beyond)}. A boundary that is "
                "not one convex body is not supported"
            )
        if (shared := own & (owner >= 0)).any():
            raise cell.error(f"overlaps {owners[owner[shared.argmax()]]} at {where(shared)}")
        owner[own] = index
    if (gap := is_inside & (owner < 0)).any():
        raise InputError(f"no cell holds the point {where(gap)}, which lies within the boundary")
