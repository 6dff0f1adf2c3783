"""Bremsstrahlung, from Seltzer and Berger, At. Data Nucl. Data Tables 35, 345 (1986)."""

import numpy as np

from gpumc._physics.electron.collisions import collision_stopping
from gpumc._physics.electron.medium import AVOGADRO, Medium, electron_data, speed_squared
from gpumc._physics.elements import ELECTRON_MASS

_MILLIBARN = 1e-27  # cm²
# A positron radiates less than an electron by 1 - exp of this polynomial: the fit of PENELOPE
# (Salvat, NEA/MBDAV/R(2019)1) to Kim et al., Phys. Rev. A 33, 3002 (1986).
_POSITRON_FIT = (0, -0.12359, 6.1274e-2, -3.1516e-2, 7.7446e-3, -1.0595e-3, 7.0568e-5, -1.808e-6)


class Spectra:
    """k dΣ/dk in cm²/g, at each of some electron energies T. It is linear between nodes of k/T."""

    def __init__(self, medium: Medium, energy: np.ndarray, charge: int = -1) -> None:
        from scipy.interpolate import CubicSpline

        data = electron_data()
        self.energy, self._fractions = energy, data["fractions"]
        self._values = np.zeros((len(energy), len(self._fractions)))
        for z, moles in medium.atoms.items():
            chi = CubicSpline(np.log(data["energies"]), data["chi"][z - 1])(np.log(energy))
            factor = AVOGADRO * _MILLIBARN * moles * z * z / speed_squared(energy)
            if charge > 0:
                scaled = np.log1p(1e6 * energy / (ELECTRON_MASS * z * z))
                factor *= -np.expm1(np.polynomial.polynomial.polyval(scaled, _POSITRON_FIT))
            self._values += factor[:, None] * chi

    def at(self, photon: np.ndarray) -> np.ndarray:
        """The values at photon energies [electron energy][any]. Beyond T, the value at T."""
        place = np.interp(
            photon / self.energy[:, None], self._fractions, np.arange(len(self._fractions))
        )
        node = np.minimum(place.astype(int), len(self._fractions) - 2)
        below, above = (np.take_along_axis(self._values, node + n, axis=1) for n in (0, 1))
        return below + (place - node) * (above - below)

    def stopping(self, below: float = np.inf) -> np.ndarray:
        """The stopping power in keV cm²/g of the photons that are softer than `below`."""
        photon = np.minimum(self.energy[:, None] * self._fractions, below)
        values = self.at(photon)
        return ((values[:, 1:] + values[:, :-1]) / 2 * np.diff(photon)).sum(axis=1)


def total_stopping(medium: Medium, energy: np.ndarray, charge: int = -1) -> np.ndarray:
    """keV cm²/g"""
    return collision_stopping(medium, energy, charge) + Spectra(medium, energy, charge).stopping()


def _over_slowing_down(medium: Medium, highest: float, charge: int) -> tuple[np.ndarray, ...]:
    """Energies from 1 keV up, and the path that belongs to each step between them."""
    energies = np.geomspace(1, max(highest, 2), 400)
    middles = np.sqrt(energies[1:] * energies[:-1])
    return energies, middles, np.diff(energies) / total_stopping(medium, middles, charge)


def csda_range(medium: Medium, energy: np.ndarray, charge: int = -1) -> np.ndarray:
    """The path in g/cm² on which a particle stops, if it loses energy continuously."""
    energies, _, paths = _over_slowing_down(medium, energy.max(), charge)
    # Below 1 keV, where Bethe's formula fails, the range is taken to grow as the energy squared.
    last = 0.5 / total_stopping(medium, energies[:1], charge)
    ranges = np.cumsum(np.append(last, paths))
    return np.exp(np.interp(np.log(energy), np.log(energies), np.log(ranges)))


def radiated_energy(
    medium: Medium, energy: np.ndarray, charge: int = -1, above: float = 0.0
) -> np.ndarray:
    """The keV that a particle radiates as it stops, in photons that are harder than `above`."""
    energies, middles, paths = _over_slowing_down(medium, energy.max(), charge)
    spectra = Spectra(medium, middles, charge)
    radiated = np.cumsum(paths * (spectra.stopping() - spectra.stopping(above)))
    return np.interp(energy, energies, np.append(0, radiated))
