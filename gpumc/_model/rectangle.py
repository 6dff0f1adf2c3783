"""A rectangle as a point sees it."""

from typing import NamedTuple

import numpy as np


class Rectangle(NamedTuple):
    """Lengths are in cm. The axis is the perpendicular from the point to the rectangle's plane."""

    axis: np.ndarray
    across: np.ndarray
    up: np.ndarray
    distance: float
    width: float
    height: float
    offset: tuple[float, float] = (0.0, 0.0)  # across and up, from the axis to its middle

    @property
    def solid_angle(self) -> float:
        return float(self.solid_angles(1, 1)[0, 0])

    def solid_angles(self, columns: int, rows: int) -> np.ndarray:
        """The solid angle of each of its equal parts, by [column, row]."""
        x = (self.offset[0] + self.width * np.linspace(-0.5, 0.5, columns + 1))[:, None]
        y = self.offset[1] + self.height * np.linspace(-0.5, 0.5, rows + 1)
        to_corner = np.arctan(x * y / (self.distance * np.sqrt(self.distance**2 + x * x + y * y)))
        return np.diff(np.diff(to_corner, axis=0), axis=1)
