"""Sources and tallies as lines and points in space, in cm."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpumc._model.base import FACES, frame_about, unit
from gpumc._model.directions import Cone, Cosine, Fan, Field
from gpumc._model.geometry import Geometry
from gpumc._model.positions import ActivityMap, Orbit
from gpumc._model.shells import CylindricalShells, SphericalShells
from gpumc._model.solids.in_solid import InSolid
from gpumc._model.source import Source
from gpumc._model.tally import Faces, Mesh, Plane, Points, Tally

_AROUND = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) / 2
_ARROW = 0.2  # An arrow's length is this fraction of the geometry's size.
_MOST_TURNS = 200


class Outline(NamedTuple):
    lines: list[np.ndarray]  # each [n, 3]
    points: np.ndarray = np.empty((0, 3))
    rays: tuple[np.ndarray, ...] = ()  # each [2, 3], from tail to head
    solid: int | None = None  # Its borders in each slice stand for the lines.
    box: np.ndarray | None = None  # around a source that is not a point
    ball: tuple[Any, float] | None = None  # a centre and a radius: a circle in any view

    @property
    def is_extended(self) -> bool:
        return bool(self.lines or self.rays or self.ball) or self.solid is not None


def box_lines(lower: Any, upper: Any) -> list[np.ndarray]:
    corners = np.array(list(itertools.product(*zip(lower, upper, strict=True))))
    return [corners[[a, a | bit]] for a in range(8) for bit in (1, 2, 4) if not a & bit]


def face_lines(geometry: Geometry, face: str) -> list[np.ndarray]:
    axis, side = divmod(FACES.index(face), 2)
    corners = np.array(geometry._world)
    corners[:, axis] = corners[side, axis]
    return box_lines(*corners)


def source_outline(source: Source, geometry: Geometry) -> Outline:
    if isinstance(source.position, Orbit):
        return _orbit(source.position, source.direction)
    position, beam = source.position, source.direction
    box = np.array(_active_box(position) if isinstance(position, ActivityMap) else source._box())
    centre = box.mean(axis=0)
    if isinstance(position, InSolid):
        body = Outline([], solid=geometry.solid_names.index(position.solid), box=box)
    elif (box[0] == box[1]).all():
        body = Outline([], centre[None])
    else:
        body = Outline(box_lines(*box), box=box)
    if isinstance(beam, Field):
        return body._replace(lines=body.lines + _pyramid(centre, beam))
    if beam == "isotropic":
        return body
    axis = (
        beam.axis if isinstance(beam, Cone) else beam.normal if isinstance(beam, Cosine) else beam
    )
    axis, world = unit(axis), np.array(geometry._world)
    # The arrow is long enough to reach the geometry, so that a miss shows.
    gap = np.linalg.norm(np.clip(centre, *world) - centre)
    reach = gap + _ARROW * abs(axis) @ np.ptp(world, axis=0)
    cone = _cone(centre, axis, beam.half_angle, reach) if isinstance(beam, Cone) else []
    return body._replace(lines=body.lines + cone, rays=(np.array([centre, centre + reach * axis]),))


def tally_outline(tally: Tally, geometry: Geometry) -> Outline | None:
    """The tally's outline, or None if it spans the whole geometry."""
    over = tally.over
    if isinstance(over, Mesh):
        return Outline(box_lines(over.lower, over.upper))
    if isinstance(over, SphericalShells):
        return Outline([], ball=(over.centre, over.radii[-1]))
    if isinstance(over, CylindricalShells):
        ring = over.radii[-1] * _ring(unit(np.subtract(over.end, over.start)))
        rims = np.array([over.start + ring, over.end + ring])
        return Outline([*rims, *rims[:, :-1:12].swapaxes(0, 1)])
    if isinstance(over, Points):
        return Outline([], over.points)
    if isinstance(over, Faces):
        return Outline([line for face in over.faces for line in face_lines(geometry, face)])
    if isinstance(over, Plane):
        normal, across, up = frame_about(over.normal, over.up)
        border = over.centre + _AROUND @ [over.width * across, over.height * up]
        ray = over.centre + np.outer([0, _ARROW * min(over.width, over.height)], normal)
        return Outline([border], rays=(ray,))
    return None


def _active_box(position: ActivityMap) -> tuple[np.ndarray, np.ndarray]:
    cell = np.subtract(position.upper, position.lower) / position.activity.shape
    spans = [
        np.flatnonzero(position.activity.any(axis=others))[[0, -1]]
        for others in ((1, 2), (0, 2), (0, 1))
    ]
    first, last = np.transpose(spans)
    return position.lower + first * cell, position.lower + (last + 1) * cell


def _pyramid(apex: np.ndarray, field: Field) -> list[np.ndarray]:
    _, across, up, *_ = field._seen_from(apex)
    border = field.target + _AROUND @ [field.width * across, field.height * up]
    return [border, *(np.array([apex, corner]) for corner in border[:4])]


def _ring(axis: np.ndarray) -> np.ndarray:
    """The unit circle about an axis, in 48 steps."""
    _, across, up = frame_about(axis, np.eye(3)[abs(axis).argmin()])
    turn = np.linspace(0, 2 * np.pi, 49)
    return np.outer(np.cos(turn), across) + np.outer(np.sin(turn), up)


def _cone(apex: np.ndarray, axis: np.ndarray, degrees: float, reach: float) -> list[np.ndarray]:
    angle = np.radians(degrees)
    rim = apex + reach * (np.cos(angle) * axis + np.sin(angle) * _ring(axis))
    return [rim, *(np.array([apex, point]) for point in rim[:-1:12])]


def _orbit(orbit: Orbit, fan: Fan) -> Outline:
    """The tube's path, or the two ends of the band that it covers, and the beam at its start."""
    paths = list(_orbit_paths(orbit, fan))
    tube = paths[0][0]
    target = (*orbit.centre[:2], tube[2])
    beam = Field(target, fan.fan, fan.collimation, (0, 0, 1))
    return Outline([*paths, *_pyramid(tube, beam)], tube[None])


def _orbit_paths(orbit: Orbit, fan: Fan) -> Iterator[np.ndarray]:
    def path(turns: float, start: float, end: float) -> np.ndarray:
        count = int(90 * turns) + 2
        angle = np.radians(orbit.start_angle) + np.linspace(0, 2 * np.pi * turns, count)
        x, y = orbit.radius * np.sin(angle), -orbit.radius * np.cos(angle)
        return orbit.centre + np.column_stack([x, y, np.linspace(start, end, count)])

    half = orbit.length / 2
    if orbit.pitch and (turns := orbit.length / (orbit.pitch * fan.collimation)) <= _MOST_TURNS:
        yield path(turns, -half, half)
        return
    yield from (path(orbit.arc / 360, z, z) for z in (-half, half))
