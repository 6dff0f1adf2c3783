"""A rectangle in any plane, as a picture shows it."""

from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes

from gpumc._base.arguments import finite_array
from gpumc._base.errors import InputError
from gpumc._base.types import VectorLike
from gpumc._model.base import frame_about
from gpumc._views.plots.planes import View, is_to_scale, mark_sides


class Slice(NamedTuple):
    """The point (u, v) of the picture lies at origin + u right + v up, in cm."""

    origin: np.ndarray
    right: np.ndarray
    up: np.ndarray
    corners: np.ndarray  # [lower, upper][u, v]

    @classmethod
    def of_view(cls, view: View, place: float, box: Any) -> Self:
        units = np.eye(3)
        return cls(place * units[view.normal], units[view.right], units[view.up], view.project(box))

    @classmethod
    def across(cls, normal: VectorLike, point: np.ndarray, box: Any) -> Self:
        """All of a box that lies in a plane, seen from where the normal points.

        Upward is toward +z, or toward +y if the plane is within 45° of level.
        """
        direction = finite_array(normal, "normal", (3,))
        if not direction.any():
            raise InputError("normal must not be zero")
        direction = direction / abs(direction).max()
        is_level = np.hypot(*direction[:2]) < abs(direction[2])
        direction, right, up = frame_about(direction, np.eye(3)[1 if is_level else 2])
        vertices = np.where(list(np.ndindex(2, 2, 2)), box[1], box[0]) - point
        heights = vertices @ direction
        edges = [(a, a | bit) for a in range(8) for bit in (1, 2, 4) if not a & bit]
        crossings = [
            (vertices[a] * heights[b] - vertices[b] * heights[a]) / (heights[b] - heights[a])
            for a, b in edges
            if heights[a] * heights[b] <= 0 and heights[a] != heights[b]
        ]
        places = np.array(crossings) @ np.transpose([right, up])
        if np.ptp(places, axis=0).min() < 1e-5 * np.ptp(vertices):
            raise InputError("the plane only touches an edge or a corner; move `at` inward")
        return cls(point, right, up, np.array([places.min(axis=0), places.max(axis=0)]))

    @property
    def normal(self) -> np.ndarray:
        return np.cross(self.right, self.up)

    @property
    def sizes(self) -> np.ndarray:
        return self.corners[1] - self.corners[0]

    def project(self, points: Any) -> np.ndarray:
        return (np.asarray(points, float) - self.origin) @ np.transpose([self.right, self.up])

    def in_space(self, places: np.ndarray) -> np.ndarray:
        return self.origin + places @ np.array([self.right, self.up])

    def pixels(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The u and the v of the centres of pixels, with `most` along the longer side."""
        shares = self.sizes / self.sizes.max() if is_to_scale(*self.sizes) else (1, 0.5)
        u, v = (
            np.linspace(low, high, 2 * int(most * share) + 1)[1::2]
            for low, high, share in zip(*self.corners, shares, strict=True)
        )
        return u, v

    def raster(self, most: int) -> np.ndarray:
        """The centres of those pixels in space, as [u, v, axis]."""
        return self.in_space(np.stack(np.meshgrid(*self.pixels(most), indexing="ij"), axis=-1))

    def frame(self, axes: Axes, *, is_patient: bool) -> None:
        """Set the limits, aspect, labels and title of an oblique slice."""
        axes.set(xlim=self.corners[:, 0], ylim=self.corners[:, 1])
        axes.set_xlabel(f"along {_written(self.right, 3)} (cm)")
        axes.set_ylabel(f"along {_written(self.up, 3)} (cm)")
        axes.set_aspect("equal" if is_to_scale(*self.sizes) else "auto")
        where = f"normal to {_written(self.normal, 3)}, from {_written(self.origin, 5)} cm"
        axes.set_title(where, fontsize="medium")
        if is_patient:
            mark_sides(axes, _nearest_sides(self.right) + _nearest_sides(self.up))


def _nearest_sides(direction: np.ndarray) -> str:
    """The patient's sides against and along a direction."""
    axis = int(abs(direction).argmax())
    return ("RL", "AP", "IS")[axis][:: 1 if direction[axis] > 0 else -1]


def _written(vector: np.ndarray, digits: int) -> str:
    return f"({', '.join(f'{round(x, 9) + 0:.{digits}g}' for x in vector)})"
