"""OpenMC's surfaces, and the regions that its cells make of their sides."""

import dataclasses
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gpumc._formats.openmc.nodes import MAX_NESTING, Node

MAX_TERMS = 10_000  # in the region of one cell

_TOKEN = re.compile(r"[+-]?\d{1,10}|\S")
_ROUNDING = 1e-12  # A direction's components below this are zero.


@dataclass(frozen=True, eq=False)
class Side:
    """The inside or the outside of a convex surface.

    A plane's inside lies against its axis, and it has no outside but the plane turned over. A round
    surface is a cylinder about its axis, or a sphere if that is zero. A nappe opens along its axis
    from its apex, and its `radius` is that at unit height.
    """

    kind: Literal["plane", "round", "nappe"]
    point: np.ndarray
    axis: np.ndarray
    radius: float = 0.0
    is_inside: bool = True
    sense: int = 0  # The id of its surface, with the sign of this side.

    def moved(self, offset: np.ndarray, turn: np.ndarray | None = None) -> "Side":
        if turn is None:
            return dataclasses.replace(self, point=self.point + offset)
        axis = _unit(turn @ self.axis)
        return dataclasses.replace(self, point=turn @ self.point + offset, axis=axis)

    def across(self, vectors: np.ndarray) -> np.ndarray:
        """The parts of vectors that are at right angles to the axis."""
        return vectors - (vectors @ self.axis)[..., None] * self.axis

    @property
    def along(self) -> int | None:
        """The world's axis that its own lies along, if any."""
        return int(abs(self.axis).argmax()) if np.count_nonzero(self.axis) == 1 else None

    def is_constant_along(self, axis: int) -> bool:
        if self.kind == "plane":
            return not self.axis[axis]
        return self.kind == "round" and self.along == axis


class Combination(NamedTuple):
    is_union: bool
    parts: tuple["Region", ...]


Region = Side | Combination


def complement(region: Region) -> Region:
    if isinstance(region, Combination):
        return Combination(not region.is_union, tuple(map(complement, region.parts)))
    if region.kind == "plane":
        return dataclasses.replace(region, axis=-region.axis, sense=-region.sense)
    return dataclasses.replace(region, is_inside=not region.is_inside, sense=-region.sense)


def holds(region: Region, points: np.ndarray) -> np.ndarray:
    if isinstance(region, Combination):
        found = np.full(len(points), not region.is_union)
        join = np.logical_or if region.is_union else np.logical_and
        return functools.reduce(join, (holds(part, points) for part in region.parts), found)
    height = (points - region.point) @ region.axis
    if region.kind == "plane":
        return height <= 0
    radius = region.radius * (height if region.kind == "nappe" else 1)
    return (
        np.linalg.norm(region.across(points - region.point), axis=1) <= radius
    ) == region.is_inside


def sides_of(region: Region, *, in_unions: bool = True) -> Iterator[Side]:
    if isinstance(region, Side):
        yield region
    elif in_unions or not region.is_union:
        for part in region.parts:
            yield from sides_of(part, in_unions=in_unions)


def negative_side(surface: Node) -> Region:
    kind, sense = surface.word("type"), -surface.integer("id")
    letter, _, family = kind.partition("-")
    axis = np.array([letter == each for each in "xyz"], float)
    if kind == "plane":
        *normal, distance = surface.numbers("coeffs", 4)
        if not (length := np.linalg.norm(normal)):
            raise surface.error("has no normal")
        return Side("plane", _unit(normal) * distance / length, _unit(normal), sense=sense)
    if kind == "sphere":
        *centre, radius = surface.numbers("coeffs", 4)
        return Side("round", np.array(centre), axis, abs(radius), sense=sense)
    if axis.any() and family == "plane":
        return Side("plane", axis * surface.number("coeffs"), axis, sense=sense)
    if axis.any() and family == "cylinder":
        *centre, radius = surface.numbers("coeffs", 3)
        return Side("round", np.insert(centre, axis.argmax(), 0), axis, abs(radius), sense=sense)
    if axis.any() and family == "cone":
        *apex, square = surface.numbers("coeffs", 4)
        slope = float(np.sqrt(max(square, 0)))
        nappes = (Side("nappe", np.array(apex), way * axis, slope, sense=sense) for way in (1, -1))
        return Combination(True, tuple(nappes))
    raise surface.unsupported(f"a surface of the type {kind!r:.30}")


def region_of(cell: Node, surfaces: dict[int, Node]) -> Region:
    """As in OpenMC, the complement ~ binds tightest, then intersection, then the union |."""
    text = cell.text("region", "")
    if len(tokens := _TOKEN.findall(text)[::-1]) > MAX_TERMS:
        raise cell.error(f"its region has more than {MAX_TERMS:,} terms, which is the limit")
    malformed = cell.error(f"its region cannot be read: {text!r:.60}")

    def union(depth: int) -> Region:
        parts = [intersection(depth)]
        while tokens and tokens[-1] == "|":
            tokens.pop()
            parts.append(intersection(depth))
        return _joined(True, parts)

    def intersection(depth: int) -> Region:
        parts = [term(depth)]
        while tokens and tokens[-1] not in "|)":
            parts.append(term(depth))
        return _joined(False, parts)

    def term(depth: int) -> Region:
        if depth > 2 * MAX_NESTING:
            raise cell.error(f"its region is nested deeper than {2 * MAX_NESTING}")
        token = tokens.pop() if tokens else ""
        if token == "~":
            return complement(term(depth + 1))
        if token == "(":
            inner = union(depth + 1)
            if not tokens:
                raise malformed
            tokens.pop()
            return inner
        if not token[-1:].isdecimal():
            raise malformed
        if (number := abs(int(token))) not in surfaces:
            raise cell.error(f"there is no surface {number}")
        side = negative_side(surfaces[number])
        return side if token.startswith("-") else complement(side)

    region = union(0) if tokens else Combination(False, ())
    if tokens:
        raise malformed
    return region


def _joined(is_union: bool, parts: list[Region]) -> Region:
    flat: list[Region] = []
    for part in parts:
        is_alike = isinstance(part, Combination) and part.is_union == is_union
        flat += part.parts if isinstance(part, Combination) and is_alike else [part]
    return flat[0] if len(flat) == 1 else Combination(is_union, tuple(flat))


def _unit(vector: np.ndarray | list[float]) -> np.ndarray:
    if not (length := np.linalg.norm(vector)):
        return np.zeros(3)
    kept = np.where(np.abs(vector) > _ROUNDING * length, vector, 0.0)
    return kept / np.linalg.norm(kept)
