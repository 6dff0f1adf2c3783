"""The solids of a geometry, ready to be asked about points and rays in cm and float64."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumc._base.xp import masked_arithmetic
from gpumc._kernel.abi import NO_SOLID, Solids
from gpumc._kernel.array.core.vec3 import FAR, least
from gpumc._kernel.array.geometry.navigation import Box, BoxExit, advance, clip_ray
from gpumc._kernel.array.geometry.solids import Trace, find_stretch, traced_solid_at
from gpumc._solids.bodies import Bodies, Body
from gpumc._solids.starts import Starts, starts_of
from gpumc._solids.table import Frame, ShapeTables, solid_fields
from gpumc._solids.tree import LEAF, Tree, areas_of, build_tree

_AT_ONCE = 1 << 13  # rays, whose arrays then stay in the cache
_MESH_COST = 6  # in chords


class Segments(NamedTuple):
    """The parts of some rays that lie in the world, each in one copy or in none."""

    ray: np.ndarray
    start: np.ndarray  # cm along the ray
    stop: np.ndarray
    copy: np.ndarray
    solid: np.ndarray


class Assembly:
    def __init__(self, solids: Sequence[Body], world: np.ndarray) -> None:
        self.bodies = Bodies(solids, world)
        self.is_empty = not len(self.bodies.copy_solid)  # No solid reaches into the world.

    @functools.cached_property
    def tree(self) -> Tree:
        return build_tree(self.bodies)

    @functools.cached_property
    def _in_any_frame(self) -> tuple[Starts, ShapeTables]:
        return starts_of(self.tree), ShapeTables.of(self.bodies)

    def fields(self, frame: Frame, owners: np.ndarray, reaches: np.ndarray) -> dict[str, Any]:
        """Those of the struct Solids: see `solid_fields`."""
        return solid_fields(self.bodies, self.tree, *self._in_any_frame, frame, owners, reaches)

    @functools.cached_property
    def _table(self) -> Solids:
        copies = np.arange(len(self.bodies.copy_solid))
        frame = Frame(np.zeros(3), np.ones(3), np.float64)
        fields = self.fields(frame, copies, np.full(len(copies), 2 * FAR))
        table = Solids(**fields)
        for name in "nodes", "steps", "entries":  # The struct has rounded these.
            object.__setattr__(table, name, fields[name].ravel())
        return table

    @functools.cached_property
    def chords_per_segment(self) -> float:
        """Roughly, as a measure of the time that tracing takes. The step itself counts as one."""
        bodies, lists = self.bodies, self.tree.lists
        costs = np.array([_MESH_COST if shape.surface else 1 for shape in bodies.shapes])
        areas = areas_of(self.tree.boxes) * (lists.lengths > 0)
        return 1 + costs[bodies.entry_shape[lists.entry]] @ areas[lists.box] / (areas.sum() or 1)

    def _solids_of(self, copies: np.ndarray) -> np.ndarray:
        return np.append(self.bodies.copy_solid, NO_SOLID)[copies]

    def solid_at(self, points: np.ndarray) -> np.ndarray:
        """The solid that shows at each of the points [axis][point], or NO_SOLID."""
        copies = np.full(points.shape[1], NO_SOLID)
        lower, upper = self.bodies.world[..., None]
        within = np.flatnonzero(((points >= lower) & (points <= upper)).all(axis=0))
        for start in range(0, 0 if self.is_empty else len(within), _AT_ONCE):
            part = within[start : start + _AT_ONCE]
            with masked_arithmetic():
                copies[part] = traced_solid_at(self._table, points[:, part])
        return self._solids_of(copies)

    def ahead(
        self, position: np.ndarray, direction: np.ndarray, moves: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The solid just ahead of each ray, and how far it holds at least. Rays stand still along
        the axes for which `moves` is false."""
        velocity, skip = direction * moves[:, None], self.bodies.slack
        position, planes = position + skip * velocity, np.where(direction >= 0, FAR, -FAR)
        with masked_arithmetic():
            trace = Trace(position, np.zeros(position.shape[1]))
            stretch, planes = find_stretch(
                self._table, tuple(moves * 1.0), position, direction, trace, planes
            )
            to_plane = np.where(velocity == 0, FAR, (planes - position) / velocity)
        return self._solids_of(stretch.solid), np.minimum(stretch.end, least(to_plane)) + skip

    @functools.cached_property
    def crossed_area(self) -> float:
        """In cm². Over a volume, it is how often a ray meets a surface or a leaf's face in one cm.

        By Cauchy's formula a convex body's shadow is a quarter of its area.
        """
        bodies, tree = self.bodies, self.tree
        areas = np.array([shape.area for shape in bodies.shapes])[bodies.entry_shape]
        surfaces = np.minimum(areas, areas_of(bodies.copy_box[bodies.entry_copy])).sum()
        return float(surfaces / 2 + areas_of(tree.boxes[tree.axis == LEAF]).sum() / 4)

    def trace(self, start: np.ndarray, direction: np.ndarray, length: np.ndarray) -> Segments:
        """Follow rays [axis][ray] with unit directions. The segments come in no special order."""
        parts = [(np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0, int))]
        with masked_arithmetic():
            lower, upper = self.bodies.world[..., None]
            enter, leave = clip_ray(start, direction, lower, upper, length)
            within = np.flatnonzero(enter < leave)
            for first in range(0, len(within), _AT_ONCE):
                rays = within[first : first + _AT_ONCE]
                entry = start[:, rays] + direction[:, rays] * enter[rays]
                parts += self._steps(rays, entry, direction[:, rays], (leave - enter)[rays])
        ray, begin, end, copy = map(np.concatenate, zip(*parts, strict=True))
        return Segments(ray, enter[ray] + begin, enter[ray] + end, copy, self._solids_of(copy))

    def _steps(
        self, rays: np.ndarray, position: np.ndarray, direction: np.ndarray, length: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        anchor, along = position, np.zeros(len(rays))
        if self.is_empty:
            yield rays, along, length, np.full(len(rays), NO_SOLID)
            return
        while len(rays):
            planes = np.where(direction >= 0, FAR, -FAR)
            stretch, planes = find_stretch(
                self._table, (1, 1, 1), position, direction, Trace(anchor, along), planes
            )
            to_plane = np.where(direction == 0, FAR, (planes - position) / direction)
            end = np.minimum(stretch.end, length)
            step = np.minimum(least(to_plane), end - along)
            stop = np.where(step == end - along, end, np.minimum(along + step, end))
            yield rays, along, stop, stretch.solid
            position = advance(
                Box(planes, None), BoxExit(direction, to_plane, step), position, step
            )
            going = np.flatnonzero(stop < length)
            rays, along, length = rays[going], stop[going], length[going]
            position, direction = position[:, going], direction[:, going]
            anchor = stretch.trace.anchor[:, going]
