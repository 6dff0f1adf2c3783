"""Draws made from Philox words."""

import numpy as np

from gpumc._base.philox import Words
from gpumc._base.xp import Array, namespace_of


def uniform(word: Array) -> Array:
    bits = word >> 9
    bits |= 0x3F800000
    number = bits.view(np.float32)
    number -= 1 - 2.0**-24
    return number


def spare_uniform(draw: Words) -> Array:
    return uniform(draw[0] << 24 | (draw[2] & 255) << 16 | (draw[3] & 255) << 8)


def exponential(word: Array) -> Array:
    whole = (word >> 1).view(np.int32)  # NumPy converts signed integers twice as fast.
    return -namespace_of(word).log((whole.astype(np.float32) + 0.5) * 2.0**-31)


def _resolve_alias(entries: Array, first: Array, column: Array, word: Array) -> Array:
    index = 2 * (first + column)
    alias = entries.take(index + 1).view(np.int32)
    return namespace_of(word).where(word < entries.take(index), column, alias)


def choose(entries: Array, first: Array, count: int, word: Array) -> Array:
    if count == 1:
        return namespace_of(word).zeros(len(word), np.int32)
    scaled = word.astype(np.uint64) * count
    return _resolve_alias(entries, first, (scaled >> 32).astype(np.int32), scaled.astype(np.uint32))


def choose_finely(entries: Array, count: int, draw: Words) -> Array:
    scaled = draw[0].astype(np.uint64) * count + (draw[1].astype(np.uint64) * count >> 32)
    return _resolve_alias(entries, 0, (scaled >> 32).astype(np.int32), draw[2])


def mix(word: Array) -> Array:
    word = (word ^ word >> 16) * np.uint32(0x85EBCA6B)
    word = (word ^ word >> 13) * np.uint32(0xC2B2AE35)
    return word ^ word >> 16
