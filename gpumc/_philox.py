"""Philox4x32-10 on arrays (Salmon, Moraes, Dror and Shaw, SC11). Twin of kernels/random.h."""

import numpy as np

from gpumc._xp import Array, namespace_of

_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85
_ROUNDS = 10
_WORD = 0xFFFFFFFF

Words = tuple[Array, Array, Array, Array]


def philox(counter: Words, seed: int) -> Words:
    """Four random uint32 arrays from four 1-D uint32 arrays of one length and a 64-bit seed."""
    xp = namespace_of(*counter)
    a, b, c, d = counter
    key = seed & _WORD, seed >> 32
    for _ in range(_ROUNDS):
        # Little-endian: the halves of each 64-bit product lie low first.
        first = xp.multiply(a, _MULTIPLIERS[0], dtype=np.uint64).view(np.uint32)
        second = xp.multiply(c, _MULTIPLIERS[1], dtype=np.uint64).view(np.uint32)
        a = second[1::2] ^ b
        a ^= np.uint32(key[0])
        c = first[1::2] ^ d
        c ^= np.uint32(key[1])
        b, d = second[::2], first[::2]
        key = (key[0] + _KEY_STEPS[0]) & _WORD, (key[1] + _KEY_STEPS[1]) & _WORD
    return a, b, c, d
