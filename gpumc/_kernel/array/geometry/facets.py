"""Where rays meet closed meshes. All rays descend the tree of boxes together, a level at a time."""

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import FACETS_PER_LEAF, Solids
from gpumc._kernel.array.core.vec3 import FAR, clamp, dot, greatest, indices, least, where
from gpumc._kernel.array.geometry.shapes import LocalRay, records


def _winding_of_edge(start: Array, end: Array) -> Array:
    starts_above, ends_above = start[1] > 0, end[1] > 0
    left, right = start[0] * end[1], start[1] * end[0]
    upward = ~starts_above & ends_above & (left > right)
    return upward.astype(np.int32) - (starts_above & ~ends_above & (left < right))


def _rolled(a: Array, along_x: Array, along_y: Array) -> Array:
    xp = namespace_of(a)
    return where(along_x, xp.roll(a, -1, axis=0), where(along_y, xp.roll(a, 1, axis=0), a))


def _crossings(facets: Array, facet: Array, origin: Array, velocity: Array) -> tuple[Array, Array]:
    """1 for a facet that faces away, -1 for one that faces the ray, or 0; and its distance."""
    xp = namespace_of(origin)
    x, y, z = abs(velocity)
    along_x = (x > y) & (x > z)
    along_y = ~along_x & (y > z)
    turned = _rolled(velocity, along_x, along_y)
    slowness = 1 / turned[2]
    *corners, plane = records(facets, 16, facet).reshape(4, 4, -1)
    seen = [_rolled(corner[:3] - origin, along_x, along_y) for corner in corners]
    a, b, c = (p[:2] - turned[:2] * slowness * p[2] for p in seen)
    turns = _winding_of_edge(a, b) + _winding_of_edge(b, c) + _winding_of_edge(c, a)
    depths = xp.stack([p[2] * slowness for p in seen])
    closing = dot(plane, velocity)
    to_plane = where(closing == 0, 0.0, (plane[3] - dot(plane, origin)) / closing)
    return where(slowness < 0, -turns, turns), clamp(to_plane, least(depths), greatest(depths))


def _leaves_met(
    nodes: Array, node: Array, rays: Array, origin: Array, velocity: Array, ahead: Array
) -> tuple[Array, Array]:
    """Pairs of a ray and a leaf whose box it meets beyond the distance `ahead`."""
    xp = namespace_of(origin)
    inverse = where(velocity == 0, FAR, 1 / velocity)
    found_rays, found_leaves = [rays[:0]], [node[:0]]
    while len(rays):
        lower, upper = records(nodes, 8, node).reshape(2, 4, -1)
        start, slowness = origin.take(rays, axis=1), inverse.take(rays, axis=1)
        a, b = (lower[:3] - start) * slowness, (upper[:3] - start) * slowness
        enter, leave = -least(-xp.minimum(a, b)), least(xp.maximum(a, b))
        meets = (enter <= leave) & (leave >= ahead.take(rays))
        link = lower[3].astype(np.int32)
        leaf, inner = indices(meets & (link <= 0)), indices(meets & (link > 0))
        found_rays.append(rays.take(leaf))
        found_leaves.append(-link.take(leaf))
        rays = xp.tile(rays.take(inner), 2)
        node = xp.concatenate([link.take(inner), link.take(inner) + 1])
    return xp.concatenate(found_rays), xp.concatenate(found_leaves)


def side_of_mesh(solids: Solids, root: Array, ray: LocalRay, along: Array) -> tuple[Array, Array]:
    """Whether each ray is inside, and the distance to its next facet."""
    xp = namespace_of(along)
    shift = clamp(0 * along, ray.enter, ray.leave)
    origin = ray.start + ray.velocity * shift
    rays = indices((ray.enter <= ray.leave) & (along <= ray.leave))
    rays, leaves = _leaves_met(
        solids.facet_nodes, root.take(rays), rays, origin, ray.velocity, along - shift
    )
    winding, nearest = xp.zeros(len(along), np.int32), xp.full_like(along, FAR)
    origin, velocity = origin.take(rays, axis=1), ray.velocity.take(rays, axis=1)
    for number in range(FACETS_PER_LEAF):
        facet = leaves * FACETS_PER_LEAF + number
        turns, distance = _crossings(solids.facets, facet, origin, velocity)
        distance = shift.take(rays) + distance
        ahead = indices((turns != 0) & (distance > along.take(rays)))
        xp.add.at(winding, rays.take(ahead), turns.take(ahead))
        xp.minimum.at(nearest, rays.take(ahead), distance.take(ahead))
    return winding > 0, nearest
