"""The track-length estimator: paths are walked cell by cell through a tally's mesh."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Scene, Space, Tally
from gpumc._kernel.array.core.clock import edge_times, time_of
from gpumc._kernel.array.core.particle import Particles, Sink
from gpumc._kernel.array.core.vec3 import FAR, clamp, column, indices, least, pick, where
from gpumc._kernel.array.geometry.cell_order import cell_index
from gpumc._kernel.array.geometry.medium import site_in, voxel_or_surround
from gpumc._kernel.array.geometry.navigation import cell_ahead, clip_ray
from gpumc._kernel.array.physics.energy_grid import energy_node, look_up
from gpumc._kernel.array.tally.shells import parts_in_shells
from gpumc._kernel.array.tally.tally import base_bin, flux_response, on_mesh, search_edges

# Walks that have ended score zeros until they are this share of all, since it is dear to drop them.
_MOST_ENDED = 0.3


class Path(NamedTuple):
    velocity: Array
    end: Array
    length: Array
    growth: Array  # None where the weight is constant
    spot: Array
    in_grid: Array
    solid: Array = None  # None without solids
    loss: Array = None  # of an electron, whose energy is given at the spot


@dataclass
class _Walks:
    """Fields that a tally has no use for stay None."""

    ahead: Array
    spacing: Array
    sign: Array  # int8
    beyond: Array
    at: Array
    end: Array
    weight: Array
    cell: Array  # [3, n]
    base_bin: Array
    energy_index: Array
    growth: Array
    solid: Array
    start: Array = None
    velocity: Array = None
    spot: Array = None
    in_grid: Array = None
    time: Array = None
    slowness: Array = None
    time_bin: Array = None

    def take(self, index: Array) -> "_Walks":
        return _Walks(*(f if f is None else pick(f, index) for f in vars(self).values()))


def score_tracks(
    scene: Scene, tally: Tally, particles: Particles, path: Path, mask: Array, sink: Sink
) -> None:
    if tally.space == Space.BY_SOLID and path.solid is None:  # All lie outside the world.
        return
    if tally.space != Space.BY_SHELL:
        whole = particles.xp.zeros_like(path.length), path.length
        _walk(scene, tally, *_start(scene, tally, particles, path, whole, 0, mask), sink)
        return
    parts = parts_in_shells(tally.shells[0], particles.position, path.velocity, path.length, mask)
    for index, bins, start, stop in parts:
        own = Path(*(part if part is None else part.take(index, axis=-1) for part in path))
        begun = _start(scene, tally, particles.take(index), own, (start, stop), bins, bins >= 0)
        _walk(scene, tally, *begun, sink)


def _walk(scene: Scene, tally: Tally, walks: _Walks, going: Array, sink: Sink) -> None:
    while len(kept := indices(going)):
        walks = walks.take(kept)
        going = _step(scene, tally, walks, sink)
        while sink.xp.count_nonzero(going) > (1 - _MOST_ENDED) * len(kept):
            going = _step(scene, tally, walks, sink)


def _start(
    scene: Scene,
    tally: Tally,
    particles: Particles,
    path: Path,
    span: tuple[Array, Array],
    space_bin: Array,
    mask: Array,
) -> tuple[_Walks, Array]:
    xp = particles.xp
    start, velocity = on_mesh(tally, particles.position), path.velocity * column(xp, tally.scale)
    count = column(xp, tally.shape)
    at, end = span
    if tally.space == Space.BY_MESH:
        at, end = clip_ray(start, velocity, 0, count, path.length)
    elif tally.space == Space.BY_VOXEL:
        mask = mask & path.in_grid
    elif tally.space == Space.BY_SOLID:
        space_bin, mask = path.solid, mask & (path.solid >= 0)
    extras: dict[str, Array] = {}
    if tally.time_bins:
        edges, time = edge_times(tally.time_edges), time_of(particles)
        slowness = scene.slowness.take(energy_node(particles.energy_index))
        at = xp.maximum(at, (edges[0] - time).astype(np.float32) / slowness)
        end = xp.minimum(end, (edges[-1] - time).astype(np.float32) / slowness)
        time_bin = search_edges(edges, time + at * slowness)
        extras |= {"time": time, "slowness": slowness, "time_bin": time_bin}
    if tally.by_medium and (tally.space == Space.BY_MESH or scene.grid.trilinear):
        extras |= {"start": particles.position, "velocity": path.velocity}
        extras |= {"spot": path.spot, "in_grid": path.in_grid}
    bins, mask = base_bin(scene, tally, particles, mask)
    bins += space_bin * tally.space_stride

    cell = clamp(cell_ahead(start + velocity * at, velocity), 0, count - 1)
    forward = velocity >= 0
    sign = 2 * forward.view(np.int8) - 1
    ahead, beyond = (cell + forward - start) * sign, (forward * (count - 1) + 0.5 - start) * sign
    ahead = where((velocity != 0) & (ahead < beyond), ahead, FAR)
    if tally.space == Space.BY_SHELL and not tally.by_medium:
        ahead = xp.full_like(ahead, FAR)
    elif tally.space != Space.BY_MESH:
        ahead = where(path.in_grid, ahead, FAR)
        if tally.space != Space.BY_VOXEL:
            extras["in_grid"] = path.in_grid
            if path.solid is not None:
                ahead = where(path.solid >= 0, FAR, ahead)
    weight = particles.weight * flux_response(scene, tally, particles.energy_index)
    walks = _Walks(
        ahead,
        abs(1 / velocity),
        sign,
        beyond,
        at,
        end,
        weight,
        cell.astype(np.int32),
        bins,
        particles.energy_index,
        path.growth,
        path.solid,
        **extras,
    )
    return walks, mask & (at < end)


def _step(scene: Scene, tally: Tally, walks: _Walks, sink: Sink) -> Array:
    """Score one piece of each walk. Gives those that have more."""
    xp, grid = sink.xp, scene.grid
    next_ = walks.ahead * walks.spacing
    stop, bins = xp.minimum(least(next_), walks.end), walks.base_bin
    if tally.time_bins:
        edge = edge_times(tally.time_edges).take(walks.time_bin + 1)
        to_edge = (edge - walks.time).astype(np.float32) / walks.slowness
        to_edge = where(walks.time_bin + 1 < tally.time_bins, to_edge, FAR)
        stop = xp.minimum(stop, to_edge)
        bins = bins + walks.time_bin * tally.time_stride
        walks.time_bin += to_edge <= stop
    stop = xp.maximum(stop, walks.at)
    piece = stop - walks.at
    values = walks.weight * piece

    voxel = cell = cell_index(tally.order, walks.cell)
    if tally.space != Space.BY_MESH and walks.in_grid is not None:
        voxel = where(walks.in_grid, cell, grid.voxel_count)
    place = None
    if walks.spot is not None:
        spot = walks.at + walks.spot * piece
        place = walks.start + walks.velocity * spot
        if tally.space == Space.BY_MESH:
            voxel = voxel_or_surround(grid, walks.in_grid, place)
        if walks.growth is not None:
            values *= xp.exp(walks.growth * spot)
    elif walks.growth is not None:
        exponent = walks.growth * piece
        mean = where(exponent == 0, 1, xp.expm1(exponent) / exponent)
        values *= xp.exp(walks.growth * walks.at) * mean
    if tally.by_medium:
        site = site_in(scene, walks.solid, voxel, place)
        values *= site.density * look_up(scene, tally.response, site.material, walks.energy_index)
    if tally.space == Space.BY_MATERIAL:
        words = grid.voxels.take(voxel)
        if walks.solid is not None:
            own = scene.solids.words.take(xp.maximum(walks.solid, 0))
            words = where(walks.solid >= 0, own, words)
        material = (words & grid.material_mask).view(np.int32)
        bins = bins + material * tally.space_stride
    elif tally.space in (Space.BY_VOXEL, Space.BY_MESH):
        bins = bins + cell * tally.space_stride
    sink.score(bins, values)

    crosses = next_ <= stop
    walks.ahead += crosses
    walks.ahead[crosses & (walks.ahead >= walks.beyond)] = FAR
    walks.cell += crosses * walks.sign
    walks.at = stop
    return stop < walks.end
