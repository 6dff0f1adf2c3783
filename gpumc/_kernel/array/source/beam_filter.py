"""A bow-tie across a field, and the anode's heel along it."""

import numpy as np

from gpumc._base.philox import Words
from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import FILTER_STEPS, FILTER_STRIPS, BeamFilter, Source
from gpumc._kernel.array.core.random import choose, uniform


def _thickness(table: BeamFilter, place: Array) -> Array:
    xp = namespace_of(place)
    scaled = xp.clip(place, 0, 1) * FILTER_STEPS
    step = xp.minimum(scaled.astype(np.int32), FILTER_STEPS - 1)
    low, high = table.thickness.take(step), table.thickness.take(step + 1)
    return low + (scaled - step.astype(np.float32)) * (high - low)


def filter_transmission(source: Source, bins: Array, u: Array, v: Array) -> Array:
    """`u` and `v` run from 0 to 1 across and up the field's rectangle."""
    depth = sum(
        table.attenuation.take(bins) * _thickness(table, place)
        for table, place in ((source.bowtie, u), (source.heel, v))
        if table.thickness is not None
    )
    return namespace_of(u).exp(-depth)


def _draw_from_envelope(
    table: BeamFilter, bins: Array, word: Array, fine: Array
) -> tuple[Array, Array]:
    """The places, and the optical depth that the envelope lacks there."""
    if table.thickness is None:
        return uniform(word), 0
    strip = choose(table.strip_aliases, bins * FILTER_STRIPS, FILTER_STRIPS, word)
    within = uniform(fine & np.uint32(0xFFFF0000) | 0x8000)
    place = (strip.astype(np.float32) + within) * (1 / FILTER_STRIPS)
    excess = _thickness(table, place) - table.thinnest.take(strip)
    return place, table.attenuation.take(bins) * excess


def try_through_filters(source: Source, bins: Array, draw: Words) -> tuple[Array, Array, Array]:
    """One try of `u` and `v`, and the probability of keeping it."""
    u, across = _draw_from_envelope(source.bowtie, bins, draw[0], draw[3])
    v, up = _draw_from_envelope(source.heel, bins, draw[1], draw[3] << 16)
    return u, v, namespace_of(u).exp(-across - up)


def filtered_density(source: Source, bins: Array, u: Array, v: Array) -> Array:
    """The density of directions with the filters, over that without."""
    return filter_transmission(source, bins, u, v) * source.filter_gains.take(bins)
