"""The library of radionuclides, and their names as people write them."""

import difflib
import functools
import gzip
import json
import re
import unicodedata
from collections.abc import Mapping
from importlib import resources
from types import MappingProxyType
from typing import NamedTuple

from gpumc._base.errors import InputError
from gpumc._physics.elements import symbol_named

YEAR = 31_556_926.0  # s

_ISOMERS = {"": "", "m": "m", "m1": "m", "n": "n", "m2": "n"}
_MOST_SUGGESTED = 4
# Of two nuclides that are as near to an unknown name, the one that lasts is more often meant.
_SHORTEST_IN_USE = 600.0  # s


class Nuclide(NamedTuple):
    """One decay of a nuclide, without those of its daughters."""

    half_life: float  # s
    lines: list[list[float]]  # keV, and photons per decay
    photon_energy: float  # keV per decay, with any continuum
    beta_moment: float  # The sum over β⁻ branches of share × (end point in keV)².
    particles: list[str]  # what it emits besides photons
    daughters: dict[str, float]  # the radioactive ones, with their shares
    unknown: list[str]  # daughters whose shares the library lacks


@functools.cache
def nuclides() -> Mapping[str, Nuclide]:
    packed = (resources.files("gpumc") / "_data" / "nuclides.json.gz").read_bytes()
    records = json.loads(gzip.decompress(packed))
    return MappingProxyType({name: Nuclide(**record) for name, record in records.items()})


def nuclide_name(written: str) -> str:
    """The library's name, such as "Tc-99m", for 99mTc, tc99m, ⁹⁹ᵐTc or technetium-99m."""
    text = re.sub(r"[\s_^\-‐–−]", "", unicodedata.normalize("NFKC", written))
    readings = _readings(text)
    for symbol, mass, isomer in readings:
        if (name := f"{symbol}-{mass}{isomer}") in nuclides():
            return name
    raise InputError(
        f"{written!r:.40} is not among the {len(nuclides()):,} radionuclides of the library; "
        f"the nearest are {', '.join(_nearest(text, readings))}"
    )


def _symbol(element: str) -> str:
    return symbol_named(element) or element.capitalize()


def _readings(text: str) -> list[tuple[str, int, str]]:
    """Each symbol, mass number and isomer that the text may mean, with the likeliest first."""
    if match := re.fullmatch(r"([a-z]+)(\d{1,3})(m[12]?|n|)", text.lower()):
        return [(_symbol(match[1]), int(match[2]), _ISOMERS[match[3]])]
    readings = []
    if match := re.fullmatch(r"(\d{1,3})([A-Za-z][A-Za-z12]*)", text):
        mass, rest = int(match[1]), match[2]
        for mark, isomer in _ISOMERS.items():
            if rest.lower().startswith(mark) and (element := rest[len(mark) :]).isalpha():
                readings.append((_symbol(element), mass, isomer))
            if mark and rest.endswith(mark) and (element := rest[: -len(mark)]).isalpha():
                readings.append((_symbol(element), mass, isomer))
        # A capital after the m marks an isomer: 13mN is not manganese.
        if re.match(r"m[A-Z]", rest):
            readings = [reading for reading in readings if reading[2]]
    return readings


def _nearest(text: str, readings: list[tuple[str, int, str]]) -> list[str]:
    symbol, mass, _ = readings[0] if readings else (_symbol(text), 0, "")
    lasting = [name for name, each in nuclides().items() if each.half_life > _SHORTEST_IN_USE]

    def distance(name: str) -> tuple[int, float]:
        own_mass = int(re.sub(r"\D", "", name))
        # A slip such as Cs-173 has the right digits in the wrong order.
        is_transposed = sorted(str(own_mass)) == sorted(str(mass))
        gap = abs(own_mass - mass) if mass and not is_transposed else 0
        return gap, -nuclides()[name].half_life

    if isotopes := [name for name in lasting if name.startswith(f"{symbol}-")]:
        return sorted(isotopes, key=distance)[: _MOST_SUGGESTED if mass else None]
    wanted = f"{symbol}-{mass}" if mass else text[:20]
    return difflib.get_close_matches(wanted, lasting, _MOST_SUGGESTED, cutoff=0)


def describe_half_life(name: str) -> str:
    seconds = nuclides()[name].half_life
    units = {"years": YEAR, "d": 86400.0, "h": 3600.0, "min": 60.0}
    unit = next((unit for unit, size in units.items() if seconds >= size), "s")
    return f"{seconds / units.get(unit, 1.0):.4g} {unit}"
