"""Which solid each particle is in, and how far that holds."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import ANY_SOLID, NO_SOLID, Solids
from gpumc._kernel.array.core.vec3 import (
    FAR,
    clamp,
    column,
    flat_index,
    indices,
    least,
    on_all_axes,
    where,
)
from gpumc._kernel.array.geometry.facets import side_of_mesh
from gpumc._kernel.array.geometry.shapes import (
    LocalRay,
    Shape,
    chord_of,
    into_unit_box,
    records,
    side_of_chord,
)

_LEAF = 3


class Trace(NamedTuple):
    anchor: Array
    along: Array


class Stretch(NamedTuple):
    solid: Array
    end: Array
    is_long: Array
    trace: Trace  # at its start

    @property
    def length(self) -> Array:
        return self.end - self.trace.along


class Leaf(NamedTuple):
    node: Array
    first_entry: Array
    last_entry: Array
    beneath: Array


def find_leaf(solids: Solids, position: Array, direction: Array) -> Leaf:
    xp = namespace_of(position)
    place = (position - column(xp, solids.lower)) * column(xp, solids.starts_per_voxel)
    cell = clamp(place, 0, column(xp, solids.start_shape) - 1)
    node = solids.starts.take(flat_index(cell, solids.start_shape))
    going = xp.arange(len(node))
    while len(going):
        axis, plane, child, _ = records(solids.nodes, 4, node.take(going))
        inner = indices(axis < _LEAF)
        going, plane = going.take(inner), plane.take(inner)
        each = axis.take(inner).astype(np.int32), going
        above = (position[each] > plane) | ((position[each] == plane) & (direction[each] >= 0))
        node[going] = child.take(inner).astype(np.int32) + above
    _, first, last, beneath = records(solids.nodes, 4, node).astype(np.int32)
    return Leaf(node, first, last, beneath)


class _Entry(NamedTuple):
    shape: Shape
    offset: Array
    solid: Array
    is_hole: Array
    is_last: Array


def _entry_at(solids: Solids, index: Array, point: Array) -> _Entry:
    origin, remainder = records(solids.entries, 8, index).reshape(2, 4, -1)
    code = remainder[3].astype(np.int32)
    scale = column(namespace_of(point), solids.cm_per_voxel)
    offset = (point - origin[:3]) * scale - remainder[:3]
    shape = Shape.of(solids.shapes, origin[3].astype(np.int32))
    return _Entry(shape, offset, code >> 2, code & 1 != 0, code & 2 != 0)


def _side_of(solids: Solids, entry: _Entry, heading: Array, along: Array) -> tuple[Array, Array]:
    ray = into_unit_box(entry.shape, entry.offset, heading)
    inside, until = side_of_chord(chord_of(entry.shape, ray), along)
    if solids.facets is not None and len(meshes := indices(entry.shape.w < 0)):
        root = entry.shape.r.take(meshes).astype(np.int32)
        own = LocalRay(*(part.take(meshes, axis=-1) for part in ray))
        inside[meshes], until[meshes] = side_of_mesh(solids, root, own, along.take(meshes))
    return inside, until


def trace_leaf(solids: Solids, leaf: Leaf, trace: Trace, heading: Array) -> tuple[Array, Array]:
    """The solid that each ray is in, and the distance from its anchor to the next surface."""
    xp = namespace_of(heading)
    solid, end = leaf.beneath.copy(), xp.full_like(trace.along, FAR)
    rays = indices(leaf.first_entry <= leaf.last_entry)
    index, until_left, until_entered = leaf.first_entry.take(rays), end.take(rays), -end.take(rays)
    while len(rays):
        entry = _entry_at(solids, index, trace.anchor.take(rays, axis=1))
        inside, until = _side_of(solids, entry, heading.take(rays, axis=1), trace.along.take(rays))
        holds = inside != entry.is_hole
        until_left = where(holds, xp.minimum(until_left, until), until_left)
        until_entered = where(holds, until_entered, xp.maximum(until_entered, until))
        wins = entry.is_last & (until_entered == -FAR)
        change = where(entry.is_last, where(wins, until_left, until_entered), FAR)
        end[rays] = xp.minimum(end.take(rays), change)
        solid[rays[wins]] = entry.solid[wins]
        kept = indices(~wins & (index < leaf.last_entry.take(rays)))
        until_left = where(entry.is_last, FAR, until_left).take(kept)
        until_entered = where(entry.is_last, -FAR, until_entered).take(kept)
        rays, index = rays.take(kept), index.take(kept) + 1
    return solid, end


def solid_at(solids: Solids, position: Array) -> Array:
    """For points within the bounds. It knows no meshes."""
    leaf = find_leaf(solids, position, 0 * position)
    solid, rays = leaf.beneath.copy(), indices(leaf.first_entry <= leaf.last_entry)
    index, holds = leaf.first_entry.take(rays), rays >= 0
    while len(rays):
        entry = _entry_at(solids, index, position.take(rays, axis=1))
        holds &= entry.shape.contains(entry.offset) != entry.is_hole
        wins = entry.is_last & holds
        solid[rays[wins]] = entry.solid[wins]
        kept = indices(~wins & (index < leaf.last_entry.take(rays)))
        rays, index = rays.take(kept), index.take(kept) + 1
        holds = (holds | entry.is_last).take(kept)
    return solid


def traced_solid_at(solids: Solids, position: Array) -> Array:
    xp = namespace_of(position)
    lower, upper = column(xp, solids.lower), column(xp, solids.upper)
    solid = xp.full(position.shape[1], NO_SOLID, np.int32)
    within = indices(on_all_axes((position >= lower) & (position <= upper)))
    position = position.take(within, axis=1)
    up = 0 * position + column(xp, (0, 0, 1))
    leaf = find_leaf(solids, position, up)
    solid[within] = trace_leaf(solids, leaf, Trace(position, 0 * position[0]), up)[0]
    return solid


def _narrowed(exit_: Array, planes: Array, direction: Array) -> Array:
    xp = namespace_of(planes)
    return where(direction >= 0, xp.minimum(exit_, planes), xp.maximum(exit_, planes))


def _approach(solids: Solids, position: Array, velocity: Array, exit_: Array) -> tuple[Array, ...]:
    """Whether each is within the bounds; and the exit planes, narrowed to where others enter."""
    xp = namespace_of(position)
    forward, lower, upper = velocity >= 0, column(xp, solids.lower), column(xp, solids.upper)
    slowness = 1 / where(velocity == 0, 1e-24, velocity)
    near, far = xp.where(forward, lower, upper), xp.where(forward, upper, lower)
    to_near = (near - position) * slowness
    enter, leave = -least(-to_near), least((far - position) * slowness)
    meets = (leave > 0) & (enter <= leave)
    enters = meets & (enter > 0) & (to_near == enter)
    return meets & (enter <= 0), where(enters, _narrowed(exit_, near, velocity), exit_)


def find_stretch(
    solids: Solids,
    mobility: tuple[float, ...],
    position: Array,
    direction: Array,
    trace: Trace,
    exit_: Array,
    sampled: Array = False,
) -> tuple[Stretch, Array]:
    """The stretch ahead, and the exit planes of the box within which it holds."""
    xp = namespace_of(position)
    trace = Trace(where(trace.along == 0, position, trace.anchor), trace.along.copy())
    within, exit_ = _approach(solids, position, direction * column(xp, mobility), exit_)
    solid = where(within, np.int32(ANY_SOLID), np.int32(NO_SOLID))
    end = xp.full_like(trace.along, FAR)
    planes = xp.where(direction >= 0, column(xp, solids.upper), column(xp, solids.lower))
    planes = planes.astype(position.dtype, copy=False)
    if len(rays := indices(within & xp.logical_not(sampled))):
        heading = direction.take(rays, axis=1)
        leaf = find_leaf(solids, position.take(rays, axis=1), heading)
        lower, upper = records(solids.boxes, 8, leaf.node).reshape(2, 4, -1)[:, :3]
        planes[:, rays] = where(heading >= 0, upper, lower)
        own = Trace(trace.anchor.take(rays, axis=1), trace.along.take(rays))
        solid[rays], end[rays] = trace_leaf(
            solids, leaf, own, heading * (column(xp, mobility) != 0)
        )
    is_long = end - trace.along > solids.reach
    end = where(is_long, end - 0.5 * solids.reach, end)
    exit_ = where(within, _narrowed(exit_, planes, direction), exit_)
    return Stretch(solid, end, is_long, trace), exit_


def follow(solids: Solids, stretch: Stretch, length: Array) -> Trace:
    """The trace after `length`, which is at most that of the stretch."""
    moved = namespace_of(length).minimum(stretch.trace.along + length, stretch.end)
    along = where(length >= stretch.length, stretch.end, moved)
    moves_up = stretch.is_long & (along > 0.5 * solids.reach)
    return Trace(stretch.trace.anchor, where(moves_up, 0.0, along))
