"""Sources: where, toward what, at what energy and when particles start.

Pickles made by release 0.1 look for the classes of positions and directions in this module.
"""

import functools
import math
from typing import Annotated, Any, Literal

import numpy as np
import pydantic
from pydantic import BeforeValidator

from gpumc._base.errors import InputError
from gpumc._base.quantities import read_activity
from gpumc._base.types import Table, VectorLike
from gpumc._model.base import (
    KeyedError,
    Model,
    NonNegative,
    at_key,
    constructor,
    frame_about,
    numbers,
    unit,
)
from gpumc._model.beam_filter import BeamFilter, BowtieName, Heel, as_bowtie, as_heel
from gpumc._model.ctdi import Ctdi
from gpumc._model.directions import Cone, Cosine, Fan, Field, as_source_direction
from gpumc._model.filtered_beam import FilteredBeam
from gpumc._model.particles import CHARGES, Particle, ParticleName
from gpumc._model.positions import ActivityMap, Orbit, as_source_position
from gpumc._model.rectangle import Rectangle
from gpumc._model.shapes import Box
from gpumc._model.solids.in_solid import InSolid
from gpumc._model.spectrum import Spectrum, as_spectrum, emitting
from gpumc._model.tube_current import currents_on

# This limits a field's half-side over its distance. At 88°, rejection keeps one try in 600.
_WIDEST_FIELD = 30
_HIGHEST_RATE = 1e30  # per second
# This limits a focal spot's size over its distance, so that all of it sees the same filter.
_WIDEST_FILTERED_SPOT = 0.02


def _as_interval(value: Any) -> tuple[float, float]:
    times = numbers(value, (0, 1)).reshape(-1)
    if len(times) > 2 or times[0] > times[-1]:
        raise InputError("must be one time in seconds, or [start, end]")
    return float(times[0]), float(times[-1])


def _as_activity(value: Any) -> Any:
    return read_activity(value) if isinstance(value, str) else value


_Rate = Annotated[NonNegative, pydantic.Field(le=_HIGHEST_RATE)]


