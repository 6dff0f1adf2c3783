"""Cuts cells into pieces that solids can stand for: each is a box within some sides of surfaces.

All the copies of a piece in a lattice are cut together. A side that changes no copy is left out, so
a pin stays a plain cylinder, however many cells and lattices lie around it.
"""

import dataclasses
import functools
import itertools
from dataclasses import dataclass

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_SOLIDS
from gpumc._formats.openmc.regions import Combination, Region, Side, complement

SLACK = 1e-9  # cm. Surfaces that are nearer than this differ only by rounding.

_MOST_OBLIQUE = 24  # The planes of a piece beyond these are left out of the search for its corners.
_MOST_COMPARED = 16  # A new side is compared with only so many, as a cell may have many holes.
_PARALLEL = 1e-14  # radians
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


@dataclass(frozen=True, eq=False)
class Piece:
    material: str
    box: np.ndarray  # [lower, upper][axis], cm
    sides: tuple[Side, ...] = ()  # The box holds all planes across the world's axes.
    offsets: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((1, 3)))

    @functools.cached_property
    def corners(self) -> np.ndarray:
        """Of a convex polyhedron around the piece. It has none if the piece is plainly empty."""
        lower, upper = self.box
        for side in self.sides:
            if side.kind == "round" and side.is_inside:
                reach = np.where(side.axis == 0, side.radius, np.inf)
                lower, upper = (
                    np.maximum(lower, side.point - reach),
                    np.minimum(upper, side.point + reach),
                )
        if (upper - lower <= SLACK).any():
            return np.empty((0, 3))
        if planes := [side for side in self.sides if side.kind == "plane"][:_MOST_OBLIQUE]:
            return _vertices([*faces_of(np.array([lower, upper])), *planes])
        return np.array([lower, upper])[_CORNERS, range(3)]

    @property
    def bounds(self) -> np.ndarray:
        return np.array([self.corners.min(axis=0), self.corners.max(axis=0)])

    def at(self, offsets: np.ndarray) -> "Piece":
        copy = dataclasses.replace(self, offsets=offsets)
        vars(copy)["corners"] = self.corners
        return copy

    def within(self, side: Side) -> "Piece":
        if side.kind != "plane" or (axis := side.along) is None:
            return dataclasses.replace(self, sides=(*self.sides, side))
        box, is_upper = self.box.copy(), int(side.axis[axis] > 0)
        box[is_upper, axis] = (min if is_upper else max)(box[is_upper, axis], side.point[axis])
        return dataclasses.replace(self, box=box)

    def turned(self, turn: np.ndarray, loose: np.ndarray) -> "Piece":
        """The faces that the copies share with the box `loose` bound nothing, and are dropped."""
        is_loose = (abs(self.box + self.offsets[:, None] - loose) <= SLACK).all(axis=0)
        is_slack = abs(self.box - self.bounds) > SLACK
        faces = itertools.compress(faces_of(self.box), ~(is_loose | is_slack).ravel())
        corners = self.corners @ turn.T
        box = np.array([corners.min(axis=0), corners.max(axis=0)])
        piece = Piece(self.material, box, (), self.offsets @ turn.T)
        for side in (*faces, *self.sides):
            piece = piece.within(side.moved(np.zeros(3), turn))
        return piece

    def verdicts(self, side: Side) -> np.ndarray:
        """By copy: 1 if it lies wholly on this side, -1 if wholly off it, and 0 if in doubt."""
        if side.kind == "nappe":
            heights = (self.offsets - side.point) @ side.axis + (self.corners @ side.axis).max()
            is_in, is_out = np.zeros(len(heights), bool), heights <= SLACK
        elif side.kind == "plane":
            heights = (self.offsets - side.point) @ side.axis
            is_in = heights + self._reach(side.axis) <= SLACK
            is_out = heights - self._reach(-side.axis) >= -SLACK
        else:
            nearest, farthest = self._distances(side)
            is_in, is_out = farthest <= side.radius + SLACK, nearest >= side.radius - SLACK
        return np.where(is_in, 1, -is_out.astype(int)) * (1 if side.is_inside else -1)

    def _reach(self, direction: np.ndarray) -> float:
        rounds = (side for side in self.sides if side.kind == "round" and side.is_inside)
        square = (side for side in rounds if abs(side.axis @ direction) < _PARALLEL)
        reaches = [side.point @ direction + side.radius for side in square]
        return float(min([(self.corners @ direction).max(), *reaches]))

    def _distances(self, side: Side) -> tuple[np.ndarray, np.ndarray]:
        """By copy, bounds on its distance from the centre or the axis of a round surface."""
        centres = side.point - self.offsets
        farthest = np.max([_length(side.across(each - centres)) for each in self.corners], axis=0)
        lower, upper = self.bounds
        if np.count_nonzero(side.axis) > 1:
            nearest = (
                _length(side.across((lower + upper) / 2 - centres)) - _length(upper - lower) / 2
            )
        else:
            nearest = _length(side.across(centres.clip(lower, upper) - centres))
        for own in self.sides[:_MOST_COMPARED]:
            tilt = min(_length(own.axis - side.axis), _length(own.axis + side.axis))
            if own.kind == "round" and tilt < _PARALLEL:
                apart = _length(side.across(own.point - centres))
                nearest = np.maximum(nearest, (apart - own.radius) * (1 if own.is_inside else -1))
                if own.is_inside:
                    farthest = np.minimum(farthest, apart + own.radius)
        return nearest, farthest


