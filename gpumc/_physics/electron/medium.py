"""A material as an electron sees it: its mean excitation energy and its density effect.

The methods and the data are those of ICRU Report 37 and of NIST's ESTAR.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from types import MappingProxyType

import numpy as np

from gpumc._physics.elements import ELECTRON_MASS, atomic_numbers, atomic_weight

AVOGADRO = 6.02214076e23  # 1/mol
ELECTRON_RADIUS = 2.8179403e-13  # cm
FINE_STRUCTURE = 1 / 137.035999

# Mean excitation energies in eV of atoms within compounds. Other elements take their own value,
# which is raised by _BOUND_FACTOR in a solid or a liquid.
_IN_CONDENSED = {1: 19.2, 6: 81.0, 7: 82.0, 8: 106.0, 9: 112.0, 17: 180.0}
_IN_GAS = {1: 19.2, 6: 70.0, 7: 82.0, 8: 97.0}
_BOUND_FACTOR = 1.13
_DENSEST_GAS = 0.01  # g/cm³
_THINNEST = 1e-9  # g/cm³; a void takes its density effect, which is none, from this
_SAME_FRACTION = 5e-4  # Mass fractions this close are those of the same compound.
_PLASMA_ENERGY = 28.816  # eV, at one mole of electrons in a cm³


@functools.cache
def electron_data() -> Mapping[str, np.ndarray]:
    """The arrays of electrons.npz. Its entry `about` gives their layout."""
    with (resources.files("gpumc") / "_data" / "electrons.npz").open("rb") as file:
        return MappingProxyType(dict(np.load(file)))


def momentum_squared(energy: np.ndarray) -> np.ndarray:
    """(βγ)²"""
    tau = energy / ELECTRON_MASS
    return tau * (tau + 2)


def speed_squared(energy: np.ndarray) -> np.ndarray:
    """β²"""
    return momentum_squared(energy) / (1 + energy / ELECTRON_MASS) ** 2


@dataclass(frozen=True, eq=False)
class Medium:
    mass_fractions: Mapping[int, float]  # by atomic number
    density: float  # g/cm³

    @classmethod
    def of(cls, composition: Mapping[str, float], density: float) -> "Medium":
        """From mass fractions by chemical symbol."""
        by_number = {atomic_numbers()[symbol]: share for symbol, share in composition.items()}
        return cls(by_number, max(density, _THINNEST))

    @functools.cached_property
    def atoms(self) -> dict[int, float]:
        """The moles of each element in a gram."""
        return {z: share / atomic_weight(z) for z, share in self.mass_fractions.items()}

    @functools.cached_property
    def electrons(self) -> float:
        """Z/A, the moles of electrons in a gram."""
        return sum(z * moles for z, moles in self.atoms.items())

    @functools.cached_property
    def mean_excitation(self) -> float:
        """I in eV: ESTAR's, if it has this composition, and else by Bragg's rule."""
        data = electron_data()
        own = np.zeros(data["mass_fractions"].shape[1])
        own[[z - 1 for z in self.mass_fractions]] = list(self.mass_fractions.values())
        alike = np.flatnonzero(abs(data["mass_fractions"] - own).max(axis=1) < _SAME_FRACTION)
        if len(alike):  # The density tells water from steam.
            nearest = abs(np.log(data["density"][alike] / self.density)).argmin()
            return float(data["mean_excitation"][alike[nearest]])
        bound, factor = (
            (_IN_GAS, 1) if self.density < _DENSEST_GAS else (_IN_CONDENSED, _BOUND_FACTOR)
        )
        logs = [np.log(bound.get(z, factor * data["mean_excitation"][z - 1])) for z in self.atoms]
        return float(np.exp(np.average(logs, weights=[z * n for z, n in self.atoms.items()])))

    def density_effect(self, energy: np.ndarray) -> np.ndarray:
        """δ, by Sternheimer, Berger and Seltzer, At. Data Nucl. Data Tables 30, 261 (1984)."""
        log_momenta, deltas = self._density_curve
        return np.interp(np.log(momentum_squared(energy)), log_momenta, deltas, left=0)

    @functools.cached_property
    def _density_curve(self) -> tuple[np.ndarray, np.ndarray]:
        """ln (βγ)² and δ. Both are explicit in the frequency L, so no root is needed for them."""
        from scipy.optimize import brentq

        plasma = _PLASMA_ENERGY * np.sqrt(self.density * self.electrons)
        shares, bindings = self._oscillators()
        coupling = np.where(bindings > 0, 2 / 3, 1) * shares

        def misfit(scale: float) -> float:
            levels = (scale * bindings / plasma) ** 2 + coupling
            return float(shares @ np.log(levels) - 2 * np.log(self.mean_excitation / plasma))

        # In very dense matter the plasma energy alone exceeds I, and the electrons count as free.
        scale = brentq(misfit, 1e-6, 1e6) if misfit(1e-6) < 0 < misfit(1e6) else 1e-6
        squares = (scale * bindings / plasma) ** 2
        frequencies = np.geomspace(1e-6, 1e5, 600)[:, None]  # L²
        momenta = 1 / (shares / (squares + frequencies)).sum(axis=1)
        deltas = np.log1p(frequencies / (squares + coupling)) @ shares
        return np.log(momenta), (deltas - frequencies[:, 0] / (1 + momenta)).clip(0)

    def _oscillators(self) -> tuple[np.ndarray, np.ndarray]:
        """Each shell's share of the electrons, and its binding in eV. Only elements conduct."""
        data = electron_data()
        shares, bindings = [], []
        for z, moles in self.atoms.items():
            counts, binding = data["shells"][slice(*data["first_shell"][z - 1 : z + 1])].T
            shares.append(abs(counts) * moles / self.electrons)
            conducts = (counts < 0) & (len(self.atoms) == 1 < z)
            bindings.append(np.where(conducts, 0, binding))
        return np.concatenate(shares), np.concatenate(bindings)
