"""Boxes, spheres and cylinders, in cm."""

import numpy as np

from gpumc._errors import InputError
from gpumc._limits import MAX_SCALE
from gpumc._model.base import KeyedError, Model, Positive, Vector


def require_volume(lower: tuple[float, ...], upper: tuple[float, ...]) -> None:
    if not np.less(lower, upper).all():
        raise KeyedError("upper", f"must exceed lower on each axis: {list(lower)}, {list(upper)}")
    if np.subtract(upper, lower).min() < 1 / MAX_SCALE:
        raise KeyedError("upper", f"must exceed lower by {1 / MAX_SCALE:g} cm at least")


class Box(Model):
    """A box along the axes. It may be flat, as a surface source is."""

    lower: Vector
    upper: Vector

    def _check(self) -> None:
        if np.greater(self.lower, self.upper).any():
            raise KeyedError("upper", f"{list(self.upper)} is below lower, {list(self.lower)}")

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.lower), np.array(self.upper)

    def _contains(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        inside = [
            (low <= part) & (part <= high)
            for low, part, high in zip(self.lower, (x, y, z), self.upper, strict=True)
        ]
        return inside[0] & inside[1] & inside[2]


class Sphere(Model):
    centre: Vector
    radius: Positive

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.subtract(self.centre, self.radius), np.add(self.centre, self.radius)

    def _contains(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        cx, cy, cz = self.centre
        return (x - cx) ** 2 + (y - cy) ** 2 + (z - cz) ** 2 <= self.radius**2


class Cylinder(Model):
    """A cylinder between the centres of its two ends, in any orientation."""

    start: Vector
    end: Vector
    radius: Positive

    def _check(self) -> None:
        if self.start == self.end:
            raise InputError("start and end must differ")

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.array([self.start, self.end])
        return ends.min(axis=0) - self.radius, ends.max(axis=0) + self.radius

    def _contains(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        axis = np.subtract(self.end, self.start)
        length = np.linalg.norm(axis)
        x, y, z = x - self.start[0], y - self.start[1], z - self.start[2]
        along = (x * axis[0] + y * axis[1] + z * axis[2]) / length
        return (along >= 0) & (along <= length) & (x**2 + y**2 + z**2 - along**2 <= self.radius**2)
