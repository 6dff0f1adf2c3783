"""How a solid is turned and copied."""

import math
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from gpumc._base.limits import MAX_SOLID_SHAPES
from gpumc._base.types import ShapeLike, VectorLike
from gpumc._model.base import Direction, KeyedError, Model, Number, Shape, Vector, constructor, unit
from gpumc._model.shapes import AxisName, named_axis


class Rotation(Model):
    """A right-handed turn.

    Parameters
    ----------
    axis : {"x", "y", "z"} or array_like of 3 floats
        The direction of the axis.
    angle : float
        The angle, in degrees.
    about : array_like of 3 floats, default (0, 0, 0)
        A point on the axis, in cm.

    Examples
    --------
    >>> gpumc.Rotation("z", 30, about=(100, 0, 0)).axis
    (0.0, 0.0, 1.0)
    """

    axis: Annotated[Direction, BeforeValidator(named_axis)]
    angle: Number
    about: Vector = (0.0, 0.0, 0.0)

    @constructor
    def __init__(
        self, axis: AxisName | VectorLike, angle: float, about: VectorLike = (0.0, 0.0, 0.0)
    ) -> None: ...

    def _matrix(self) -> np.ndarray:
        """By Rodrigues' formula. Quarter turns about the world's axes are exact."""
        radians = math.radians(self.angle % 360)
        cosine, sine = math.cos(radians), math.sin(radians)
        if self.angle % 90 == 0:
            cosine, sine = round(cosine), round(sine)
        axis = unit(self.axis)
        crossing = np.cross(np.eye(3), axis)
        return cosine * np.eye(3) + sine * crossing + (1 - cosine) * np.outer(axis, axis)


class Repeat(Model):
    """Copies on a lattice along the world's axes. The first lies where the solid was described.

    Parameters
    ----------
    count : sequence of 3 ints
        The number of copies along x, y and z.
    pitch : array_like of 3 floats
        The step from one copy to the next along x, y and z, in cm.

    Examples
    --------
    >>> gpumc.Repeat((17, 17, 1), pitch=(1.26, 1.26, 0)).count
    (17, 17, 1)
    """

    count: Shape
    pitch: Vector

    @constructor
    def __init__(self, count: ShapeLike, pitch: VectorLike) -> None: ...

    def _check(self) -> None:
        if (copies := math.prod(self.count)) > MAX_SOLID_SHAPES:
            raise KeyedError("count", f"makes {copies:,} copies; the limit is {MAX_SOLID_SHAPES:,}")
        for name, count, pitch in zip("xyz", self.count, self.pitch, strict=True):
            if count > 1 and not pitch:
                raise KeyedError("pitch", f"is zero along {name}, where there are {count} copies")

    def _offsets(self) -> np.ndarray:
        return np.indices(self.count).reshape(3, -1).T * np.array(self.pitch)
