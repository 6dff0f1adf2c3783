"""The distributions of the directions in which source particles start."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pydantic

from gpumc._base.types import VectorLike
from gpumc._model.base import (
    Direction,
    Model,
    Number,
    Positive,
    Vector,
    as_direction,
    constructor,
    frame_about,
    pick_table,
    words,
)
from gpumc._model.rectangle import Rectangle


class Fan(Model):
    """The beam of a CT tube on an `Orbit`.

    Parameters
    ----------
    fan : float
        The width of the beam at the axis of rotation, in cm.
    collimation : float
        The length of the beam along z at the axis of rotation, in cm.

    Examples
    --------
    >>> gpumc.Source(gpumc.Orbit((0, 0, 0), 60), gpumc.Fan(50, 4), energy=70).direction
    Fan(fan=50.0, collimation=4.0)
    """

    fan: Positive
    collimation: Positive

    @constructor
    def __init__(self, fan: float, collimation: float) -> None: ...


class Field(Model):
    """A diverging beam that is collimated to a rectangle, and uniform in solid angle.

    The central ray runs from the source to `target`.

    Parameters
    ----------
    target : array_like of 3 floats
        The centre of the rectangle, in cm.
    width : float
        The side of the rectangle that is perpendicular to `up`, in cm.
    height : float
        The side of the rectangle along `up`, in cm.
    up : array_like of 3 floats
        Any vector that is not parallel to the rectangle's normal.
    normal : array_like of 3 floats, optional
        The rectangle's normal, for a field that is offset or slanted. The default is the central
        ray.

    Examples
    --------
    A field of 10 × 10 cm at a distance of one metre:

    >>> field = gpumc.Field((0, 0, 0), width=10, height=10, up=(0, 1, 0))
    >>> source = gpumc.Source((0, 0, -100), field, energy=60)
    """

    target: Vector
    width: Positive
    height: Positive
    up: Direction
    normal: Direction | None = None

    @constructor
    def __init__(
        self,
        target: VectorLike,
        width: float,
        height: float,
        up: VectorLike,
        normal: VectorLike | None = None,
    ) -> None: ...

    def _seen_from(self, apex: Any) -> Rectangle:
        ray = np.subtract(self.target, apex)
        if self.normal is None:
            return Rectangle(*frame_about(ray, self.up), math.hypot(*ray), self.width, self.height)
        away = np.copysign(1, ray @ self.normal) * np.array(self.normal)
        axis, across, up = frame_about(away, self.up)
        offset = ray @ across, ray @ up
        return Rectangle(axis, across, up, ray @ axis, self.width, self.height, offset)


class Cone(Model):
    """Directions that are uniform in solid angle within a cone.

    Parameters
    ----------
    axis : array_like of 3 floats
        The direction of the cone's axis. It need not be a unit vector.
    half_angle : float
        The angle between the axis and the cone's surface, from 0 to 180 degrees.

    Examples
    --------
    >>> gpumc.Source((0, 0, -50), gpumc.Cone((0, 0, 1), half_angle=6), energy=60).direction
    Cone(axis=(0.0, 0.0, 1.0), half_angle=6.0)
    """

    axis: Direction
    half_angle: Annotated[Number, pydantic.Field(ge=0, le=180)]

    @constructor
    def __init__(self, axis: VectorLike, half_angle: float) -> None: ...


class Cosine(Model):
    """Directions that follow the cosine law, as an isotropic field does where it crosses a surface.

    Parameters
    ----------
    normal : array_like of 3 floats
        The surface's normal, on the side toward which particles move.

    Examples
    --------
    >>> surface = gpumc.Box((0, 0, 0), (10, 10, 0))
    >>> diffuse = gpumc.Source(surface, gpumc.Cosine((0, 0, 1)), energy=100)
    """

    normal: Direction

    @constructor
    def __init__(self, normal: VectorLike) -> None: ...


def as_source_direction(value: Any) -> Any:
    if isinstance(value, str):
        return words("isotropic")(value)
    if isinstance(value, Mapping | Model):
        return pick_table(value, {"target": Field, "axis": Cone, "normal": Cosine, "fan": Fan})
    return as_direction(value)
