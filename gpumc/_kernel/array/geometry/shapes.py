"""Where rays meet the shapes of solids.

The functions here, in facets.py and in solids.py keep the precision of their arguments. Volumes
are measured with them in float64.
"""

from typing import NamedTuple

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.array.core.vec3 import FAR, dot, least, on_all_axes, where

_ROUNDING = 2.0**-21


def records(table: Array, width: int, index: Array) -> Array:
    """[field][entry] of a flat table."""
    return namespace_of(table).ascontiguousarray(table.reshape(-1, width).take(index, axis=0).T)


class Shape(NamedTuple):
    matrix: Array  # [row][column][entry]
    w: Array
    r: Array
    s: Array

    @classmethod
    def of(cls, rows: Array) -> "Shape":
        return cls(rows[:, :3], rows[0, 3], rows[1, 3], rows[2, 3])

    def to_own_frame(self, cm: Array) -> Array:
        return dot(self.matrix.swapaxes(0, 1), cm)

    def excess(self, q: Array) -> Array:
        radius = self.r + self.s * q[2]
        return q[0] * q[0] + q[1] * q[1] + self.w * q[2] * q[2] - radius * radius

    def contains(self, offset: Array) -> Array:
        q = self.to_own_frame(offset)
        return on_all_axes(abs(q) <= 1) & (self.excess(q) <= 0)


class LocalRay(NamedTuple):
    start: Array
    velocity: Array
    enter: Array
    leave: Array


def into_unit_box(shape: Shape, offset: Array, heading: Array) -> LocalRay:
    xp = namespace_of(offset)
    q, velocity = shape.to_own_frame(offset), shape.to_own_frame(heading)
    still = abs(velocity) <= _ROUNDING * abs(shape.matrix).sum(axis=1)
    inverse = 1 / velocity
    a, b = (-1 - q) * inverse, (1 - q) * inverse
    beside = where(abs(q) <= 1 + _ROUNDING, FAR, -FAR)
    enter = -least(where(still, beside, -xp.minimum(a, b)))
    return LocalRay(q, velocity * ~still, enter, least(where(still, beside, xp.maximum(a, b))))


def chord_of(shape: Shape, ray: LocalRay) -> tuple[Array, Array]:
    xp = namespace_of(ray.enter)
    middle, half = 0.5 * (ray.enter + ray.leave), 0.5 * (ray.leave - ray.enter)
    q, d = ray.start + ray.velocity * middle, ray.velocity * half
    widening = shape.s * d[2]
    a = d[0] * d[0] + d[1] * d[1] + shape.w * d[2] * d[2] - widening * widening
    b = q[0] * d[0] + q[1] * d[1] + shape.w * q[2] * d[2] - (shape.r + shape.s * q[2]) * widening
    c = shape.excess(q) - 1e-12
    is_steep = a < -1e-20
    a = where(is_steep, a, xp.maximum(a, 1e-20))
    discriminant = b * b - a * c
    root = xp.sqrt(xp.maximum(discriminant, 1e-36))
    k = where(b < 0, root - b, -root - b)
    one, other = k / a, c / k
    low, high = xp.minimum(one, other), xp.maximum(one, other)
    start = where(is_steep, where(widening > 0, high, -1.0), low)
    stop = where(is_steep, where(widening > 0, 1.0, low), high)
    hits = (half >= 0) & (is_steep | (discriminant >= 0)) & (start < 1) & (stop > -1)
    first = where(start > -1, middle + half * start, ray.enter)
    second = where(stop < 1, middle + half * stop, ray.leave)
    return where(hits, first, FAR), where(hits, second, -FAR)


def side_of_chord(chord: tuple[Array, Array], along: Array) -> tuple[Array, Array]:
    """Whether each ray is inside, and the next distance at which that may change."""
    before = along < chord[0]
    inside = ~before & (along < chord[1])
    return inside, where(before, chord[0], where(inside, chord[1], FAR))
