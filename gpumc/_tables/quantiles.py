"""Inverse distributions, as `quantile` in kernels/physics/photon_angles.h reads them."""

import numpy as np

from gpumc._kernel.abi import QUANTILES

PLACES = np.linspace(0, 1, QUANTILES + 1)


def quantiles_of(values: np.ndarray, density: np.ndarray, least: float = 0.0) -> np.ndarray:
    """The value that lies at each of PLACES, of a density that is linear between `values`.

    A place is the square root of the probability from the first value on, so the table is finest at
    that end. The probability `least` at that end is moved up to where it ends.
    """
    steps = abs(np.diff(values)) * (density[1:] + density[:-1])
    places = np.sqrt(np.append(0, np.cumsum(steps)) / steps.sum())
    return np.interp(np.maximum(PLACES, np.sqrt(least)), places, values)
