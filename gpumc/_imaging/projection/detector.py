"""A projection's detector and anti-scatter grid, as the user describes them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from gpumc._base.errors import InputError
from gpumc._base.types import Table, VectorLike
from gpumc._kernel.view_abi import MOST_CHANNELS
from gpumc._model.base import KeyedError, Model, Positive, amounts, choice, constructor
from gpumc._model.material import Material

Side: TypeAlias = Literal["u", "v"]

# The compounds that are sold as sensors, with their densities as crystals in g/cm³.
_SENSORS = {
    "CsI": ("CsI", 4.51),
    "GOS": ("Gd2O2S", 7.34),
    "CdTe": ("CdTe", 5.85),
    "CZT": ("Cd0.9Zn0.1Te", 5.78),
    "GaAs": ("GaAs", 5.32),
    "a-Se": ("Se", 4.28),
}
_THICKEST_LAYER = 30.0  # cm


def _as_material(value: Any) -> Material:
    if isinstance(value, str):
        known = {name.lower(): entry for name, entry in _SENSORS.items()}.get(value.lower())
        try:
            value = Material(known[1], known[0]) if known else Material(nist=value)
        except KeyedError as error:
            raise InputError(f"{error.reason} Sensors also go by {', '.join(_SENSORS)}") from None
    elif isinstance(value, Mapping):
        value = Material(**value)
    if not isinstance(value, Material) or value.groups:
        raise InputError(f"must be a material for photons, or its name; got {value!r:.60}")
    return value


def name_of(material: Material) -> str:
    """A sensor's usual name, or else its elements."""
    known = (name for name in _SENSORS if _as_material(name).composition == material.composition)
    return next(known, "-".join(material.composition or ()))


def _as_thresholds(value: Any) -> tuple[float, ...]:
    thresholds = amounts(value, (0, 1)).reshape(-1)
    if len(thresholds) > MOST_CHANNELS or (np.diff(thresholds) <= 0).any():
        raise InputError(f"must be at most {MOST_CHANNELS} energies in keV, in rising order")
    return tuple(thresholds.tolist())


_Substance = Annotated[Material, BeforeValidator(_as_material)]


class Detector(Model):
    """What turns the photons of a projection into a signal.

    With no argument it is ideal, and sums the energy of all photons that reach it. A layer detects
    a photon with the probability 1 − exp(−μ d / cos θ), and absorbs μen/μ of its energy.

    Parameters
    ----------
    material : Material, dict or str, optional
        The scintillator or semiconductor. A name is "CsI", "GOS", "CdTe", "CZT", "GaAs", "a-Se",
        or one that ``Material(nist=...)`` takes.
    thickness : float, optional
        The thickness of the layer, in cm. It is required with `material`.
    thresholds : float or array_like, optional
        Up to 8 energies in keV, which make it count photons. Each bin counts those from its
        threshold up to the next, at their true energy. The last bin has no upper end.

    Examples
    --------
    >>> flat_panel = gpumc.Detector("CsI", 0.06)
    >>> gpumc.Detector("CdTe", 0.16, thresholds=[20, 50]).thresholds
    (20.0, 50.0)
    """

    material: _Substance | None = None
    thickness: Positive | None = None
    thresholds: Annotated[tuple[float, ...], BeforeValidator(_as_thresholds)] | None = None

    @constructor
    def __init__(
        self,
        material: Material | Table | str | None = None,
        thickness: float | None = None,
        thresholds: float | VectorLike | None = None,
    ) -> None: ...

    def _check(self) -> None:
        if (self.material is None) != (self.thickness is None):
            raise InputError("a detector's material and its thickness go together")
        if self.thickness and self.thickness > _THICKEST_LAYER:
            raise KeyedError("thickness", f"is in cm, and cannot be {self.thickness:g}")


class AntiScatterGrid(Model):
    """A linear, focused grid on the face of a projection's detector.

    It attenuates each ray by the strips and gaps that the ray crosses, averaged over one period.

    Parameters
    ----------
    ratio : float
        The height of the strips over the width of the gaps between them.
    frequency : float, default 40
        The number of strips in each cm.
    strip : float, default 0.005
        The thickness of a strip, in cm.
    focus : float, optional
        The distance at which the strips converge, in cm. The default is that of the focal spot.
    along : {"v", "u"}, default "v"
        The detector's axis along which the strips run.
    material : Material, dict or str, optional
        What the strips are made of. The default is lead.
    interspace : Material, dict or str, optional
        What fills the gaps. The default is aluminium.

    Examples
    --------
    >>> bucky = gpumc.AntiScatterGrid(ratio=12, focus=100)
    >>> light = gpumc.AntiScatterGrid(5, frequency=31, strip=0.002, interspace="Polyethylene")
    """

    ratio: Positive
    frequency: Positive = 40.0
    strip: Positive = 0.005
    focus: Positive | None = None
    along: Annotated[Side, choice(Side)] = "v"
    material: _Substance | None = None
    interspace: _Substance | None = None

    @constructor
    def __init__(
        self,
        ratio: float,
        frequency: float = 40.0,
        strip: float = 0.005,
        focus: float | None = None,
        along: Side = "v",
        material: Material | Table | str | None = None,
        interspace: Material | Table | str | None = None,
    ) -> None: ...

    def _check(self) -> None:
        if self.strip * self.frequency >= 1:
            raise KeyedError(
                "strip", f"{self.frequency:g} strips of {self.strip:g} cm leave no gap in a cm"
            )

    @property
    def _height(self) -> float:
        return self.ratio * (1 / self.frequency - self.strip)
