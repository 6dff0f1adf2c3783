"""Moving through boxes: regions of the majorant grid, single voxels, and the world's faces."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Grid
from gpumc._kernel.array.core.vec3 import (
    FAR,
    clamp,
    column,
    flat_index,
    greatest,
    indices,
    least,
    on_all_axes,
    on_any_axis,
    pick,
    where,
)

_NO_FACE = 6


class Box(NamedTuple):
    exit: Array
    in_grid: Array


class BoxExit(NamedTuple):
    velocity: Array
    to_plane: Array
    length: Array


def cell_ahead(position: Array, direction: Array) -> Array:
    cell = namespace_of(position).floor(position)
    cell -= (cell == position) & (direction < 0)
    return cell


def voxel_ahead(grid: Grid, position: Array, direction: Array) -> Array:
    xp = namespace_of(position)
    first = -np.less(grid.world_lower, 0).astype(int)
    last = grid.shape - np.less_equal(grid.world_upper, grid.shape).astype(int)
    return clamp(cell_ahead(position, direction), column(xp, first), column(xp, last))


def is_one_region(grid: Grid) -> bool:
    return (grid.main_lower, grid.main_upper) == (grid.world_lower, grid.world_upper)


def find_region(grid: Grid, position: Array, direction: Array) -> tuple[Box, Array]:
    """The region's box, and the index of its majorant."""
    xp = namespace_of(position)
    if is_one_region(grid):
        exit_ = (direction >= 0).astype(np.float32)
        exit_ *= column(xp, grid.world_upper)
        return Box(exit_, xp.ones(position.shape[1], bool)), grid.main_majorant_index
    shape, shift, blocks = (
        column(xp, values, np.int32) for values in (grid.shape, grid.block_shift, grid.block_shape)
    )
    has_surround = (grid.world_lower, grid.world_upper) != ((0, 0, 0), grid.shape)
    voxel = voxel_ahead(grid, position, direction).astype(np.int32)
    below_top, block = voxel < shape, (voxel >> shift) + 1
    if has_surround:
        block = where(below_top, block, blocks - 1)
    entry = 2 * flat_index(block, grid.block_shape).astype(np.intp)
    regions = grid.regions.view(np.int32)
    lower, upper = regions.take(entry), regions[1:].take(entry)
    plane = where(direction >= 0, upper, lower) >> column(xp, (0, 8, 16), np.int32) & 255
    exit_ = clamp(((plane - 1) << shift).astype(np.float32), 0, column(xp, grid.shape))
    if has_surround:
        exit_ = where(plane == 0, column(xp, grid.world_lower), exit_)
        exit_ = where(plane == blocks, column(xp, grid.world_upper), exit_)
    majorant_index = lower >> 24 & 255 | (upper >> 24 & 255) << 8
    return Box(exit_, on_all_axes(below_top & (voxel >= 0))), majorant_index


def find_voxel_box(grid: Grid, position: Array, direction: Array, parts: int = 1) -> Box:
    xp = namespace_of(position)
    count = column(xp, grid.shape)
    voxel = voxel_ahead(grid, position, direction)
    forward, below, above = direction >= 0, voxel < 0, voxel >= count
    in_grid = on_all_axes(~below & ~above)
    exit_ = clamp((cell_ahead(position * parts, direction) + forward) / parts, 0, count)
    if not in_grid.all():
        ahead = where(above, column(xp, grid.world_upper), count * ~below)
        behind = where(below, column(xp, grid.world_lower), count * above)
        exit_ = where(in_grid, exit_, where(forward, ahead, behind))
    return Box(exit_, in_grid)


def find_exit(grid: Grid, box: Box, position: Array, direction: Array) -> BoxExit:
    xp = namespace_of(position)
    velocity = direction * column(xp, grid.mobility)
    to_plane = box.exit - position
    to_plane /= velocity
    to_plane[velocity == 0] = FAR
    return BoxExit(velocity, to_plane, clamp(least(to_plane), -FAR, FAR))


def advance(box: Box, box_exit: BoxExit, position: Array, length: Array) -> Array:
    velocity = box_exit.velocity
    moved = velocity * length
    moved += position
    passed = (moved > box.exit) & (velocity > 0) | (moved < box.exit) & (velocity < 0)
    return where(passed | (box_exit.to_plane <= length), box.exit, moved)


def meet_boundary(grid: Grid, position: Array, direction: Array, mask: Array) -> Array:
    """Reflects `direction` in place. Gives the face of escape, or -1."""
    xp = namespace_of(position)
    faces = xp.full(len(mask), -1, np.int32)
    down = (position <= column(xp, grid.world_lower)) & (direction < 0)
    up = (position >= column(xp, grid.world_upper)) & (direction > 0)
    reached = down | up
    for axis, mobility in enumerate(grid.mobility):
        if not mobility:
            reached[axis] = False
    if not len(index := indices(mask & on_any_axis(reached))):
        return faces
    leaves = pick(reached, index)
    face = column(xp, (0, 2, 4), np.int8) + pick(up, index).view(np.int8)
    if grid.reflective:
        turns = leaves & (grid.reflective >> face & 1 != 0)
        heading = pick(direction, index)
        direction[:, index] = where(turns, -heading, heading)
        leaves &= ~turns
    first = least(leaves * (face - _NO_FACE)) + _NO_FACE
    faces[index] = where(first < _NO_FACE, first.astype(np.int32), -1)
    return faces


def clip_ray(
    start: Array, velocity: Array, lower: Array, upper: Array, length: Array
) -> tuple[Array, Array]:
    xp = namespace_of(start)
    inverse, still = 1 / velocity, velocity == 0
    a, b = (lower - start) * inverse, (upper - start) * inverse
    near, far = xp.minimum(a, b), xp.maximum(a, b)
    if still.any():
        beside = where((start < lower) | (start > upper), -1.0, FAR)
        near, far = where(still, 0, near), where(still, beside, far)
    return xp.maximum(greatest(near), 0), xp.minimum(least(far), length)


def enter_world(grid: Grid, position: Array, direction: Array) -> tuple[Array, Array]:
    """The place of entry and the distance to it, which is FAR for a miss."""
    xp = namespace_of(position)
    velocity = direction * column(xp, grid.voxels_per_cm)
    lower, upper = column(xp, grid.world_lower), column(xp, grid.world_upper)
    enter, leave = clip_ray(position, velocity, lower, upper, FAR)
    hits = enter <= leave
    distance = where(hits, enter, FAR)
    entry = position + velocity * distance
    within = clamp(entry, lower, upper)
    return within if hits.all() else where(hits, within, entry), distance
