"""Elastic scattering: Rutherford's law with Molière's screening, times Mott's ratio.

Angles are given as μ = (1 - cos θ)/2. Left out: the size of the nucleus, and the effect of
screening on Mott's ratio, which matters in heavy elements below about 50 keV.
"""

import functools

import numpy as np

from gpumc._physics.electron.collisions import largest_soft_share
from gpumc._physics.electron.medium import (
    AVOGADRO,
    ELECTRON_RADIUS,
    FINE_STRUCTURE,
    Medium,
    momentum_squared,
    speed_squared,
)
from gpumc._physics.elements import ELECTRON_MASS

# Mott's series diverges, and is summed under a smooth window of this width.
_TERMS, _WINDOW = 700, 280
_HALF_SINES = np.linspace(0, 1, 34)[:-1]  # sin(θ/2)
_SPEEDS = np.linspace(0.05, 0.99999, 16)
_ENERGIES = np.geomspace(1, 25_000, 48)  # keV; the moments are splines through these
_LOG_MU = np.linspace(np.log(1e-13), 0, 601)


def mott_ratio(z: int, charge: int, speed: np.ndarray, half_sine: np.ndarray) -> np.ndarray:
    """Mott's cross section of a point nucleus over Rutherford's, by [speed][angle].

    The series is that of Sherman, Phys. Rev. 103, 1601 (1956). The angle is neither 0 nor 180°.
    """
    from scipy.special import loggamma

    coupling = -charge * z * FINE_STRUCTURE
    iq = 1j * coupling / speed[:, None]
    mu, k = half_sine**2, np.arange(_TERMS + 1.0)

    def phase(order: np.ndarray) -> np.ndarray:
        return np.exp(-2j * loggamma(order + iq).imag)

    def wave(order: np.ndarray) -> np.ndarray:
        return np.exp(-1j * np.pi * order) * phase(order) / (order + iq)

    shifts = np.pad(wave(k[1:]) - wave(np.sqrt(k[1:] ** 2 - coupling**2)), ((0, 0), (1, 0)))
    # Legendre's polynomials at -cos θ carry the series' alternating sign.
    legendre = np.polynomial.legendre.legvander(2 * mu - 1, _TERMS - 1)
    basis = 0.5j * (legendre * np.exp(-((k[:-1] / _WINDOW) ** 4))).T
    coulomb = 0.5j * phase(np.ones(1)) * mu**iq
    f = coulomb + ((k * shifts)[:, :-1] + (k * shifts)[:, 1:]) @ basis
    g = -iq * (1 - mu) / mu * coulomb - np.diff(k * k * shifts) @ basis
    flipped = mu * abs(g / iq) ** 2 / (1 - mu)
    return 4 * mu * ((1 - speed[:, None] ** 2) * abs(f) ** 2 + flipped)


@functools.cache
def _nuclear_ratio(z: int, charge: int) -> np.ndarray:
    """Mott's ratio at _ENERGIES and _LOG_MU."""
    from scipy.interpolate import CubicSpline

    ratio = np.insert(mott_ratio(z, charge, _SPEEDS, _HALF_SINES[1:]), 0, 1, axis=1)
    by_energy = CubicSpline(_SPEEDS, ratio)(np.sqrt(speed_squared(_ENERGIES)))
    return CubicSpline(_HALF_SINES, by_energy, axis=1)(np.exp(_LOG_MU / 2)).clip(0)


def transport_rates(
    medium: Medium, energy: np.ndarray, charge: int = -1, cutoff: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """G₁ and G₂ in cm²/g: the rates at which the first two Legendre moments of direction decay.

    Atomic electrons count up to the angle of the hardest soft collision. Knock-on collisions give
    the wider angles.
    """
    from scipy.interpolate import CubicSpline

    nodes = _ENERGIES[:, None]
    momentum2, beta2 = momentum_squared(nodes), speed_squared(nodes)
    left = nodes * (1 - np.minimum(largest_soft_share(nodes, charge, cutoff), 0.5))
    widest = (
        1 - np.sqrt(left * (nodes + 2 * ELECTRON_MASS) / (left + 2 * ELECTRON_MASS) / nodes)
    ) / 2
    mu, step = np.exp(_LOG_MU), _LOG_MU[1] - _LOG_MU[0]
    is_soft = ((np.log(widest) - _LOG_MU) / step + 0.5).clip(0, 1)
    density = np.zeros_like(is_soft)
    for z, moles in medium.atoms.items():
        screening = (FINE_STRUCTURE * np.cbrt(z) / 1.7707) ** 2 / momentum2
        screening *= 1.13 + 3.76 * (FINE_STRUCTURE * z) ** 2 / beta2
        density += moles * z * (z * _nuclear_ratio(z, charge) + is_soft) / (mu + screening) ** 2
    density *= np.pi * ELECTRON_RADIUS**2 * AVOGADRO / (momentum2 * beta2)
    weights = step * mu * np.where(mu < 1, 1, 0.5)
    moments = density @ (weights * [2 * mu, 6 * mu * (1 - mu)]).T
    first, second = np.exp(CubicSpline(np.log(_ENERGIES), np.log(moments))(np.log(energy))).T
    return first, second
