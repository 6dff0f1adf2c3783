"""How quantities are named and written."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from gpumc._model.tally import Tally, units_per_second
from gpumc._result.tally_result import TallyResult
from gpumc.statistics._estimate import _plus_minus

# Pictures and summaries count a density below this, in g/cm³, as air. Lung is several times denser.
AIR_BELOW = 0.03

_SCORE_NAMES = {
    "dose": "dose to medium",
    "kerma": "collision kerma",
    "energy": "energy deposited",
    "pulse_height": "pulses",
    "ambient_dose": "ambient dose equivalent",
}
_DOSE_UNITS = ("Gy", "Sv")
_MICRO_PER_HOUR = 3600e6  # in a unit a second


class Shown(NamedTuple):
    """A tally's quantity as people read it: its values times `factor` are in `units`."""

    quantity: str
    units: str
    factor: float

    @property
    def heading(self) -> str:
        return self.quantity[:1].upper() + self.quantity[1:]

    @property
    def is_dose_rate(self) -> bool:
        return self.units in (f"µ{unit}/h" for unit in _DOSE_UNITS)

    def value(self, mean: float, error: float) -> str:
        return _plus_minus(mean * self.factor, error * self.factor) if mean or error else "0"

    def suited_to(self, typical: float) -> "Shown":
        """Move a power of ten into the units, if the tally's `typical` value needs one."""
        size = abs(typical) * self.factor
        if not 0 < size < math.inf or 1e-3 <= size < 1e5:
            return self
        power = math.floor(math.log10(size))
        return Shown(self.quantity, f"1e{power} {self.units}", self.factor / 10.0**power)


def quantity_of(tally: Tally) -> str:
    if tally._charge:
        return f"{tally.particle} {quantity_of(tally._with(particle='photon'))}"
    if tally.response is not None:
        return "flux × response"
    if tally.score == "effective_dose":
        return f"{tally.irradiation or 'AP'} effective dose"
    return _SCORE_NAMES.get(tally.score, tally.score.replace("_", " "))


def as_rate(quantity: str, units: str, per_second: float) -> Shown:
    """Values that `per_second` turns into `units` a second. Doses are shown in µSv/h or µGy/h."""
    if units not in _DOSE_UNITS:
        return Shown(quantity, units_per_second(units), per_second)
    name = quantity.replace(" to ", " rate to ") if " to " in quantity else f"{quantity} rate"
    return Shown(name, f"µ{units}/h", per_second * _MICRO_PER_HOUR)


def shown_as(tally: TallyResult) -> Shown:
    """A tally that was not scaled is shown as a rate, if its sources have one."""
    quantity, units = quantity_of(tally.tally), tally.tally._units
    if tally._is_rate:
        return as_rate(quantity, units, 1.0)
    if tally.particles is None and (rate := tally._problem._rate):
        return as_rate(quantity, units, rate)
    if tally.particles and units in _DOSE_UNITS:
        return Shown(quantity, f"m{units}", 1e3)
    return Shown(quantity, tally._full_units, 1.0)


def percent(fraction: float) -> str:
    if not math.isfinite(fraction):
        return "–"
    return (
        f"{100 * fraction:.0f} %"
        if fraction >= 0.1
        else f"{100 * fraction:#.2g} %"
        if fraction
        else "0 %"
    )


def dimensions(sizes: Iterable[float]) -> str:
    return " × ".join(f"{size:.4g}" if size % 1 else f"{size:.0f}" for size in sizes)


def point(coordinates: Iterable[float]) -> str:
    return "(" + ", ".join(f"{round(value, 9) + 0:.5g}" for value in coordinates) + ")"
