"""The Philox4x32-10 generator on arrays, which is the twin of kernels/core/random.h.

See Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3", SC11 (2011).
"""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array, Namespace, namespace_of

_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_ROUNDS = 10
_KEY_OFFSETS = np.outer(range(_ROUNDS), (0x9E3779B9, 0xBB67AE85)).astype(np.uint64)
_WORD = 0xFFFFFFFF
# This many counters are worked on at once, so that their state stays in the level-2 cache.
_CACHED = 16384
_LINE = 8  # 64-bit words in a line of the cache

Words = tuple[Array, Array, Array, Array]


def round_keys(seed: int) -> np.ndarray:
    """The two words of each round's key, one round after another."""
    first_key = np.array([seed & _WORD, seed >> 32], np.uint64)
    return (first_key + _KEY_OFFSETS).astype(np.uint32).reshape(-1)


class _Register(NamedTuple):
    """One word of each counter, in 64 bits so that it can hold a product.

    The two views are of 32-bit halves, and are offset so that each high half in one lies opposite
    the low half of the same counter in the other. They save a shift in each round.
    """

    whole: Array
    from_low: Array
    from_high: Array


def _workspace(xp: Namespace, count: int) -> Array:
    """Room for four registers, which each start a cache line: NumPy then runs a quarter faster."""
    length = -(-count // _LINE) * _LINE
    memory = xp.empty(4 * length + _LINE, "<u8")
    skipped = -memory.ctypes.data // memory.itemsize % _LINE if xp is np else 0
    return memory[skipped : skipped + 4 * length].reshape(4, length)


def _load(room: Array, words: Array) -> _Register:
    whole = room[: len(words)]
    whole[...] = words
    halves = whole.view("<u4")
    return _Register(whole, halves[:-1], halves[1:])


def philox(counter: Words, seed: int) -> Words:
    """Four random uint32 arrays from four 1-D uint32 arrays of one length and a 64-bit seed."""
    xp, count = namespace_of(*counter), len(counter[0])
    # A ufunc starts sooner with an array of no dimensions than with a scalar.
    table = xp.asarray([_WORD, *_MULTIPLIERS, *round_keys(seed).tolist()], np.uint64)
    low_half, for_a, for_c, *keys = (table[number, ...] for number in range(len(table)))

    def mix(factor: _Register, multiplier: Array, other: _Register, key: Array) -> None:
        """Make `factor` a product, and `other` the XOR of its high word, the key and itself."""
        xp.multiply(factor.whole, multiplier, factor.whole)
        xp.bitwise_xor(other.from_low, factor.from_high, other.from_low)
        xp.bitwise_and(other.whole, low_half, other.whole)
        xp.bitwise_xor(other.whole, key, other.whole)

    words = xp.empty((4, count), np.uint32)
    stride = _CACHED if xp is np else max(count, 1)
    workspace = _workspace(xp, min(count, stride))
    for start in range(0, count, stride):
        part = slice(start, start + stride)
        a, b, c, d = (_load(workspace[n], word[part]) for n, word in enumerate(counter))
        for for_b, for_d in zip(keys[::2], keys[1::2], strict=True):
            mix(a, for_a, d, for_d)
            mix(c, for_c, b, for_b)
            a, b, c, d = b, c, d, a
        words[0, part], words[1, part] = a.whole, b.whole
        words[2, part], words[3, part] = c.whole, d.whole
    return words[0], words[1], words[2], words[3]
