"""The laws of deflection of kernels/electron/hinge.h, which serve all materials."""

import functools
from importlib import resources

import numpy as np

from gpumc._kernel.abi import HINGE_SHAPES
from gpumc._tables.angle_tables import octave_grid

# The scattering strength K of a step, by level: 1/8, 3/32, 1/16 and so on.
STRENGTHS = octave_grid(2.0**-13, 2, 21)[::-1]
# 1 / (3 - G₂/G₁), which grows as wide single collisions become rarer.
SHAPES = np.geomspace(0.52, 13, HINGE_SHAPES)


@functools.cache
def deflections() -> np.ndarray:
    """tools/regenerate_hinges.py computes the table."""
    with (resources.files("gpumc") / "_data" / "hinges.npz").open("rb") as file:
        return np.load(file)["versines"]


def nearest_law(strength: np.ndarray, moment_ratio: np.ndarray) -> np.ndarray:
    """The index of the law for a step of about this strength, in a medium with this G₂/G₁."""
    level = np.interp(-np.log(strength), -np.log(STRENGTHS), np.arange(len(STRENGTHS)))
    shape = np.interp(-np.log(3 - moment_ratio), np.log(SHAPES), np.arange(len(SHAPES)))
    return (HINGE_SHAPES * np.rint(level) + np.rint(shape)).astype(np.int32)
