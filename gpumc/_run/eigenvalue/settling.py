"""Hastens the fission source toward its fundamental mode, and judges when it is there."""

import numpy as np

from gpumc._result.chain import Chain
from gpumc._result.fission_matrix import FissionMatrix, generations_to_settle

MOST_INACTIVE = 1000  # unless the problem gives a number

_MEMORY_POWER = 4  # A generation counts in the matrix as this power of its number.
# A young matrix is noisy, so it may look only so far ahead for each generation that it has seen.
_AHEAD_PER_GENERATION, _FARTHEST_AHEAD = 10, 400
_LARGEST_FACTOR = 4.0
# Factors are rounded to this many steps in an octave, so that the rounding of the matrix, which
# differs between linear algebra libraries and their threads, does not reach the comb.
_STEPS_PER_OCTAVE = 256
_CHECK_GROWTH = 1.5


def kept_of_matrix(generation: int) -> float:
    """The part of the counts that outlasts this generation. Early ones have a wrong source."""
    return (1 - 1 / generation) ** _MEMORY_POWER


def factors_toward_mode(chain: Chain, produced: np.ndarray) -> np.ndarray:
    """By cell, the factors that turn the source just produced into the matrix's own."""
    matrix = FissionMatrix(chain)
    now = matrix.by_region(produced)
    ahead = min(_AHEAD_PER_GENERATION * chain.inactive, _FARTHEST_AHEAD)
    factors = np.divide(matrix.iterate(now, ahead), now, out=np.ones_like(now), where=now > 0)
    octaves = np.log2(factors.clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR))
    return np.exp2(np.rint(octaves * _STEPS_PER_OCTAVE) / _STEPS_PER_OCTAVE)[matrix.region_of]


def note_ratio(chain: Chain) -> float:
    """Find the matrix's dominance ratio, and add it to the chain's course."""
    ratio = FissionMatrix(chain).dominance_ratio()
    chain.ratio_course += ((len(chain.k), ratio),)
    return ratio


def next_check(chain: Chain) -> int:
    """The generation at which to judge the source again, or zero if it has settled."""
    if chain.inactive < (fewest := generations_to_settle(0)):
        return fewest
    needed = generations_to_settle(note_ratio(chain))
    return 0 if chain.inactive >= needed else min(needed, int(_CHECK_GROWTH * chain.inactive))
