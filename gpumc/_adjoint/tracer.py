"""Follows straight rays through the blocks of the real geometry, all of them a step at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpumc._adjoint.blocks import Blocks
from gpumc._adjoint.mesh import bin_of, middles
from gpumc._base.xp import masked_arithmetic
from gpumc._kernel.array.core.vec3 import FAR
from gpumc._kernel.array.geometry.navigation import clip_ray

OPAQUE = 70.0  # mean free paths; nothing that lies deeper can matter to a float32 weight
_MOST_PASSES = 4  # through the world; only reflective faces could keep a ray for longer
_SOLID_STEP_COST = 3  # in steps through blocks


class Step(NamedTuple):
    """One piece of each ray that is still going. Vectors are [axis][ray], in cm."""

    rays: np.ndarray  # their numbers
    start: np.ndarray
    direction: np.ndarray
    length: np.ndarray
    material: np.ndarray
    density: np.ndarray
    depth_before: np.ndarray  # [ray][energy], in mean free paths
    depth: np.ndarray  # [ray][energy], of this piece
    cell: np.ndarray  # [axis][ray], between the tracer's own planes
    leaves_cell: np.ndarray
    exit_face: np.ndarray  # by which the ray leaves the world, as an index of FACES, or -1

    @property
    def end(self) -> np.ndarray:
        return self.start + self.direction * self.length

    @property
    def middle(self) -> np.ndarray:
        return self.start + self.direction * (self.length / 2)

    def mean_survival(self) -> np.ndarray:
        """[ray][energy]: the mean over the piece of the probability of not yet having collided."""
        depth = np.maximum(self.depth, 1e-12)
        return np.exp(-self.depth_before) * (-np.expm1(-depth) / depth)


class Tracer:
    """Rays also stop at `planes`, by axis, and are followed through the void as far as those go."""

    def __init__(
        self, blocks: Blocks, planes: Sequence[np.ndarray] | None = None, moves: ArrayLike = False
    ) -> None:
        """Rays stand still along an endless axis that has no plane, unless `moves` holds for it."""
        self._moves, self._solids = ~blocks.endless | np.asarray(moves), blocks.solids
        self._blocks = blocks = blocks if self._solids is None else self._solids.beneath
        self._cuts, self._block_of, self._cell_of = [], [], []
        for axis, (own, given) in enumerate(zip(blocks.cuts, planes or blocks.cuts, strict=True)):
            low, high = np.where(blocks.reflective[axis], own[[0, -1]], [-np.inf, np.inf])
            cuts = np.union1d(own, np.clip(given, low, high))
            cuts = cuts[np.diff(cuts, prepend=-np.inf) > 1e-12 * np.ptp(cuts)]
            centres = middles(cuts)
            self._moves[axis] |= len(centres) > 1
            self._cuts.append(cuts)
            self._block_of.append(np.searchsorted(own, centres))  # from 1; 0 lies before the world
            self._cell_of.append(bin_of(given, centres))
        self._material, self._density = (np.pad(a, 1) for a in (blocks.material, blocks.density))
        self._in_world = np.pad(np.ones(blocks.material.shape, bool), 1)

    @property
    def moving_axes(self) -> np.ndarray:
        return self._moves

    @property
    def plane_count(self) -> int:
        """The most steps of one pass through the world."""
        among_solids = 0 if self._solids is None else _SOLID_STEP_COST * self._solids.steps
        return sum(len(cuts) - 1 for cuts in self._cuts) + among_solids

    def steps(
        self,
        start: np.ndarray,
        direction: np.ndarray,
        total: np.ndarray,
        columns: np.ndarray | None = None,
        reach: np.ndarray | None = None,
    ) -> Iterator[Step]:
        """`total` is [material][energy]. Each ray takes all energies, or its one of `columns`.

        A ray ends when it leaves the planes, has gone `reach` cm, or is opaque at every energy.
        """
        lower, upper = np.array([cuts[[0, -1]] for cuts in self._cuts]).T[..., None]
        with masked_arithmetic():
            enter, leave = clip_ray(start, direction, lower, upper, FAR if reach is None else reach)
        rays = np.flatnonzero(enter <= leave)
        left = (np.full(len(enter), FAR) if reach is None else reach - enter)[rays]
        direction = direction[:, rays]
        position = (start[:, rays] + direction * enter[rays]).clip(lower, upper)
        index = np.array(list(map(bin_of, self._cuts, position)))
        depth_before = np.zeros((len(rays), total.shape[1] if columns is None else 1))
        for _ in range(_MOST_PASSES * self.plane_count):
            if not len(rays):
                return
            length, axis = self._next_planes(position, direction, index)
            length = np.minimum(length, left)
            block = tuple(map(np.take, self._block_of, index))
            material, density = self._material[block], self._density[block]
            crosses = np.ones(len(rays), bool)
            if self._solids is not None:
                solid, until = self._solids.assembly.ahead(position, direction, self._moves)
                crosses, length = length <= until, np.minimum(length, until)
                shows = (solid >= 0) & self._in_world[block]
                material = np.where(shows, self._solids.material[solid], material)
                density = np.where(shows, self._solids.density[solid], density)
            by_ray = total[material] if columns is None else total[material, columns[rays], None]
            depth = by_ray * (density * length)[:, None]
            cell = np.array(list(map(np.take, self._cell_of, index)))
            turned, is_inside, exit_face = self._cross(
                index, direction, axis, self._in_world[block], crosses
            )
            next_cell = np.array(list(map(np.take, self._cell_of, index)))
            leaves_cell = ~is_inside | (next_cell != cell).any(axis=0)
            step = Step(
                rays, position, direction, length, material, density, depth_before, depth, cell,
                leaves_cell, exit_face,
            )  # fmt: skip
            yield step
            position = position + direction * length * self._moves[:, None]
            depth_before, left = depth_before + depth, left - length
            going = np.flatnonzero(is_inside & (left > 0) & (depth_before.min(axis=1) < OPAQUE))
            rays, left, depth_before = rays[going], left[going], depth_before[going]
            position, direction, index = position[:, going], turned[:, going], index[:, going]

    def _next_planes(
        self, position: np.ndarray, direction: np.ndarray, index: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the next plane, and its axis."""
        distances = np.full(position.shape, FAR)
        for axis in np.flatnonzero(self._moves):
            heading = direction[axis]
            gap = self._cuts[axis].take(index[axis] + (heading > 0)) - position[axis]
            np.divide(gap, heading, out=distances[axis], where=heading != 0)
        return distances.min(axis=0).clip(0, FAR), distances.argmin(axis=0)

    def _cross(
        self,
        index: np.ndarray,
        direction: np.ndarray,
        axis: np.ndarray,
        was_in_world: np.ndarray,
        crosses: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Move `index` across the planes where `crosses` holds, in place.

        Returns the directions after any reflection, whether each ray is still between the planes,
        and the face by which it has left the world.
        """
        each = axis, np.arange(len(axis))
        upward = (direction[each] > 0).astype(int)
        beyond = index[each] + (2 * upward - 1) * crosses
        is_inside = (beyond >= 0) & (beyond < np.array([len(c) - 1 for c in self._cuts])[axis])
        index[each] = np.where(is_inside, beyond, index[each])
        reflects = ~is_inside & was_in_world & self._blocks.reflective[axis, upward]
        turned = direction.copy()
        turned[each] *= 1 - 2 * reflects
        is_inside |= reflects
        in_world = is_inside & self._in_world[tuple(map(np.take, self._block_of, index))]
        return turned, is_inside, np.where(was_in_world & ~in_world, 2 * axis + upward, -1)
