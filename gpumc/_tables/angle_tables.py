"""The tables behind kernels/physics/photon_angles.h: binding factors, envelopes and integrals."""

import functools
from collections.abc import Callable

import numpy as np

from gpumc._base.alias import alias_table
from gpumc._kernel.abi import ANGLE_BINS, FACTOR_NODES
from gpumc._kernel.array.physics.photon_angles import klein_nishina
from gpumc._physics.elements import ELECTRON_MASS, atomic_weight, binding_functions

_HC = 12.398420  # keV Å
# The envelope is raised by this factor, so that rounding in float32 cannot pierce it.
_MARGIN = 1 + 1e-4
# Compton scattering has recoil, and Rayleigh scattering has none.
_RECOILS = np.array([1.0, 0.0])[:, None, None]


def octave_grid(start: float, per_octave: int, count: int) -> np.ndarray:
    """The edges of the cells that `octave_cell` reads off a float's bits."""
    octave, step = np.divmod(np.arange(count), per_octave)
    return start * 2.0**octave * (1 + step / per_octave)


def _transfers() -> np.ndarray:
    """The momentum transfer (1 - cos θ) E² at the nodes of the binding factors, in keV²."""
    return octave_grid(2.0**-12, 16, FACTOR_NODES)


def angle_edges() -> np.ndarray:
    """The envelope's edges in 1 - cos θ.

    They are even in sin(θ/2) at wide angles, and have equal ratios toward zero.
    """
    wide = np.linspace(1 / 6, 1, 25)
    narrow = np.geomspace(5e-5, 1 / 6, ANGLE_BINS - len(wide), endpoint=False)
    return (2 * np.concatenate([[0.0], narrow, wide]) ** 2).astype(np.float32).astype(float)


@functools.cache
def _element_factors(z: int) -> np.ndarray:
    return binding_functions(z, np.sqrt(_transfers() / 2) / _HC)


def binding_factors(mass_fractions: dict[int, float]) -> np.ndarray:
    """The binding factors [Compton, Rayleigh][node] of independent atoms, each at most 1.

    The scattering function S rises with momentum transfer, and the form factor F² falls. Ripples in
    their splines are levelled, since the envelope relies on both being monotonic.
    """
    incoherent, coherent = sum(
        fraction / atomic_weight(z) * _element_factors(z) for z, fraction in mass_fractions.items()
    ) * np.ones((2, 1))
    factors = np.array([np.maximum.accumulate(incoherent), np.minimum.accumulate(coherent)])
    return (factors / factors.max(axis=1, keepdims=True)).astype(np.float32)


def _free_density(energies: np.ndarray, versines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angular density of a free electron, and the fraction of energy that the photon keeps.

    Both are indexed [process][energy][angle].
    """
    return klein_nishina(_RECOILS * energies[:, None] / ELECTRON_MASS, versines)


def _binding(factors: np.ndarray, energies: np.ndarray, versines: np.ndarray) -> np.ndarray:
    transfers = energies[:, None] ** 2 * versines
    return np.array([np.interp(transfers, _transfers(), factor) for factor in factors])


def envelope_energies(highest: float) -> np.ndarray:
    """The edges of the envelope's cells, up to the first above `highest`."""
    edges = octave_grid(1.0, 8, 8 * 16)
    return edges[: np.searchsorted(edges, highest, side="right") + 1]


def envelope(factors: np.ndarray, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The envelope for rejection sampling: alias entries and heights, both [process][cell][bin].

    The Klein-Nishina density falls with energy and has one minimum in angle, and the binding
    factors are monotonic. So each takes its largest value at a corner of the cell.
    """
    edges = angle_edges()
    free = _free_density(energies[:-1], edges)[0]
    binding = _binding(factors, energies, edges)
    heights = np.maximum(free[..., :-1], free[..., 1:])
    heights *= _MARGIN * np.maximum(binding[:, :-1, :-1], binding[:, 1:, 1:])
    keep, alias = alias_table(heights * np.diff(edges))
    threshold = np.rint(keep * 2**26).astype(np.int64)
    return np.where(threshold >= 2**26, np.arange(ANGLE_BINS), threshold << 6 | alias), heights


def _quadrature(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes in 1 - cos θ, and their weights, with so many in each bin of the envelope."""
    edges = angle_edges()
    places, weights = np.polynomial.legendre.leggauss(points)
    versines = edges[:-1, None] + np.diff(edges)[:, None] * (places + 1) / 2
    return versines.ravel(), (np.diff(edges)[:, None] * weights / 2).ravel()


def compton_mean(
    factors: np.ndarray, nodes: np.ndarray, value: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """At each node, the mean over Compton's angles of a value that is given by [energy][angle]."""
    versines, weights = _quadrature(2)
    energies = np.geomspace(nodes[0], nodes[-1], int(4 * np.log2(nodes[-1])) + 4)
    density = (_free_density(energies, versines)[0] * _binding(factors, energies, versines))[0]
    means = np.average(value(energies, versines), axis=1, weights=density * weights)
    return np.exp(np.interp(np.log(nodes), np.log(energies), np.log(np.maximum(means, 1e-30))))


def angle_moments(factors: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each node, the integral of each process's density, and Compton's mean fractional loss."""
    from scipy.interpolate import CubicSpline

    versines, weights = _quadrature(6)
    energies = np.geomspace(nodes[0], nodes[-1], int(6 * np.log2(nodes[-1])) + 4)
    free, kept = _free_density(energies, versines)
    density = free * _binding(factors, energies, versines) * weights
    integrals = density.sum(axis=-1)
    lost = (density[0] * (1 - kept[0])).sum(axis=-1) / integrals[0]
    spline = CubicSpline(np.log(energies), np.log([*integrals, lost]), axis=1)
    moments = np.exp(spline(np.log(nodes)))
    return moments[:2], moments[2]
