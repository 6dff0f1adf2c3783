"""What is at a place: its material, density and total cross section."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Grid, Scene
from gpumc._kernel.array.core.vec3 import clamp, column, indices, on_all_axes, where
from gpumc._kernel.array.geometry import navigation
from gpumc._kernel.array.geometry.cell_order import cell_index
from gpumc._kernel.array.geometry.navigation import Box
from gpumc._kernel.array.geometry.solids import Trace, find_stretch, follow
from gpumc._kernel.array.physics.energy_grid import look_up

_OPAQUE = 88.0
_GAUSS_POINTS = 0.21132487, 0.78867513


class Site(NamedTuple):
    material: Array
    density: Array


def voxel_in(grid: Grid, box: Box, position: Array, direction: Array) -> Array:
    """The voxel ahead of a position, unless that lies beyond the box's exit."""
    cell = namespace_of(position).floor(position)
    cell -= (cell == position) & ((direction < 0) ^ (position == box.exit))
    return voxel_or_surround(grid, box.in_grid, cell)


def voxel_or_surround(grid: Grid, in_grid: Array, position: Array) -> Array:
    last = column(namespace_of(position), grid.shape) - 1
    voxel = cell_index(grid.order, clamp(position, 0, last))
    return voxel if in_grid.all() else where(in_grid, voxel, grid.voxel_count)


def _density(grid: Grid, words: Array) -> Array:
    return (words & ~np.uint32(grid.material_mask)).view(np.float32)


def _trilinear_density(grid: Grid, position: Array) -> Array:
    xp = namespace_of(position)
    centred = clamp(position - 0.5, 0, column(xp, grid.shape) - 1)
    fraction = centred - xp.floor(centred)
    corner = cell_index(grid.order, centred)
    units = (column(xp, unit) for unit in np.eye(3))
    to_next = [
        cell_index(grid.order, xp.ceil(centred * u) + centred * (1 - u)) - corner for u in units
    ]

    def along(axis: int, voxel: Array) -> Array:
        if axis == 3:
            return _density(grid, grid.voxels.take(voxel))
        first = along(axis + 1, voxel)
        return first + fraction[axis] * (along(axis + 1, voxel + to_next[axis]) - first)

    return along(0, corner)


def _words_at(grid: Grid, voxel: Array) -> Array:
    """A uniform grid is read from its one word, which spares a miss of the cache for each voxel."""
    is_uniform = navigation.is_one_region(grid) and grid.main_majorant_index < grid.uniform_count
    if is_uniform and (voxel < grid.voxel_count).all():
        word = int(grid.uniform_words[grid.main_majorant_index])
        return namespace_of(voxel).full(voxel.shape, word, np.uint32)
    return grid.voxels.take(voxel)


def site_at(grid: Grid, voxel: Array, position: Array) -> Site:
    words = _words_at(grid, voxel)
    density = _density(grid, words)
    if grid.trilinear:
        density = where(voxel < grid.voxel_count, _trilinear_density(grid, position), density)
    return Site((words & grid.material_mask).view(np.int32), density)


def site_in(scene: Scene, solid: Array, voxel: Array, position: Array) -> Site:
    """The site of each solid, or else of the voxel. `solid` is None in a scene without solids."""
    site = site_at(scene.grid, voxel, position)
    if solid is None:
        return site
    words = scene.solids.words.take(namespace_of(solid).maximum(solid, 0))
    material = (words & scene.grid.material_mask).view(np.int32)
    return Site(
        where(solid >= 0, material, site.material),
        where(solid >= 0, _density(scene.grid, words), site.density),
    )


def total_at(scene: Scene, site: Site, energy_index: Array) -> Array:
    return site.density * look_up(scene, scene.total, site.material, energy_index)


class Ray(NamedTuple):
    position: Array
    direction: Array
    anchor: Array = None  # These two are those of a trace, and None without solids.
    along: Array = None

    @classmethod
    def start(cls, scene: Scene, position: Array, direction: Array) -> "Ray":
        trace = (position, 0 * position[0]) if scene.solids.count else ()
        return cls(position, direction, *trace)

    def take(self, index: Array) -> "Ray":
        return Ray(*(part if part is None else part.take(index, axis=-1) for part in self))


def next_piece(scene: Scene, ray: Ray, length: Array) -> tuple[Site, Array, Ray, Array]:
    """The next part of each ray that lies in one voxel or solid, of at most `length`.

    Returns its site and its length, the ray beyond it, and whether that is still in the world.
    """
    grid, xp = scene.grid, namespace_of(length)
    position, direction = ray.position, ray.direction.copy()
    box = navigation.find_voxel_box(grid, position, direction, 2 if grid.trilinear else 1)
    voxel, stretch = voxel_in(grid, box, position, direction), None
    if scene.solids.count:
        stretch, planes = find_stretch(
            scene.solids, grid.mobility, position, direction, Trace(ray.anchor, ray.along), box.exit
        )
        box, length = Box(planes, box.in_grid), xp.minimum(length, stretch.length)
    box_exit = navigation.find_exit(grid, box, position, direction)
    length = xp.minimum(box_exit.length, length)

    def site_after(fraction: float) -> Site:
        place = position + box_exit.velocity * (fraction * length)
        return site_in(scene, stretch and stretch.solid, voxel, place)

    site = site_after(_GAUSS_POINTS[0])
    if grid.trilinear:
        site = Site(site.material, 0.5 * (site.density + site_after(_GAUSS_POINTS[1]).density))
    end = navigation.advance(box, box_exit, position, length)
    stays = navigation.meet_boundary(grid, end, direction, xp.ones(len(length), bool)) < 0
    if stretch is None:
        return site, length, Ray(end, direction), stays
    anchor, along = follow(scene.solids, stretch, length)
    along = where(on_all_axes(direction == ray.direction), along, 0.0)
    return site, length, Ray(end, direction, anchor, along), stays


def optical_depth(
    scene: Scene, position: Array, direction: Array, length: Array, energy_index: Array
) -> Array:
    xp = namespace_of(position)
    depth = xp.zeros(len(energy_index), np.float32)
    ray, numbers, going = Ray.start(scene, position, direction), xp.arange(len(depth)), length > 0
    while len(kept := indices(going)):
        numbers, length, energy_index = (a.take(kept) for a in (numbers, length, energy_index))
        site, piece, ray, going = next_piece(scene, ray.take(kept), length)
        depth[numbers] = so_far = depth.take(numbers) + total_at(scene, site, energy_index) * piece
        length = length - piece
        going &= (length > 0) & (so_far < _OPAQUE)
    return depth
