"""Which solid each particle is in, and how far that holds."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import NO_SOLID, SOLID_STEPS, Solids
from gpumc._kernel.array.core.vec3 import (
    FAR,
    clamp,
    column,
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
    clear_until: Array
    trace: Trace  # at its start

    @property
    def length(self) -> Array:
        return self.end - self.trace.along


class Leaf(NamedTuple):
    first_entry: Array
    last_entry: Array
    beneath: Array
    lower: Array
    upper: Array
    reach: Array


def _is_above(place: Array, heading: Array, plane: Array) -> Array:
    return (place > plane) | ((place == plane) & (heading >= 0))


def find_leaf(solids: Solids, position: Array, direction: Array) -> Leaf:
    xp = namespace_of(position)
    cell = xp.zeros(position.shape[1], np.int32)
    for axis, count in enumerate(solids.start_shape):
        if count > 1:
            step = (position[axis] - solids.lower[axis]) * solids.steps_per_voxel[axis]
            step = clamp(step, 0, SOLID_STEPS - 1).astype(np.int32) + SOLID_STEPS * axis
            planes = records(solids.steps, 4, step)
            passed = _is_above(position[axis], direction[axis], planes[1:]).sum(axis=0)
            cell = cell * count + (planes[0] + passed).astype(np.int32)
    node = solids.starts.take(cell)
    going = xp.arange(len(node))
    while len(going := going[solids.nodes.take(12 * node.take(going)) < _LEAF]):
        axis, plane, child = (
            solids.nodes[field:].take(12 * node.take(going)) for field in range(3)
        )
        each = axis.astype(np.int32), going
        node[going] = child.astype(np.int32) + _is_above(position[each], direction[each], plane)
    head, lower, upper = records(solids.nodes, 12, node).reshape(3, 4, -1)
    first, last, beneath = head[1:].astype(np.int32)
    return Leaf(first, last, beneath, lower[:3], upper[:3], lower[3])


class _Entry(NamedTuple):
    shape: Shape
    offset: Array
    solid: Array
    is_hole: Array
    is_last: Array


def _entry_at(solids: Solids, index: Array, point: Array) -> _Entry:
    quads = records(solids.entries, 20, index).reshape(5, 4, -1)
    origin, remainder = quads[:2]
    code = remainder[3].astype(np.int32)
    scale = column(namespace_of(point), solids.cm_per_voxel)
    offset = (point - origin[:3]) * scale - remainder[:3]
    return _Entry(Shape.of(quads[2:]), offset, code >> 2, code & 1 != 0, code & 2 != 0)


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


def _is_within_bounds(solids: Solids, position: Array) -> Array:
    xp = namespace_of(position)
    lower, upper = column(xp, solids.lower), column(xp, solids.upper)
    return on_all_axes((position >= lower) & (position <= upper))


def solid_at(solids: Solids, position: Array) -> Array:
    """This is quicker than tracing, but knows no meshes."""
    leaf, within = find_leaf(solids, position, 0 * position), _is_within_bounds(solids, position)
    solid = where(within, leaf.beneath, np.int32(NO_SOLID))
    rays = indices(within & (leaf.first_entry <= leaf.last_entry))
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
    solid = xp.full(position.shape[1], NO_SOLID, np.int32)
    within = indices(_is_within_bounds(solids, position))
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
    mask: Array = True,
) -> tuple[Stretch, Array]:
    """The stretch ahead, and the exit planes of the box within which it holds."""
    xp = namespace_of(position)
    trace = Trace(where(trace.along == 0, position, trace.anchor), trace.along.copy())
    within, planes = _approach(solids, position, direction * column(xp, mobility), exit_)
    exit_ = planes if mask is True else where(mask, planes, exit_)
    solid = xp.full(len(within), NO_SOLID, np.int32)
    end, clear_until = xp.full((2, len(within)), FAR, position.dtype)
    if len(rays := indices(within & mask)):
        heading, along = direction.take(rays, axis=1), trace.along.take(rays)
        leaf = find_leaf(solids, position.take(rays, axis=1), heading)
        ahead = where(heading >= 0, leaf.upper, leaf.lower)
        exit_[:, rays] = _narrowed(exit_.take(rays, axis=1), ahead, heading)
        own = Trace(trace.anchor.take(rays, axis=1), along)
        solid[rays], found = trace_leaf(solids, leaf, own, heading * (column(xp, mobility) != 0))
        end[rays] = where(found - along > leaf.reach, found - 0.5 * leaf.reach, found)
        clear_until[rays] = where(found - along > solids.reach, found - 0.5 * solids.reach, 0.0)
    return Stretch(solid, end, clear_until, trace), exit_


def follow(solids: Solids, stretch: Stretch, length: Array) -> Trace:
    """The trace after `length`, which is at most that of the stretch."""
    moved = namespace_of(length).minimum(stretch.trace.along + length, stretch.end)
    along = where(length >= stretch.length, stretch.end, moved)
    moves_up = (along > 0.5 * solids.reach) & (along <= stretch.clear_until)
    return Trace(stretch.trace.anchor, where(moves_up, 0.0, along))
