"""The arguments of `shield_thickness`, checked and brought to one form."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpumc._base.arguments import positive_number
from gpumc._base.errors import InputError
from gpumc._base.quantities import describe_activity, read_dose_rate
from gpumc._model.base import KeyedError, at_key
from gpumc._model.material import Material
from gpumc._model.source import Source
from gpumc._model.tally import Tally
from gpumc._views.summary.problem import describe_energy

SCORES = ("ambient_dose", "effective_dose", "air_kerma")
LEAST_TRANSMISSION = 1e-15


def as_sources(source: Any, activity: float | str | None) -> list[Source]:
    listed = list(source) if isinstance(source, list | tuple) else [source]
    if listed and all(isinstance(each, Source) for each in listed):
        if activity is not None:
            raise InputError("activity: give it in the Source")
        sources = listed
    else:
        energy = {"nuclide": source} if isinstance(source, str) else source
        sources = [Source((0, 0, 0), energy=energy, activity=activity)]
    if any(each._charge or each.energy is None or each.energy.bins is None for each in sources):
        raise InputError("source: needs photon energies")
    if len({each._is_absolute for each in sources}) > 1:
        raise InputError("source: give each an activity or a rate, or none")
    if not (emitting := [each for each in sources if each.strength]):
        raise InputError("source: emits nothing")
    return emitting


def as_material(material: Any, density: float | None = None) -> Material:
    if isinstance(material, str):
        found = _named(material, density)
    elif isinstance(material, Mapping | Material):
        with at_key("material"):
            found = Material(**material) if isinstance(material, Mapping) else material
        found = found if density is None else found.replace(density=density)
    else:
        raise InputError(f"material must be a name or a Material; got {material!r:.60}")
    if found.groups or not found.density:
        raise InputError("material: needs a composition, and a density above zero")
    return found


def _named(name: str, density: float | None) -> Material:
    """Look among NIST's materials, and then among PNNL's."""
    reasons = []
    for library in "nist", "pnnl":
        fields: dict[str, Any] = {library: name}
        try:
            return Material(density, **fields)
        except KeyedError as error:
            if error.key != library:
                raise
            reasons.append(error.reason.rstrip("?").split("; expected")[0])
    raise KeyedError("material", "; and ".join(reasons))


def as_tally(score: Any, irradiation: Any, rates: Mapping[str, object]) -> Tally:
    """The score to shield, which follows the unit of any dose rates that were given."""
    units = {name: read_dose_rate(x, name)[1] for name, x in rates.items() if isinstance(x, str)}
    if score is None:
        by_default = "effective_dose" if irradiation else "ambient_dose"
        score = "air_kerma" if "Gy" in units.values() else by_default
    if score not in SCORES:
        raise InputError(f"score must be one of {', '.join(SCORES)}; got {score!r:.40}")
    tally = Tally(score, irradiation=irradiation)
    for name, unit in units.items():
        if unit != tally._units:
            raise InputError(f"{name} is in {unit}, but {score} is in {tally._units}")
    return tally


def unshielded_rate(
    sources: Sequence[Source], per_fluence: float, distance: float | None, stated: str | None
) -> float | None:
    """The dose a second with no shield: as stated, or by the inverse square law in a vacuum."""
    if stated is not None:
        if distance is not None:
            raise InputError("give a distance or an unshielded dose rate, not both")
        return read_dose_rate(stated, "unshielded")[0]
    if (distance is not None) != sources[0]._is_absolute:
        raise InputError("an activity or a rate goes with a distance in cm: give both")
    if distance is None:
        return None
    if any(source.direction != "isotropic" for source in sources):
        raise InputError("a distance needs isotropic sources; for a beam, give unshielded")
    sphere = 4 * math.pi * positive_number(distance, "distance") ** 2
    return sum(source.strength for source in sources) * per_fluence / sphere


def allowed_transmission(goal: float | str | None, unshielded: float | None) -> float | None:
    if goal is None:
        return None
    if unshielded is not None:  # A bare number might be a transmission, or µSv/h.
        allowed = read_dose_rate(goal, "goal")[0] / unshielded
    elif isinstance(goal, str):
        raise InputError("a goal for the dose rate needs an activity and a distance, or unshielded")
    elif (allowed := positive_number(goal, "goal")) >= 1:
        raise InputError(f"goal is a transmission below 1, or a rate such as '{allowed:g} uSv/h'")
    if allowed < LEAST_TRANSMISSION:
        raise InputError(f"goal: a transmission of {allowed:.2g} is below {LEAST_TRANSMISSION:g}")
    return allowed


def describe_sources(sources: Sequence[Source], distance: float | None) -> str:
    def describe(source: Source) -> str:
        assert source.energy is not None
        if name := source.energy.nuclide:
            return f"{describe_activity(source.activity)} of {name}" if source.activity else name
        if len(np.asarray(source.energy.bins)) > 1:
            return f"photons {describe_energy(source.energy).split(',')[0]}"
        return f"photons of {describe_energy(source.energy)}"

    return " and ".join(map(describe, sources)) + (f" at {distance:g} cm" if distance else "")
