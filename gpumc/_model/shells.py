"""Tally bins between spheres, or between cylinders."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from gpumc._base.errors import InputError
from gpumc._base.types import VectorLike
from gpumc._model.base import Count, Model, Vector, as_edges, constructor, require_near


def _as_radii(value: Any) -> np.ndarray:
    radii = as_edges(value)
    if radii[0] < 0:
        raise InputError(f"must not be negative, got {radii[0]:g}")
    require_near(radii)
    return radii


_Radii = Annotated[np.ndarray, BeforeValidator(_as_radii)]


class SphericalShells(Model):
    """Tally bins between spheres about one point.

    They may reach outside the geometry. What lies beyond a reflective face is not part of them.

    Parameters
    ----------
    centre : array_like of 3 floats
        The centre, in cm.
    radii : array_like
        The edges of the bins in rising order, in cm. Start with 0 for a ball in the middle.

    Examples
    --------
    >>> shells = gpumc.SphericalShells((0, 0, 0), np.linspace(0, 10, 21))
    >>> radial_dose = gpumc.Tally("dose", shells)
    """

    centre: Vector
    radii: _Radii

    @constructor
    def __init__(self, centre: VectorLike, radii: VectorLike) -> None: ...

    def _bounds(self) -> np.ndarray:
        return self.centre + self.radii[-1] * np.array([[-1], [1]])


class CylindricalShells(Model):
    """Tally bins between cylinders about one axis, and between planes across it.

    The result is indexed [radius, slice]. The bins may reach outside the geometry. What lies beyond
    a reflective face is not part of them.

    Parameters
    ----------
    start, end : array_like of 3 floats
        The ends of the axis, in cm.
    radii : array_like
        The edges of the bins in rising order, in cm. Start with 0 for a rod in the middle.
    slices : int, default 1
        The number of equal parts from `start` to `end`.

    Examples
    --------
    >>> rings = gpumc.CylindricalShells((0, 0, 0), (0, 0, 20), [0, 1, 2, 5], slices=40)
    >>> depth_dose = gpumc.Tally("dose", rings)
    """

    start: Vector
    end: Vector
    radii: _Radii
    slices: Count = 1

    @constructor
    def __init__(
        self, start: VectorLike, end: VectorLike, radii: VectorLike, slices: int = 1
    ) -> None: ...

    def _check(self) -> None:
        if self.start == self.end:
            raise InputError("start and end must differ")

    @property
    def _length(self) -> float:
        return float(np.linalg.norm(np.subtract(self.end, self.start)))

    def _bounds(self) -> np.ndarray:
        ends = np.array([self.start, self.end])
        rim = self.radii[-1] * np.sqrt((1 - ((ends[1] - ends[0]) / self._length) ** 2).clip(0))
        return np.array([ends.min(axis=0) - rim, ends.max(axis=0) + rim])


Shells = SphericalShells | CylindricalShells
