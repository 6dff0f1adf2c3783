"""How much of the energy that photons give to electrons comes back as bremsstrahlung."""

import numpy as np

from gpumc._physics.electron.medium import Medium
from gpumc._physics.electron.radiation import radiated_energy
from gpumc._physics.elements import ELECTRON_MASS, cross_sections

_PLACES = (np.arange(64) + 0.5) / 64


def radiated_by_pair(medium: Medium, photon: np.ndarray, above: float) -> np.ndarray:
    """The mean keV radiated by the pair that a photon makes, in photons harder than `above`."""
    kinetic = np.multiply.outer((photon - 2 * ELECTRON_MASS).clip(0), _PLACES)
    electron, positron = (radiated_energy(medium, kinetic, charge, above) for charge in (-1, 1))
    return (electron + positron).mean(axis=-1)


def radiated_share(medium: Medium, photon: float, above: float) -> float:
    """The share for photons of one energy, as if no electron were bound."""
    at = np.array([photon])
    parts = [share * np.array(cross_sections(z, at)) for z, share in medium.mass_fractions.items()]
    _, compton, photoelectric, pair = np.sum(parts, axis=0)[:, 0]
    versines = 2 * _PLACES**2
    kept = 1 / (1 + photon / ELECTRON_MASS * versines)
    klein_nishina = _PLACES * kept**2 * (kept + 1 / kept - versines * (2 - versines))
    rates = np.append(compton * klein_nishina / klein_nishina.sum(), photoelectric)
    kinetic = photon * np.append(1 - kept, 1)
    radiated = rates @ radiated_energy(medium, kinetic, above=above)
    radiated += pair * radiated_by_pair(medium, at, above)[0] if pair else 0
    return float(radiated / (rates @ kinetic + pair * (photon - 2 * ELECTRON_MASS)))