def faces_of(box: np.ndarray) -> list[Side]:
    """The three lower faces, and then the three upper ones."""
    pairs = itertools.product(zip((-1, 1), box, strict=True), np.eye(3))
    return [Side("plane", corner * axis, sign * axis) for (sign, corner), axis in pairs]


def carve(pieces: list[Piece], region: Region) -> list[Piece]:
    """What lies of the pieces in a region, as pieces that do not overlap."""
    if isinstance(region, Side):
        kept = [part for piece in pieces for part in _cut(piece, region)]
    elif not region.is_union:
        kept = functools.reduce(carve, region.parts, pieces)
    else:
        kept, left = [], []
        for piece in pieces:  # A copy that lies wholly in one part stays whole.
            is_whole = np.zeros(len(piece.offsets), bool)
            for side in (part for part in region.parts if isinstance(part, Side)):
                is_whole |= piece.verdicts(side) > 0
            kept += _some(piece, is_whole)
            left += _some(piece, ~is_whole)
        for part in region.parts:
            kept += carve(left, part)
            left = carve(left, complement(part))
    if len(kept) > MAX_SOLIDS:
        raise InputError(f"its cells fall into more than {MAX_SOLIDS:,} pieces, which is the limit")
    return kept


def carve_to_box(pieces: list[Piece], box: np.ndarray) -> list[Piece]:
    return carve(pieces, Combination(False, tuple(faces_of(box))))


def hull_of(pieces: list[Piece]) -> np.ndarray:
    boxes = np.concatenate([piece.bounds + piece.offsets[:, None] for piece in pieces])
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


def _some(piece: Piece, chosen: np.ndarray) -> list[Piece]:
    if chosen.all():
        return [piece]
    return [piece.at(piece.offsets[chosen])] if chosen.any() else []


def _cut(piece: Piece, side: Side) -> list[Piece]:
    verdicts = piece.verdicts(side)
    parts, offsets = _some(piece, verdicts > 0), piece.offsets[verdicts == 0]
    # Copies that differ by a shift along the surface are cut alike.
    seen = {
        "plane": offsets - side.across(offsets),
        "round": side.across(offsets),
        "nappe": offsets,
    }
    alike: dict[bytes, list[int]] = {}
    for index, key in enumerate(np.rint(seen[side.kind] / SLACK) + 0.0):
        alike.setdefault(key.tobytes(), []).append(index)
        if len(alike) > MAX_SOLIDS:
            raise InputError(f"a surface cuts more than {MAX_SOLIDS:,} cells, which is the limit")
    for members in alike.values():
        part = piece.at(offsets[members]).within(side.moved(-offsets[members[0]]))
        if len(part.corners):
            parts.append(part)
    return parts


def _vertices(planes: list[Side]) -> np.ndarray:
    normals = np.array([plane.axis for plane in planes])
    heights = np.array([plane.axis @ plane.point for plane in planes])
    triples = np.array(list(itertools.combinations(range(len(planes)), 3)))
    triples = triples[abs(np.linalg.det(normals[triples])) > SLACK]
    points = np.linalg.solve(normals[triples], heights[triples][..., None])[..., 0]
    rounding = SLACK + 1e-13 * abs(points) @ abs(normals).T
    points = points[(points @ normals.T - heights <= rounding).all(axis=1)]
    is_flat = not len(points) or (np.ptp(points @ normals.T, axis=0) <= 4 * SLACK).any()
    return points[:0] if is_flat else points


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)
