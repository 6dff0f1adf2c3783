"""Our values beside their references."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import gpumc

SEED = 1
BATCHES = 100


@dataclass(frozen=True)
class Comparison:
    """`spread` is how well the reference is known, as a share: its rounding or its authors' range.

    `places` name the values, or give their coordinates. An `error` of zero marks exact values.
    """

    problem: str
    quantity: str
    places: Sequence
    reference: ArrayLike
    value: ArrayLike
    error: ArrayLike
    spread: ArrayLike = 0.0

    def __post_init__(self):
        for name in "reference", "value", "error", "spread":
            flat = np.broadcast_to(np.ravel(getattr(self, name)), len(self.places))
            object.__setattr__(self, name, flat.astype(float))

    @property
    def difference(self):
        return self.value / self.reference - 1

    @property
    def excess(self):
        """Of the difference over the reference's spread, in standard errors of our value."""
        beyond = np.maximum(abs(self.difference) - self.spread, 0) * self.reference
        return beyond / np.maximum(self.error, 1e-7 * self.reference)


def run(geometry, sources, tallies, histories, **more):
    problem = gpumc.Problem(geometry, sources, tallies, **more)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "electrons of")
        return gpumc.run(problem, histories, BATCHES, SEED)