class Source(Model):
    """The distribution of source particles in position, direction, energy and time.

    Parameters
    ----------
    position : array_like of 3 floats, Box, ActivityMap, InSolid, Orbit or dict
        A point in cm, or a distribution of points. It may lie outside the geometry, but not behind
        a reflective boundary.
    direction : "isotropic", array_like, Cone, Field, Cosine, Fan or dict, default "isotropic"
        The distribution of directions. A vector gives a pencil beam from a point, and a parallel
        beam from a box.
    energy : float, Spectrum or dict, optional
        One photon energy in keV, or a spectrum. Only a one-group problem may leave it out.
    strength : float, default 1
        The relative emission rate. Each history picks one of the problem's sources, with a
        probability in proportion to this. With `activity` or `rate` it is set to the particles a
        second.
    time : float or (float, float), default (0, 0)
        The instant of emission, or an interval in which it is uniform, in seconds.
    activity : float or str, optional
        The activity of the nuclide that `energy` names, in Bq, or with a unit as in "37 GBq" or
        "1 Ci". It replaces `strength`, and gives results as rates.
    rate : float, optional
        The particles emitted each second, in place of `strength` and `activity`.
    bowtie : {"body", "head"}, BeamFilter or dict, optional
        A filter across the width of a `Fan` or a `Field`. With this or `heel`, `energy` is the
        spectrum of the central ray, and source particles are the photons that pass the filters.
    heel : Heel, BeamFilter or dict, optional
        The anode's heel effect, or a filter, along the height of a `Fan` or a `Field`.
    ctdi : Ctdi or dict, optional
        The output of a tube on an `Orbit`, which `ct_exposure` finds from a CTDIvol.
    particle : {"photon", "electron", "positron"}, default "photon"
        What the source emits. The energy of an electron or a positron is kinetic. Of a nuclide,
        electrons are its betas with its conversion and Auger electrons.

    Examples
    --------
    >>> caesium = gpumc.Source((-50, 0, 0), energy=662)
    >>> caesium.direction
    'isotropic'
    >>> pencil = gpumc.Source((0, 0, -1), direction=(0, 0, 1), energy={"kvp": 120})
    >>> gpumc.Source((0, 0, 0), energy={"nuclide": "Ir-192"}, activity="1 Ci").activity
    37000000000.0
    """

    position: Annotated[Any, BeforeValidator(as_source_position)]
    direction: Annotated[Any, BeforeValidator(as_source_direction)] = "isotropic"
    energy: Annotated[Spectrum, BeforeValidator(as_spectrum)] | None = None
    strength: NonNegative = 1.0
    time: Annotated[tuple[float, float], BeforeValidator(_as_interval)] = (0.0, 0.0)
    activity: Annotated[_Rate, BeforeValidator(_as_activity)] | None = None
    rate: _Rate | None = None
    bowtie: Annotated[Any, BeforeValidator(as_bowtie)] = None
    heel: Annotated[Any, BeforeValidator(as_heel)] = None
    ctdi: Ctdi | None = None
    particle: Particle = "photon"

    @constructor
    def __init__(
        self,
        position: VectorLike | Box | ActivityMap | InSolid | Orbit | Table,
        direction: Literal["isotropic"]
        | VectorLike
        | Cone
        | Field
        | Cosine
        | Fan
        | Table = "isotropic",
        energy: float | Spectrum | Table | None = None,
        strength: float = 1.0,
        time: float | VectorLike = (0.0, 0.0),
        activity: float | str | None = None,
        rate: float | None = None,
        bowtie: BowtieName | BeamFilter | Table | None = None,
        heel: Heel | BeamFilter | Table | None = None,
        ctdi: Ctdi | Table | None = None,
        particle: ParticleName = "photon",
    ) -> None: ...

    @pydantic.model_validator(mode="before")
    @classmethod
    def _tell_the_nuclide(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("particle") in ("electron", "positron"):
            return fields | {"energy": emitting(fields.get("energy"), fields["particle"])}
        return fields

    def given(self) -> dict[str, Any]:
        """Return the fields that differ from their defaults, but no strength that was derived.

        Returns
        -------
        dict
            The keyword arguments that rebuild this source.

        Examples
        --------
        >>> list(gpumc.Source((0, 0, 0), energy=662, rate=1e9).given())
        ['position', 'energy', 'rate']
        """
        fields = super().given()
        return {key: x for key, x in fields.items() if key != "strength" or not self._is_absolute}

    @property
    def _is_absolute(self) -> bool:
        """Whether `strength` is in particles a second."""
        return self.activity is not None or self.rate is not None

    @property
    def _charge(self) -> int:
        return CHARGES[self.particle]

    def _check(self) -> None:
        if self.energy and self.energy.nuclide and self.energy.particle != self.particle:
            raise KeyedError(
                "particle",
                f"is {self.particle!r}, but energy has the {self.energy.particle}s of a nuclide",
            )
        if self._charge:
            self._refuse(["bowtie", "heel", "ctdi"], "goes with the photons of an X-ray tube")
        if self._is_absolute:
            self._settle(strength=self._particles_a_second())
        if isinstance(self.direction, Fan) != isinstance(self.position, Orbit):
            raise KeyedError(
                "direction", "an orbit (centre, radius) and a fan (fan, collimation) go together"
            )
        if isinstance(self.direction, Fan):
            _require_moderate(self.direction.fan, self.direction.collimation, self.position.radius)
            with at_key("position"):
                currents_on(self.position, self.direction.collimation)
        if isinstance(self.direction, Field):
            self._check_field(self.direction)
        if self.ctdi is not None and (self._is_absolute or not isinstance(self.direction, Fan)):
            raise KeyedError("ctdi", "needs a fan on an orbit, with no activity or rate")
        _ = self._filtered  # A fault of the filters is reported now, and not when a run starts.

    @functools.cached_property
    def _filtered(self) -> FilteredBeam | None:
        """What leaves the bow-tie and the heel, if there is either."""
        if self.bowtie is None and self.heel is None:
            return None
        key = "heel" if self.bowtie is None else "bowtie"
        if not isinstance(self.direction, Fan | Field):
            raise KeyedError(key, "needs a fan or a field, whose sides say how the filter lies")
        if self.energy is None or self.energy.bins is None:
            raise KeyedError(key, "needs photons with an energy in keV")
        if self.activity is not None:
            raise KeyedError(key, "needs a rate of the photons that pass it, and not an activity")
        seen = self._rectangle()
        spot = math.dist(*self._box()) if isinstance(self.direction, Field) else 0
        if spot > _WIDEST_FILTERED_SPOT * seen.distance:
            most = _WIDEST_FILTERED_SPOT * seen.distance
            raise KeyedError(key, f"needs a point, or a focal spot of at most {most:.3g} cm")
        return FilteredBeam.of(self.energy.bins, seen, self.bowtie, self.heel)

    def _rectangle(self) -> Rectangle:
        """A field as the middle of the source sees it, or a fan as the tube sees it at 0°."""
        if isinstance(beam := self.direction, Field):
            return beam._seen_from(np.mean(self._box(), axis=0))
        frame = frame_about((0, 1, 0), (0, 0, 1))
        return Rectangle(*frame, self.position.radius, beam.fan, beam.collimation)

    def _particles_a_second(self) -> float:
        if self.strength != 1 or None not in (self.activity, self.rate):
            raise InputError("give only one of strength, activity and rate")
        if self.rate is not None:
            return self.rate
        if self.energy is None or self.energy.nuclide is None:
            raise KeyedError(
                "activity",
                'needs a nuclide, as energy = { nuclide = "Cs-137" }; for any other spectrum, give '
                "rate in particles a second",
            )
        assert self.activity is not None
        return self.activity * float(np.asarray(self.energy.bins)[:, 2].sum())

    def _check_field(self, field: Field) -> None:
        if isinstance(self.position, ActivityMap | InSolid):
            raise KeyedError("direction", "a field starts from a point or a box")
        lower, upper = self._box()
        ray = field.target - (lower + upper) / 2
        if not ray.any():
            raise KeyedError("direction.target", "must differ from the position")
        try:
            seen = field._seen_from((lower + upper) / 2)
        except KeyedError as error:
            raise KeyedError("direction.up", error.reason) from None
        clearance = seen.distance - abs(seen.axis) @ (upper - lower) / 2
        across, up = np.linalg.norm(upper - lower) + 2 * np.abs(seen.offset)
        _require_moderate(field.width + across, field.height + up, float(clearance))

    def _parallel_to(self) -> np.ndarray | None:
        """The unit vector of a source that has only one direction."""
        direction = self.direction
        if isinstance(direction, Cone) and direction.half_angle == 0:
            direction = direction.axis
        return unit(direction) if isinstance(direction, tuple) else None

    def _beam_sections(self) -> np.ndarray:
        """Return the area in cm² of each face of the box as a parallel beam sees it, or zeros."""
        direction = self._parallel_to()
        if direction is None or not isinstance(self.position, Box):
            return np.zeros(3)
        sides = np.subtract(self.position.upper, self.position.lower)
        return np.roll(sides, 1) * np.roll(sides, 2) * abs(direction)

    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of the box that bounds all points of emission."""
        position = self.position
        if isinstance(position, Orbit):
            reach = np.array([position.radius, position.radius, position.length / 2])
            return position.centre - reach, position.centre + reach
        if isinstance(position, tuple):
            return np.array(position), np.array(position)
        if isinstance(position, InSolid):
            return position._cells.box[0], position._cells.box[1]
        return np.array(position.lower), np.array(position.upper)

    def _activity(self) -> np.ndarray | None:
        """Return how often positions are drawn in each of the equal cells of `_box`, if any."""
        if isinstance(self.position, InSolid):
            return self.position._cells.is_active
        return self.position.activity if isinstance(self.position, ActivityMap) else None


def _require_moderate(width: float, height: float, distance: float) -> None:
    if max(width, height) / 2 > _WIDEST_FIELD * distance:
        raise KeyedError("direction", "the field opens past 88° from its axis: use a cone")
