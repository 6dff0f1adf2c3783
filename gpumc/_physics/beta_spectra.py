"""The spectra of one nuclide's betas and positrons, from their end points by Fermi's theory.

A branch has the allowed shape, unless it is listed here as unique first-forbidden. Left out: the
other forbidden shapes, and screening by the atom's electrons.
"""

import functools
import gzip
import json
import re
from collections.abc import Mapping, Sequence
from importlib import resources
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from gpumc._physics.electron.medium import FINE_STRUCTURE, momentum_squared
from gpumc._physics.elements import ELECTRON_MASS, atomic_numbers

# The strongest branch of each of these changes the spin by 2, and the parity.
_UNIQUE_FORBIDDEN = frozenset(
    [
        "Ar-39",
        "K-42",
        "As-76",
        "Kr-85",
        "Rb-86",
        "Sr-89",
        "Sr-90",
        "Y-90",
        "Y-91",
        "Cs-137",
        "Pr-142",
        "Tl-204",
    ]
)
_RADIUS = 1.2 / 386.16  # of a nucleus of one nucleon, in reduced Compton wavelengths
_SHARES = (np.arange(400) + 0.5) / 400  # of the end point


class Record(NamedTuple):
    """tools/regenerate_betas.py describes the fields."""

    betas: Sequence[Sequence[float]] = ()
    captures: Sequence[Sequence[float]] = ()
    lines: Sequence[Sequence[float]] = ()
    beta_energy: float = 0.0
    positron_energy: float = 0.0


class Branch(NamedTuple):
    end_point: float  # keV
    numbers: np.ndarray  # per decay, in equal steps of energy up to the end point

    @property
    def energy(self) -> float:
        """keV per decay"""
        return float(self.end_point * _SHARES @ self.numbers)

    def below(self, energies: np.ndarray) -> np.ndarray:
        steps = np.linspace(0, self.end_point, len(self.numbers) + 1)
        return np.interp(energies, steps, np.append(0, np.cumsum(self.numbers)))


@functools.cache
def _records() -> Mapping[str, Record]:
    packed = (resources.files("gpumc") / "_data" / "betas.json.gz").read_bytes()
    records = json.loads(gzip.decompress(packed))
    return MappingProxyType({name: Record(**fields) for name, fields in records.items()})


def record_of(name: str) -> Record:
    return _records().get(name, Record())


def has_known_shape(name: str) -> bool:
    return name in _UNIQUE_FORBIDDEN


def _nucleus(name: str) -> tuple[int, float]:
    """The atomic number and the radius. The few elements beyond the heaviest take its number."""
    symbol, mass = name.split("-")
    z = atomic_numbers().get(symbol, max(atomic_numbers().values()))
    return z, _RADIUS * np.cbrt(int(re.sub(r"\D", "", mass)))


def _fermi_function(name: str, kinetic: np.ndarray, charge: int, wave: int = 1) -> np.ndarray:
    """The daughter's Coulomb factor on the emission of a particle with j = wave - ½."""
    from scipy.special import loggamma

    z, radius = _nucleus(name)
    coupling, momentum = FINE_STRUCTURE * (z - charge), np.sqrt(momentum_squared(kinetic))
    order = np.sqrt(wave**2 - coupling**2)
    eta = -charge * coupling * (1 + kinetic / ELECTRON_MASS) / momentum
    logs = np.pi * eta + 2 * (loggamma(order + 1j * eta).real - loggamma(2 * order + 1))
    norm = {1: 2, 2: 144}[wave] * (wave + order)  # This makes it 1 without any charge.
    return norm * (2 * momentum * radius) ** (2 * (order - wave)) * np.exp(logs)


def _phase_space(name: str, end_point: float, charge: int) -> np.ndarray:
    """The allowed rate in each step of energy. Its sum is the Fermi integral f."""
    kinetic = end_point * _SHARES
    states = np.sqrt(momentum_squared(kinetic)) * (1 + kinetic / ELECTRON_MASS)
    states *= ((end_point - kinetic) / ELECTRON_MASS) ** 2
    step = end_point / (ELECTRON_MASS * len(_SHARES))
    return _fermi_function(name, kinetic, charge) * states * step


def _unique_shape(name: str, end_point: float) -> np.ndarray:
    """The factor q² + λ₂p² on a unique first-forbidden branch."""
    kinetic = end_point * _SHARES
    ratio = _fermi_function(name, kinetic, -1, 2) / _fermi_function(name, kinetic, -1)
    return ((end_point - kinetic) / ELECTRON_MASS) ** 2 + ratio * momentum_squared(kinetic)


def beta_branches(name: str) -> list[Branch]:
    rows, branches = record_of(name).betas, []
    for end_point, share in (row for row in rows if row[0] > 0):
        rates = _phase_space(name, end_point, -1)
        if has_known_shape(name) and share == max(row[1] for row in rows):
            rates *= _unique_shape(name, end_point)
        branches.append(Branch(end_point, share * rates / rates.sum()))
    return branches


def positron_branches(name: str) -> list[Branch]:
    """Each branch is divided between positrons and K capture as in an allowed transition.

    All are then scaled to carry the energy that the library gives the positrons.
    """
    record, branches = record_of(name), []
    z, radius = _nucleus(name)
    coupling = FINE_STRUCTURE * z
    at_nucleus = 4 * coupling**3 * (2 * coupling * radius) ** (2 * np.sqrt(1 - coupling**2) - 2)
    for q_value, share in record.captures:
        if (end_point := q_value - 2 * ELECTRON_MASS) > 1:
            rates = _phase_space(name, end_point, 1)
            capture = np.pi / 2 * at_nucleus * (q_value / ELECTRON_MASS) ** 2
            branches.append(Branch(end_point, share * rates / (rates.sum() + capture)))
    scale = record.positron_energy / (sum(branch.energy for branch in branches) or np.inf)
    return [Branch(end_point, scale * numbers) for end_point, numbers in branches if scale]
