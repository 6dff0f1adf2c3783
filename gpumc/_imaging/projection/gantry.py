"""Where the tube and the detector stand in each view."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpumc._base.arguments import finite_array, positive_number, whole_number
from gpumc._base.errors import InputError
from gpumc._model.directions import Field

LONGEST_AXIS = 32_767  # of a NIfTI file
_X, _Y, _Z = np.eye(3)
_STEEPEST_SLANT = 80.0  # degrees
_WIDEST_VIEW = 10.0  # the tangent of 84°


class Pose(NamedTuple):
    """One view, in the geometry's coordinates. `u`, `v` and `normal` are unit vectors."""

    focus: np.ndarray
    middle: np.ndarray  # of the detector
    u: np.ndarray
    v: np.ndarray

    @property
    def normal(self) -> np.ndarray:
        """The detector's normal, which points away from the tube."""
        return np.cross(self.v, self.u)


@dataclass(frozen=True)
class Gantry:
    """The arguments of `project` that have these names. Lengths are in cm, angles in degrees."""

    centre: tuple[float, ...]
    source_distance: float
    detector_distance: float
    pixels: tuple[int, int]
    pixel_size: tuple[float, ...]
    offset: tuple[float, ...]
    slant: tuple[float, ...]
    stationary: bool

    @classmethod
    def checked(cls, **given: Any) -> "Gantry":
        source, detector = (
            positive_number(given[f"{end}_distance"], f"the {end} distance")
            for end in ("source", "detector")
        )
        if detector < source:
            raise InputError(
                f"the detector at {detector:g} cm lies before the axis at {source:g} cm; both "
                "distances are from the focal spot"
            )
        counts = finite_array(given["pixels"], "pixels", (2,)).tolist()
        columns, rows = (whole_number(count, "each number of pixels", 1) for count in counts)
        if max(columns, rows) > LONGEST_AXIS:
            raise InputError(f"a detector is limited to {LONGEST_AXIS:,} pixels along a side")
        size = finite_array(given["pixel_size"], "the pixel size").reshape(-1)
        if len(size) not in (1, 2) or size.min() <= 0:
            raise InputError("the pixel size must be one or two positive lengths in cm")
        centre, offset, slant = (
            tuple(finite_array(given[name], name, (length,)).tolist())
            for name, length in (("centre", 3), ("offset", 2), ("slant", 2))
        )
        if max(map(abs, slant)) > _STEEPEST_SLANT:
            raise InputError(f"a detector can slant by at most {_STEEPEST_SLANT:g}°")
        sizes, stationary = tuple(np.resize(size, 2).tolist()), bool(given["stationary"])
        return cls(centre, source, detector, (columns, rows), sizes, offset, slant, stationary)

    @property
    def sides(self) -> np.ndarray:
        return np.multiply(self.pixels, self.pixel_size)

    def pose(self, angle: float) -> Pose:
        tube = _turning(_Z, angle)
        carriage = np.eye(3) if self.stationary else tube
        middle = (self.offset[0], self.detector_distance - self.source_distance, self.offset[1])
        # A positive slant takes the +u or the +v edge away from the tube.
        panel = carriage @ _turning(_Z, self.slant[0]) @ _turning(_X, -self.slant[1])
        focus = self.centre - self.source_distance * tube @ _Y
        return Pose(focus, self.centre + carriage @ middle, panel @ _X, panel @ _Z)

    def field(self, pose: Pose) -> Field:
        """The beam that just covers the detector."""
        field = Field(pose.middle, self.sides[0], self.sides[1], pose.v, pose.normal)
        *aside, distance = np.array([pose.u, pose.v, pose.normal]) @ (pose.middle - pose.focus)
        if distance <= 0:
            raise InputError("in some view the tube lies behind the detector, or in its plane")
        if (np.abs(aside) + self.sides / 2).max() > _WIDEST_VIEW * distance:
            raise InputError(
                f"rays would graze a detector of {self.sides[0]:g} × {self.sides[1]:g} cm whose "
                f"plane is {distance:.3g} cm from the tube; the limit is 84° from its normal"
            )
        return field


def _turning(axis: np.ndarray, degrees: float) -> np.ndarray:
    """The matrix of a right-handed rotation about a unit vector."""
    angle, cross = math.radians(degrees % 360), np.cross(np.eye(3), axis)
    return np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross


def read_angles(angles: Any) -> np.ndarray:
    """Degrees, from numbers or from text such as "0,90" or "0:360:1"."""
    listed = _parse(angles) if isinstance(angles, str) else finite_array(angles, "angles")
    if listed.ndim > 1 or not 1 <= listed.size <= LONGEST_AXIS:
        raise InputError(f"angles must list from 1 to {LONGEST_AXIS:,} views")
    return listed.reshape(-1)


def _parse(text: str) -> np.ndarray:
    is_range = ":" in text
    try:
        numbers = np.array([float(part) for part in text.split(":" if is_range else ",")])
    except ValueError:
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all() or (is_range and len(numbers) != 3):
        raise InputError(
            f"angles must be a list, as 0,90, or start:stop:step, as 0:360:1; got {text!r:.60}"
        )
    if not is_range:
        return numbers
    start, stop, step = numbers.tolist()
    # A stop that is a whole number of steps away, but for rounding, is left out.
    count = (stop - start) / step - 1e-9 if step else 0
    if count <= 0:
        raise InputError(f"the angles {text} hold no view; they are start:stop:step, without stop")
    if count > LONGEST_AXIS:
        raise InputError(f"the angles {text} are more than the limit of {LONGEST_AXIS:,} views")
    return start + step * np.arange(math.ceil(count))
