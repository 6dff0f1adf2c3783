"""Boxes, spheres and cylinders, in cm."""

from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_SCALE
from gpumc._base.types import VectorLike
from gpumc._model.base import (
    Direction,
    KeyedError,
    Model,
    Positive,
    Vector,
    as_vector,
    constructor,
    unit,
    words,
)

AxisName: TypeAlias = Literal["x", "y", "z"]


def require_volume(lower: tuple[float, ...], upper: tuple[float, ...]) -> None:
    if not np.less(lower, upper).all():
        raise KeyedError("upper", f"must exceed lower on each axis: {list(lower)}, {list(upper)}")
    if np.subtract(upper, lower).min() < 1 / MAX_SCALE:
        raise KeyedError("upper", f"must exceed lower by {1 / MAX_SCALE:g} cm at least")


def named_axis(value: Any) -> Any:
    return np.eye(3)["xyz".index(words(*"xyz")(value))] if isinstance(value, str) else value


class Box(Model):
    """A box whose faces are perpendicular to the axes.

    It may be flat along any axis, which makes a source a surface source.

    Parameters
    ----------
    lower, upper : array_like of 3 floats
        The corners with the lowest and the highest coordinates, in cm.

    Examples
    --------
    >>> gpumc.Box((-5, -5, 0), (5, 5, 0))
    Box(lower=(-5.0, -5.0, 0.0), upper=(5.0, 5.0, 0.0))
    """

    lower: Vector
    upper: Vector

    @constructor
    def __init__(self, lower: VectorLike, upper: VectorLike) -> None: ...

    def _check(self) -> None:
        if np.greater(self.lower, self.upper).any():
            raise KeyedError("upper", f"{list(self.upper)} is below lower, {list(self.lower)}")

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.lower), np.array(self.upper)

    def _contains(self, x: np.ndarray, y: np.ndarray, z: np.ndarray, slack: float) -> np.ndarray:
        inside = [
            (low - slack <= part) & (part <= high + slack)
            for low, part, high in zip(self.lower, (x, y, z), self.upper, strict=True)
        ]
        return inside[0] & inside[1] & inside[2]


class Sphere(Model):
    """A solid sphere.

    Parameters
    ----------
    centre : array_like of 3 floats
        The centre, in cm.
    radius : float
        The radius, in cm.

    Examples
    --------
    >>> gpumc.Sphere((0, 0, 6), radius=2)
    Sphere(centre=(0.0, 0.0, 6.0), radius=2.0)
    """

    centre: Vector
    radius: Positive

    @constructor
    def __init__(self, centre: VectorLike, radius: float) -> None: ...

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.subtract(self.centre, self.radius), np.add(self.centre, self.radius)

    def _contains(self, x: np.ndarray, y: np.ndarray, z: np.ndarray, slack: float) -> np.ndarray:
        cx, cy, cz = self.centre
        return (x - cx) ** 2 + (y - cy) ** 2 + (z - cz) ** 2 <= (self.radius + slack) ** 2


class Cylinder(Model):
    """A solid circular cylinder in any orientation.

    Give `radius` with either `start` and `end`, or `centre` and `height`. The second form is stored
    as the first.

    Parameters
    ----------
    start, end : array_like of 3 floats, optional
        The centres of the two end faces, in cm.
    radius : float
        The radius, in cm. It is required in both forms.
    centre : array_like of 3 floats, optional
        The midpoint of the axis, in cm.
    axis : {"x", "y", "z"} or array_like of 3 floats, optional
        The direction of the axis through `centre`. The default is "z".
    height : float, optional
        The whole length along `axis`, in cm.

    Examples
    --------
    >>> gpumc.Cylinder(centre=(0, 0, 0), axis="x", height=10, radius=1)
    Cylinder(start=(-5.0, 0.0, 0.0), end=(5.0, 0.0, 0.0), radius=1.0)
    """

    start: Vector | None = None
    end: Vector | None = None
    radius: Positive
    centre: Vector | None = None
    axis: Annotated[Direction, BeforeValidator(named_axis)] | None = None
    height: Positive | None = None

    @constructor
    def __init__(
        self,
        start: VectorLike | None = None,
        end: VectorLike | None = None,
        radius: float | None = None,
        centre: VectorLike | None = None,
        axis: AxisName | VectorLike | None = None,
        height: float | None = None,
    ) -> None: ...

    def _check(self) -> None:
        if self._one_of("start", "centre") == "centre":
            self._refuse(["end"], "goes with start")
            if self.height is None:
                raise KeyedError("height", "is required with centre")
            half = unit(self.axis or named_axis("z")) * self.height / 2
            start, end = (as_vector(self.centre + sign * half) for sign in (-1, 1))
            self._settle(start=start, end=end, centre=None, axis=None, height=None)
        self._refuse(["axis", "height"], "goes with centre")
        if self.end is None:
            raise KeyedError("end", "is required with start")
        if self.start == self.end:
            raise InputError("start and end must differ")

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.array([self.start, self.end])
        return ends.min(axis=0) - self.radius, ends.max(axis=0) + self.radius

    def _contains(self, x: np.ndarray, y: np.ndarray, z: np.ndarray, slack: float) -> np.ndarray:
        start, end = np.array([self.start, self.end])
        axis, length = unit(end - start), np.linalg.norm(end - start)
        x, y, z = x - start[0], y - start[1], z - start[2]
        along = x * axis[0] + y * axis[1] + z * axis[2]
        within = x**2 + y**2 + z**2 - along**2 <= (self.radius + slack) ** 2
        return (along >= -slack) & (along <= length + slack) & within
