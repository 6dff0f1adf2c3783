"""A CT tube's current along z and around its orbit."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.notes import FileNote
from gpumc._formats.profiles import MAX_PROFILE_ROWS, read_current_table
from gpumc._model.base import is_path, numbers

if TYPE_CHECKING:
    from gpumc._model.positions import Orbit

_TURN = 360.0
# A modulated orbit is divided into equal parts, each with its mean current.
_PARTS_ALONG, _PARTS_OF_A_TURN, _MOST_PARTS = 4096, 360, 2**20


def as_current(value: Any, by: Literal["z", "angle"]) -> tuple[np.ndarray, tuple[FileNote, ...]]:
    """Rows of place and current in rising order of place, from such rows or from a file."""
    given, notes = read_current_table(value, by) if is_path(value) else (value, ())
    rows = numbers(given, (2,))
    if rows.shape[1] != 2 or len(rows) > MAX_PROFILE_ROWS:
        raise InputError(f"must be a file, or up to {MAX_PROFILE_ROWS:,} rows of {by} and current")
    if rows[:, 1].min() < 0 or not rows[:, 1].any():
        raise InputError("needs currents that are not negative, and not all zero")
    rows = np.unique(rows, axis=0)
    if (repeated := np.diff(rows[:, 0]) == 0).any():
        raise InputError(f"has two currents for the {by} {rows[repeated.argmax(), 0]:g}")
    if by == "angle":
        _require_one_turn(rows[:, 0])
    return numbers(rows, (2,)), notes


def _require_one_turn(angles: np.ndarray) -> None:
    if not 2 * np.pi + 0.1 < np.ptp(angles) <= _TURN:
        raise InputError(
            f"has angles from {angles[0]:g} to {angles[-1]:g}, but needs one turn in degrees"
        )


def currents_on(orbit: "Orbit", collimation: float) -> tuple[np.ndarray, np.ndarray]:
    """The current in equal parts of the travel, and a factor on it in equal parts of the arc.

    On a helix the angle follows from z, so the first holds both.
    """
    turns = orbit._turns(collimation)
    along, around = np.ones(1), np.ones(1)
    is_twisted = orbit.current_by_angle is not None and orbit.pitch is not None
    if orbit.length and (orbit.current_by_z is not None or is_twisted):
        count = max(_PARTS_ALONG, int(turns * _PARTS_OF_A_TURN) * is_twisted)
        if count > _MOST_PARTS:
            most = _MOST_PARTS // _PARTS_OF_A_TURN
            raise InputError(f"a current by angle is limited to {most:,} turns of a helix")
        edges = orbit.centre[2] + orbit.length * np.linspace(-0.5, 0.5, count + 1)
        along = mean_along_z(orbit.current_by_z, edges)
    if orbit.current_by_angle is not None:
        count = len(along) if is_twisted else _PARTS_OF_A_TURN
        angles = orbit.start_angle + _TURN * turns * (np.arange(count) + 0.5) / count
        factors = _at_angles(orbit.current_by_angle, angles)
        along, around = (along * factors, around) if is_twisted else (along, factors)
    if not (along.any() and around.any()):
        raise InputError("the tube's current is zero all along its path")
    return along, around


def mean_along_z(rows: np.ndarray | None, edges: np.ndarray) -> np.ndarray:
    """The mean current between rising edges in cm. Each z has the current of the nearest row."""
    if rows is None:
        return np.ones(len(edges) - 1)
    places, currents = rows.T
    steps = ((places[1:] + places[:-1]) / 2).clip(edges[0], edges[-1])
    bounds = np.concatenate([edges[:1], steps, edges[-1:]])
    charge = np.append(0, np.cumsum(currents * np.diff(bounds)))
    return (np.diff(np.interp(edges, bounds, charge)) / np.diff(edges)).clip(0)


def _at_angles(rows: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The current at angles in degrees, over its mean in a turn. It is straight between rows."""
    places, currents = np.vstack([rows, rows[0] + [_TURN, 0]]).T
    mean = np.diff(places) @ (currents[1:] + currents[:-1]) / (2 * _TURN)
    return np.interp((angles - places[0]) % _TURN + places[0], places, currents) / mean
