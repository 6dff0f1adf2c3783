"""One shape in the form that the kernels use: see kernels/geometry/shapes.h."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumc._solids.surface import Surface

_BOX = 0.0, 2.0, 0.0  # This quadric holds the whole unit box.


@dataclass(frozen=True, eq=False)
class Primitive:
    """The points origin + axes @ q, with q in the unit box and qx² + qy² + w qz² <= (r + s qz)²."""

    origin: np.ndarray  # cm
    axes: np.ndarray  # Its columns are the semi-axes: at right angles, and right-handed.
    quadric: tuple[float, float, float] = _BOX  # w, r and s
    surface: Surface | None = None  # It replaces the quadric.

    @classmethod
    def box(cls, lower: np.ndarray, upper: np.ndarray) -> Self:
        return cls((lower + upper) / 2, np.diag((upper - lower) / 2))

    @classmethod
    def ellipsoid(cls, centre: np.ndarray, radii: np.ndarray) -> Self:
        return cls(centre, np.diag(radii), (1.0, 1.0, 0.0))

    @classmethod
    def frustum(cls, start: np.ndarray, end: np.ndarray, radius: float, end_radius: float) -> Self:
        half = (end - start) / 2
        along = half / np.linalg.norm(half)
        across = np.cross(np.eye(3)[abs(along).argmin()], along)
        across /= np.linalg.norm(across)
        widest = max(radius, end_radius)
        axes = np.column_stack([widest * across, widest * np.cross(along, across), half])
        mean, rise = (end_radius + radius) / 2, (end_radius - radius) / 2
        return cls(start + half, axes, (0.0, mean / widest, rise / widest))

    @classmethod
    def mesh(cls, surface: Surface) -> Self:
        return cls(surface.centre, np.diag(surface.half_sizes), surface=surface)

    def turned(self, rotation: np.ndarray, about: np.ndarray) -> Self:
        origin = about + rotation @ (self.origin - about)
        return dataclasses.replace(self, origin=origin, axes=rotation @ self.axes)

    @property
    def half_sizes(self) -> np.ndarray:
        return np.linalg.norm(self.axes, axis=0)

    @property
    def matrix(self) -> np.ndarray:
        """From cm to the shape's own frame."""
        return (self.axes / self.half_sizes**2).T

    @property
    def is_box(self) -> bool:
        return self.quadric == _BOX and self.surface is None

    def bounds(self) -> np.ndarray:
        """[lower, upper][axis] of the smallest box along the world's axes that holds it."""
        w, r, s = self.quadric
        if self.surface is not None:
            points = self.surface.points @ self.axes.T
        elif self.is_box or w:
            reach = np.linalg.norm(self.axes, 2 if w else 1, axis=1)
            points = np.array([-reach, reach])
        else:
            rim, tip = np.linalg.norm(self.axes[:, :2], axis=1), self.axes[:, 2]
            points = np.array([z * tip + k * (r + s * z) * rim for z in (-1, 1) for k in (-1, 1)])
        return self.origin + np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def volume(self) -> float:
        """In cm³. Where parts of a mesh overlap, they count twice."""
        w, r, s = self.quadric
        if self.surface is not None:
            return self.surface.volume
        in_own_frame = 8 if self.is_box else 4 * np.pi / 3 if w else 2 * np.pi * (r**2 + s**2 / 3)
        return float(in_own_frame * self.half_sizes.prod())

    @property
    def area(self) -> float:
        """In cm². It is exact for boxes, spheres, cylinders and meshes, and rough for the rest."""
        if self.surface is not None:
            return self.surface.area
        return self.volume * float((1 / self.half_sizes).sum())

    @property
    def thickness(self) -> float:
        """In cm: that of a sheet, and a half or a third of that of a rod or a ball."""
        return 2 * self.volume / self.area

    def is_prism_along(self, axis: int) -> bool:
        """Whether all its cross sections across one of the world's axes are alike."""
        own = abs(self.axes[axis]) / self.half_sizes
        if self.surface is not None or np.sort(own)[1] > 1e-12:
            return False
        return self.is_box or (self.quadric == (0.0, 1.0, 0.0) and own.argmax() == 2)
