"""The photons of a nuclide in equilibrium with its short-lived daughters."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.notes import FileNote
from gpumc._physics.elements import ELECTRON_MASS
from gpumc._physics.nuclides import YEAR, describe_half_life, nuclides

# A daughter is in equilibrium if its half-life is below both this share of its ancestor's and this
# time in seconds.
_SHORT_SHARE, _SHORT_TIME = 0.5, YEAR
_NAMED_SHARE = 1e-3  # Rarer daughters are taken too, but only counted.
_SAME_LINE = 0.02  # keV
_SERVICE_LIFE = 30 * YEAR  # over which a long-lived daughter is taken to grow in
# What is left out earns a warning at this share of the photons' energy, and an error at this one.
_NOTABLE, _OVERWHELMING = 0.05, 10.0
# A beta branch that stops in matter radiates about 3.5e-4 Z times its end point in MeV of its
# energy, which is a third of that end point. This is for iron, in 1/keV.
_RADIATED_PER_MOMENT = 3.5e-7 * 26 / 3


class Emission(NamedTuple):
    lines: np.ndarray  # rows of keV, and photons per decay of the parent
    notes: tuple[FileNote, ...]


class Chain(NamedTuple):
    """Decays of each nuclide per decay of the parent."""

    members: dict[str, float]
    beyond: dict[str, float]  # The first daughters that are not in equilibrium, by their births.

    @property
    def chief_members(self) -> list[str]:
        return [name for name, decays in self.members.items() if decays >= _NAMED_SHARE]


def emission_of(
    parent: str, *, daughters: bool, cutoff: float, annihilation: bool = True
) -> Emission:
    """The lines from `cutoff` keV up, with notes on what was taken and left out."""
    chain = chain_of(parent, daughters=daughters)
    lines = _lines_of(chain.members)
    soft, lines = lines[lines[:, 0] < cutoff], lines[lines[:, 0] >= cutoff]
    energy = float(lines[:, 0] @ lines[:, 1])
    warnings = [*_missing_photons(parent, chain, energy, cutoff), *_ingrowth(parent, chain, energy)]
    if not annihilation:
        lines = lines[abs(lines[:, 0] - ELECTRON_MASS) > _SAME_LINE]
        if not len(lines):
            raise InputError(
                f"{parent} has no photons above {cutoff:g} keV but those of annihilation"
            )
    facts = [
        describe_decay(parent, chain, f"{lines[:, 1].sum():.4g} photons"),
        *_left_out(parent, chain, soft, cutoff),
    ]
    notes = [*map(FileNote, facts), *(FileNote(text, warning=True) for text in warnings)]
    return Emission(lines, tuple(notes))


def chain_of(parent: str, *, daughters: bool = True) -> Chain:
    """Bateman's equations, once only the parent's exponential is left."""
    library = nuclides()
    half_life = library[parent].half_life
    longest = min(_SHORT_SHARE * half_life, _SHORT_TIME) if daughters else 0.0
    chain = Chain(defaultdict(float), defaultdict(float))

    def follow(name: str, decays: float) -> None:
        chain.members[name] += decays
        for daughter, share in library[name].daughters.items():
            if (own := library[daughter].half_life) < longest:
                follow(daughter, decays * share / (1 - own / half_life))
            else:
                chain.beyond[daughter] += decays * share

    follow(parent, 1.0)
    return chain


def _lines_of(members: Mapping[str, float]) -> np.ndarray:
    counts: dict[float, float] = defaultdict(float)
    for name, decays in members.items():
        for energy, count in nuclides()[name].lines:
            counts[energy] += decays * count
    return np.array(sorted(counts.items())).reshape(-1, 2)


def _total(members: Mapping[str, float], field: str) -> float:
    return sum(decays * getattr(nuclides()[name], field) for name, decays in members.items())


def describe_decay(parent: str, chain: Chain, emitted: str) -> str:
    daughters = {name: decays for name, decays in chain.members.items() if name != parent}
    named = [f"{name} ({n:.3g})" for name, n in daughters.items() if n >= _NAMED_SHARE]
    if rare := len(daughters) - len(named):
        named.append(f"{rare} rare")
    family = f"daughters in equilibrium: {', '.join(named)}" if named else "no daughters taken"
    return f"{parent}: half-life {describe_half_life(parent)}, {emitted} a decay; {family}"


def _left_out(parent: str, chain: Chain, soft: np.ndarray, cutoff: float) -> list[str]:
    parts = sorted({kind for name in chain.chief_members for kind in nuclides()[name].particles})
    if {"betas", "positrons"} & set(parts):
        parts.append("bremsstrahlung")
    if len(soft):
        parts.append(f"lines under {cutoff:g} keV ({soft[:, 1].sum():.2g} a decay)")
    parts += [
        f"the daughter {name} ({describe_half_life(name)})"
        for name, births in chain.beyond.items()
        if births >= _NAMED_SHARE
    ]
    return [f"the photon source {parent} leaves out: {', '.join(parts)}"] if parts else []


def _missing_photons(parent: str, chain: Chain, energy: float, cutoff: float) -> list[str]:
    """Warn of radiation that the lines lack. Refuse a nuclide whose lines are beside the point."""
    listed = _lines_of(chain.members).prod(axis=1).sum()
    radiated = _RADIATED_PER_MOMENT * _total(chain.members, "beta_moment")
    continuum = _total(chain.members, "photon_energy") - listed
    missing = {
        "the bremsstrahlung of its betas (in iron)": radiated,
        "a continuum of photons, as from fission with its neutrons,": continuum,
    }
    cause = max(missing, key=missing.__getitem__)
    lacks = f"{cause} carries about {missing[cause]:.3g} keV a decay and is not modelled"
    remedy = "give a spectrum of it as a source with a rate"
    if missing[cause] == radiated:
        remedy = 'give its betas as a source, with particle = "electron"'
    if not energy:
        hint = f"; {lacks}: {remedy}" if missing[cause] > 0.01 else ""
        raise InputError(f"{parent} emits no photon lines above {cutoff:g} keV{hint}")
    if missing[cause] > _OVERWHELMING * energy:
        raise InputError(
            f"the photon lines of {parent} carry only {energy:.2g} keV a decay, while {lacks}: "
            f"{remedy}"
        )
    warnings = []
    if missing[cause] > _NOTABLE * energy:
        warnings.append(f"the lines of {parent} carry {energy:.3g} keV a decay; {lacks}")
    if unknown := [other for name in chain.chief_members for other in nuclides()[name].unknown]:
        warnings.append(
            f"the library lacks the branches from {parent} to {', '.join(unknown)}, whose photons "
            "may be missing"
        )
    return warnings


def _ingrowth(parent: str, chain: Chain, energy: float) -> list[str]:
    """Warn of daughters that are left out, but may come to matter within a source's life."""
    warnings = []
    for name, births in chain.beyond.items():
        rates = [math.log(2) / nuclides()[each].half_life for each in (parent, name)]
        if rates[1] * min(_SHORT_SHARE * nuclides()[parent].half_life, _SHORT_TIME) > math.log(2):
            continue  # The user has asked for no daughters.
        # The daughter's highest activity, over the parent's at the start.
        times = np.geomspace(1e-3, _SERVICE_LIFE, 200)
        gap = rates[1] - rates[0] or 1e-30
        peak = (rates[1] / gap * (np.exp(-rates[0] * times) - np.exp(-rates[1] * times))).max()
        if births * peak * _total(chain_of(name).members, "photon_energy") > 2 * _NOTABLE * energy:
            warnings.append(
                f"{name} grows in from {parent}, to as much as {births * peak:.2g} of its first "
                "activity, and is not included: add it as a source of its own"
            )
    return warnings
