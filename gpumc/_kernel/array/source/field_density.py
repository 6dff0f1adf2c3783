"""The density of directions in a rectangular field, as seen from any place in a focal spot."""

import itertools

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Source
from gpumc._kernel.array.core.vec3 import dot, where


def field_density(source: Source, off_centre: Array | None, direction: Array) -> Array:
    """Per steradian. `off_centre` is in cm, or None for a source at a point or on an orbit."""
    xp = namespace_of(direction)
    spot = (0.0, 0.0, 0.0) if off_centre is None else off_centre
    distance = source.field_distance - dot(spot, source.axis)
    x = dot(spot, source.across) - source.field_offset[0]
    y, cosine = dot(spot, source.up) - source.field_offset[1], dot(direction, source.axis)
    ray = direction * distance
    inside = abs(dot(ray, source.across) + x * cosine) <= source.field_half_width * cosine
    inside &= abs(dot(ray, source.up) + y * cosine) <= source.field_half_height * cosine
    if off_centre is None:
        return inside * np.float32(source.per_steradian)
    solid_angle = xp.zeros_like(cosine)
    for right, top in itertools.product((-1, 1), repeat=2):
        width = (source.field_half_width + right * x) / distance
        height = (source.field_half_height + top * y) / distance
        solid_angle += xp.arctan(width * height / xp.sqrt(1 + width * width + height * height))
    return where(inside, 1 / solid_angle, 0)


def place_on_field(
    source: Source, off_centre: Array | None, direction: Array
) -> tuple[Array, Array]:
    """Where rays meet the rectangle, from 0 to 1 across and up."""
    spot = (0.0, 0.0, 0.0) if off_centre is None else off_centre
    reach = (source.field_distance - dot(spot, source.axis)) / dot(direction, source.axis)
    x = dot(spot, source.across) + dot(direction, source.across) * reach - source.field_offset[0]
    y = dot(spot, source.up) + dot(direction, source.up) * reach - source.field_offset[1]
    return 0.5 + x * (0.5 / source.field_half_width), 0.5 + y * (0.5 / source.field_half_height)
