"""The pieces of straight rays, each in one voxel or one solid.

Every geometry takes the steps that transport takes, so this checks the kernels' quicker walk.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Grid, Scene
from gpumc._kernel.array.core.vec3 import column, indices
from gpumc._kernel.array.geometry import navigation
from gpumc._kernel.array.geometry.medium import Ray, Site, next_piece


class Rays(NamedTuple):
    start: Array
    direction: Array
    length: Array


def stretch_in(grid: Grid, rays: Rays, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The distance to a box whose corners are in voxels, and the length within it."""
    xp = namespace_of(rays.length)
    velocity = rays.direction * column(xp, grid.voxels_per_cm)
    corners = column(xp, lower), column(xp, upper)
    enter, leave = navigation.clip_ray(rays.start, velocity, *corners, rays.length)
    return enter, xp.maximum(leave - enter, 0)


def voxel_site(grid: Grid, voxel: Array) -> Site:
    words = grid.voxels.take(voxel)
    density = (words & ~np.uint32(grid.material_mask)).view(np.float32)
    return Site((words & grid.material_mask).view(np.int32), density)


def walk_rays(scene: Scene, rays: Rays) -> Iterator[tuple[Array, Site, Array]]:
    """Yield the indices of the rays that go on, with the site and the length of a piece of each."""
    entry, distance = navigation.enter_world(scene.grid, rays.start, rays.direction)
    ray, length = Ray.start(scene, entry, rays.direction), rays.length - distance
    index, going = namespace_of(length).arange(len(length)), length > 0
    while len(kept := indices(going)):
        index, length = index.take(kept), length.take(kept)
        site, piece, ray, going = next_piece(scene, ray.take(kept), length)
        yield index, site, piece
        length = length - piece
        going &= length > 0
