"""The distributions of the points at which source particles start."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pydantic

from gpumc._base.errors import InputError
from gpumc._base.types import ArrayLike, Table, VectorLike
from gpumc._formats.files import PathLike
from gpumc._formats.frame import Image, ImageFrame
from gpumc._formats.images import ImageFile
from gpumc._formats.notes import FileNote
from gpumc._model.base import (
    KeyedError,
    Model,
    NonNegative,
    Number,
    Positive,
    Vector,
    as_vector,
    at_key,
    constructor,
    pick_table,
)
from gpumc._model.geometry import Geometry
from gpumc._model.placement import aligned_activity, corner_fields, corners_note, place_activity
from gpumc._model.shapes import Box, require_volume
from gpumc._model.solids.in_solid import InSolid
from gpumc._model.tube_current import as_current
from gpumc._model.volumes import array_or_image, as_volume


class ActivityMap(Model):
    """A source position that is distributed over a grid of cells, and uniform within each.

    Parameters
    ----------
    activity : array_like or path
        The relative emission of each cell [x, y, z], on any scale.
    lower, upper : array_like of 3 floats, optional
        The corners of the map, in cm. By default an image lies where its header puts it, and an
        array spans the geometry's grid.

    Other Parameters
    ----------------
    file_notes : sequence of FileNote or dict, optional
        What was done to a file to read it, which summaries and reports repeat. Reading sets this,
        and a stored problem restores it.

    Examples
    --------
    >>> uptake = np.ones((4, 4, 4))
    >>> uptake[1, 2, 2] = 50
    >>> source = gpumc.Source(gpumc.ActivityMap(uptake), energy=140.5)
    >>> source.position.activity.shape
    (4, 4, 4)
    """

    activity: Annotated[np.ndarray, array_or_image(as_volume, "the activity image")]
    lower: Vector = ()
    upper: Vector = ()
    file_notes: tuple[FileNote, ...] = ()

    _has_header_corners: bool = pydantic.PrivateAttr(False)

    @constructor
    def __init__(
        self,
        activity: ArrayLike | PathLike,
        lower: VectorLike = (),
        upper: VectorLike = (),
        file_notes: Sequence[FileNote | Table] = (),
    ) -> None: ...

    def _check(self) -> None:
        if bool(self.lower) != bool(self.upper):
            raise InputError("give both lower and upper, or neither")
        if self.lower:
            require_volume(self.lower, self.upper)
        if isinstance(file := vars(self)["activity"], ImageFile):
            image, notes = aligned_activity(file)
            if self.lower:
                notes += corners_note(image.frame, self.lower, self.upper)
            else:
                self._settle(**corner_fields(image.frame.corners()))
                self._has_header_corners = True
            self._settle(activity=as_volume(image.values))
            self._note(*notes)
        if not self.activity.any():
            raise KeyedError("activity", "is zero everywhere")

    def _on(self, geometry: Geometry) -> "ActivityMap":
        if not self._has_header_corners:
            return self if self.lower else self._with(lower=geometry.lower, upper=geometry.upper)
        frame = ImageFrame.from_box(self.activity.shape, self.lower, self.upper)
        corners, notes = place_activity(geometry, Image(self.activity, frame))
        return self.replace(**corner_fields(corners), file_notes=[*self.file_notes, *notes])


class Orbit(Model):
    """The path of a CT tube, which circles an axis parallel to z while it moves along it.

    A source with this position takes a `Fan` as its direction.

    Parameters
    ----------
    centre : array_like of 3 floats
        The isocentre, halfway along the travel, in cm.
    radius : float
        The distance from the focal spot to the axis, in cm.
    length : float, default 0
        The travel along z, in cm. Zero is one axial rotation.
    start_angle : float, default 0
        The angle at which the tube starts, in degrees. At 0° it lies toward -y, and at 90° toward
        +x.
    arc : float, default 360
        The angle covered evenly at every z, in degrees. It cannot be given with `pitch`.
    pitch : float, optional
        The advance per turn divided by the collimation. It makes the path a helix.
    current_by_z : array_like or path, optional
        Rows of z in cm and the tube's current, on any scale. Each z has the current of the nearest
        row. By default the current is constant.
    current_by_angle : array_like or path, optional
        Rows of the tube's angle in degrees and a factor on its current, for one turn. The factor
        is interpolated linearly, and divided by its mean.

    Other Parameters
    ----------------
    file_notes : sequence of FileNote or dict, optional
        What was done to a file to read it, which summaries and reports repeat. Reading sets this,
        and a stored problem restores it.

    Examples
    --------
    >>> helix = gpumc.Orbit((0, 0, 0), radius=60, length=30, pitch=1.2)
    >>> tube = gpumc.Source(helix, gpumc.Fan(50, 4), gpumc.Spectrum(kvp=120))
    """

    centre: Vector
    radius: Positive
    length: NonNegative = 0.0
    start_angle: Number = 0.0
    arc: Annotated[NonNegative, pydantic.Field(le=360)] = 360.0
    pitch: Positive | None = None
    current_by_z: Any = None
    current_by_angle: Any = None
    file_notes: tuple[FileNote, ...] = ()

    @constructor
    def __init__(
        self,
        centre: VectorLike,
        radius: float,
        length: float = 0.0,
        start_angle: float = 0.0,
        arc: float = 360.0,
        pitch: float | None = None,
        current_by_z: ArrayLike | PathLike | None = None,
        current_by_angle: ArrayLike | PathLike | None = None,
        file_notes: Sequence[FileNote | Table] = (),
    ) -> None: ...

    def _check(self) -> None:
        if self.pitch is not None:
            self._refuse(["arc"], "cannot be given with a pitch, which sets the number of turns")
            if self.length == 0:
                raise KeyedError("length", "is required with a pitch")
        for by in "z", "angle":
            if (given := getattr(self, key := f"current_by_{by}")) is not None:
                with at_key(key):
                    rows, notes = as_current(given, by)
                self._settle(**{key: rows})
                self._note(*notes)

    def _turns(self, collimation: float) -> float:
        return self.arc / 360 if self.pitch is None else self.length / (self.pitch * collimation)


def as_source_position(value: Any) -> Any:
    if isinstance(value, Mapping | Model):
        return pick_table(
            value, {"activity": ActivityMap, "radius": Orbit, "lower": Box, "solid": InSolid}
        )
    return as_vector(value)
