"""Collisions with atomic electrons: soft losses, knock-on electrons and annihilation in flight.

A loss below `cutoff` is soft, and belongs to the stopping power of ICRU Report 37. A larger one
frees a knock-on electron, by Møller's cross section or, for a positron, by Bhabha's. Left out:
shell corrections, which matter below about 10 keV.
"""

import numpy as np

from gpumc._physics.electron.medium import (
    AVOGADRO,
    ELECTRON_RADIUS,
    Medium,
    momentum_squared,
    speed_squared,
)
from gpumc._physics.elements import ELECTRON_MASS

_AREA = np.pi * ELECTRON_RADIUS**2 * AVOGADRO  # cm²/mol


def _bethe_factor(medium: Medium, energy: np.ndarray) -> np.ndarray:
    """keV cm²/g"""
    return 2 * _AREA * ELECTRON_MASS * medium.electrons / speed_squared(energy)


def largest_soft_share(energy: np.ndarray, charge: int, cutoff: float) -> np.ndarray:
    """Of two electrons the faster counts as the primary, so an electron loses at most half."""
    return np.minimum(cutoff / energy, 1.0 if charge > 0 else 0.5)


def collision_stopping(
    medium: Medium, energy: np.ndarray, charge: int = -1, cutoff: float = np.inf
) -> np.ndarray:
    """The stopping power of soft collisions, in keV cm²/g."""
    tau, beta2 = energy / ELECTRON_MASS, speed_squared(energy)
    h = largest_soft_share(energy, charge, cutoff)
    if charge < 0:
        spin = (tau * h) ** 2 / 2 + (2 * tau + 1) * np.log1p(-h)
        close = np.log(4 * h * (1 - h)) + h / (1 - h) - beta2 + (1 - beta2) * spin
    else:
        u = 1 / (tau + 2)
        x = u * tau * h
        series = 2 - u * u - (3 + u * u) * x / 2 + (1 + u * tau) * x * x / 3 - x**3 / 4
        close = np.log(4 * h) - beta2 * (1 + h * series)
    distant = 2 * np.log(1000 * energy / medium.mean_excitation) + np.log1p(tau / 2)
    return _bethe_factor(medium, energy) * (distant + close - medium.density_effect(energy))


def knock_on_shape(energy: np.ndarray, share: np.ndarray, charge: int) -> np.ndarray:
    """The cross section for the loss of a share of the energy, over Rutherford's."""
    tau = energy / ELECTRON_MASS
    gamma = tau + 1
    a = (tau / gamma) ** 2
    if charge < 0:
        odds = share / (1 - share)
        return 1 + odds * odds + a * share * share - (1 - a) * odds
    inverse = 1 / (gamma + 1) ** 2
    b1 = a * (2 / inverse - 1) / momentum_squared(energy)
    b2, b3, b4 = a * (3 + inverse), 2 * a * gamma * tau * inverse, a * tau * tau * inverse
    return 1 - share * (b1 - share * (b2 - share * (b3 - share * b4)))


def _knock_on_moment(
    medium: Medium, energy: np.ndarray, charge: int, shares: tuple[np.ndarray, ...], order: int
) -> np.ndarray:
    """The integral of (loss in keV)^order over the cross section, between two shares."""
    places, weights = np.polynomial.legendre.leggauss(24)
    span = np.log(shares[1] / shares[0])
    share = shares[0] * np.exp(span * (places[:, None] + 1) / 2)
    integral = span / 2 * (weights @ (knock_on_shape(energy, share, charge) * share ** (order - 1)))
    return _bethe_factor(medium, energy) * energy ** (order - 1) * integral


def knock_on_moment(
    medium: Medium, energy: np.ndarray, charge: int, cutoff: float, order: int = 0
) -> np.ndarray:
    """The cross section of hard collisions in cm²/g; with `order` 1, their stopping power."""
    shares = tuple(largest_soft_share(energy, charge, top) for top in (cutoff, np.inf))
    return _knock_on_moment(medium, energy, charge, shares, order)


def soft_straggling(medium: Medium, energy: np.ndarray, charge: int, cutoff: float) -> np.ndarray:
    """The variance of the soft loss, in keV² cm²/g, as if the atom's electrons were free."""
    share = largest_soft_share(energy, charge, cutoff)
    return _knock_on_moment(medium, energy, charge, (1e-4 * share, share), 2)


def annihilation_rate(medium: Medium, energy: np.ndarray) -> np.ndarray:
    """Heitler's cross section for a positron's annihilation into two photons, in cm²/g."""
    gamma, momentum = 1 + energy / ELECTRON_MASS, np.sqrt(momentum_squared(energy))
    bracket = (gamma * gamma + 4 * gamma + 1) * np.arcsinh(momentum) - (gamma + 3) * momentum
    return _AREA * medium.electrons * bracket / ((gamma + 1) * momentum**2)
