"""From the problem's coordinates in cm to the scene's, in voxels from the grid's corner."""

import numpy as np
from numpy.typing import ArrayLike

from gpumc._model.geometry import Geometry


def in_voxels(position: ArrayLike, geometry: Geometry) -> np.ndarray:
    """In doubles, so that a grid far from the origin loses nothing. Its corners are exact."""
    extent = np.subtract(geometry.upper, geometry.lower)
    return np.subtract(position, geometry.lower) / extent * geometry._shape
