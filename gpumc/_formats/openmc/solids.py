"""Writes the pieces of a model as the table of a geometry, with its solids."""

import dataclasses
from collections import defaultdict
from typing import Any

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.openmc.boundary import ENDLESS, Boundary
from gpumc._formats.openmc.materials import OUTSIDE, VOID
from gpumc._formats.openmc.pieces import SLACK, Piece, carve
from gpumc._formats.openmc.regions import Side, complement

_MARGIN = 0.01  # of a piece's size: how far the shapes that carve it reach beyond it


def geometry_table(pieces: list[Piece], boundary: Boundary, *, absorbs_outside: bool) -> dict:
    """The material whose pieces have the largest boxes fills the world, and takes no solids."""
    if not (pieces := [_with_ends(piece, boundary) for piece in pieces]):
        raise InputError("the geometry has no cell with a material")
    volumes: dict[str, float] = defaultdict(float)
    for piece in pieces:
        volumes[piece.material] += len(piece.offsets) * np.ptp(piece.bounds, axis=0).prod()
    fill, world = max(volumes, key=volumes.__getitem__), boundary.world
    if absorbs_outside:
        world = world + _MARGIN * np.ptp(world, axis=0) * [[-1], [1]] * ~boundary.is_mirror
    pieces += carve(
        [Piece(OUTSIDE if absorbs_outside else VOID, world)], complement(boundary.region)
    )
    pieces = [piece for piece in pieces if piece.material != fill]
    faces = np.array([[f"{axis}{end}" for axis in "xyz"] for end in "-+"])
    return {
        "shape": [1, 1, 1],
        "lower": world[0].tolist(),
        "upper": world[1].tolist(),
        "fill": fill,
        "reflective": faces.T[boundary.is_mirror.T].tolist(),
        "solids": list(map(_solid, pieces)),
    }


def _with_ends(piece: Piece, boundary: Boundary) -> Piece:
    """End a piece at the mirrors of each endless axis. Nothing may vary along such an axis."""
    for axis in np.flatnonzero(boundary.is_endless).tolist():
        ends = piece.box[:, axis] + piece.offsets[:, axis, None]
        is_whole = (
            (abs(ends) >= ENDLESS / 2).all() and (ends[:, 0] < 0).all() and (ends[:, 1] > 0).all()
        )
        if not (is_whole and all(side.is_constant_along(axis) for side in piece.sides)):
            raise InputError(
                f"the geometry has no boundary along {'xyz'[axis]}, and yet {piece.material!r} "
                "varies along it: close it with surfaces that have a boundary condition"
            )
    box = np.where(boundary.is_endless, boundary.world, piece.box)
    return dataclasses.replace(piece, box=box, offsets=piece.offsets * ~boundary.is_endless)


def _solid(piece: Piece) -> dict[str, Any]:
    """Its first shape is the box, unless a sphere or a cylinder keeps within that by itself."""
    margin = _MARGIN * np.ptp(piece.bounds, axis=0) * [[-1], [1]]
    box, sides = (piece.bounds + margin).clip(*piece.box), list(piece.sides)
    first: dict[str, Any] = {"box": {"lower": box[0].tolist(), "upper": box[1].tolist()}}
    for side in sides:
        if side.kind == "round" and side.is_inside and np.count_nonzero(side.axis) < 2:
            room = np.minimum(side.point - piece.box[0], piece.box[1] - side.point)
            if (room[side.axis == 0] >= side.radius - SLACK).all():
                first = _shape(side, Piece("", box).corners)
                sides.remove(side)
                break
    around = Piece("", box + margin).corners
    table = {"material": piece.material, **first}
    for key, is_inside in ("within", True), ("without", False):
        if shapes := [_shape(side, around) for side in sides if side.is_inside == is_inside]:
            table[key] = shapes
    return table | ({"at": piece.offsets} if piece.offsets.any() else {})


def _shape(side: Side, corners: np.ndarray) -> dict[str, Any]:
    """A finite shape that is the same as the inside of a surface, between these corners."""
    if not side.axis.any():
        return {"sphere": {"centre": side.point.tolist(), "radius": side.radius}}
    foot = side.point - (side.point @ side.axis) * side.axis
    heights = corners @ side.axis
    low, high, own = float(heights.min()), float(heights.max()), float(side.point @ side.axis)
    kind, radii = "cylinder", {"radius": side.radius}
    if side.kind == "plane":  # It is the flat end of a wide cylinder.
        foot, high = side.across(corners.mean(axis=0)), own
        radii = {"radius": float(np.linalg.norm(side.across(corners) - foot, axis=1).max())}
    elif side.kind == "nappe":
        kind, low = "cone", max(low, own)
        high = max(high, low + SLACK**0.5)
        radii = {"radius": side.radius * (low - own), "end_radius": side.radius * (high - own)}
    ends = {"start": (foot + low * side.axis).tolist(), "end": (foot + high * side.axis).tolist()}
    return {kind: ends | radii}
