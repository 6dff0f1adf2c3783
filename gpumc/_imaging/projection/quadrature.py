"""A spectrum as a few dozen energies and weights, for integrals of transmission."""

import numpy as np

from gpumc._model.flux_factors import quadrature

# Two Gauss points in a group this wide integrate exp(-τ) to 1e-4 where τ is 5 and falls as E⁻³.
_GROUP_RATIO = 1.06
# The softest photons, up to this fraction of all, are the first to be absorbed and are left out.
_NEGLIGIBLE = 1e-12
_LINE_WIDTH = 1e-6  # A group whose relative spread is less than this is one line.


def spectrum_rule(bins: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Energies in keV and their weights, which add up to those of the rows of `Spectrum.bins`.

    The integrand may jump at `breaks`. Between them, each group of energies gets the two points
    that keep its first four moments.
    """
    parts = _cut(bins, np.unique(breaks))
    energies, weights = quadrature(parts)
    order = np.argsort(energies)
    order = order[(np.cumsum(weights[order]) > _NEGLIGIBLE) & (weights[order] > 0)]
    energies, weights = energies[order], weights[order] * bins[:, 2].sum()
    steps = _GROUP_RATIO ** np.arange(np.log(energies[-1]) / np.log(_GROUP_RATIO))
    edges = np.union1d(steps, breaks)
    groups = np.unique(np.searchsorted(edges, energies, "right"), return_inverse=True)[1]

    total = np.bincount(groups, weights)
    mean = np.bincount(groups, weights * energies) / total
    second, third = (
        np.bincount(groups, weights * (energies - mean[groups]) ** power) / total
        for power in (2, 3)
    )
    wide = second > (_LINE_WIDTH * mean) ** 2
    lean = third[wide] / (2 * second[wide])
    half = np.sqrt(lean**2 + second[wide])
    points = [mean[~wide], mean[wide] + lean - half, mean[wide] + lean + half]
    shares = [total[~wide], *(total[wide] * (1 + sign * lean / half) / 2 for sign in (1, -1))]
    return np.concatenate(points), np.concatenate(shares)


def _cut(bins: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """Divide the bins that hold a break."""
    for energy in breaks:
        holds = (bins[:, 0] < energy) & (energy < bins[:, 1])
        lower, upper, weights = bins[holds].T
        below, at = weights * (energy - lower) / (upper - lower), np.full(len(lower), energy)
        halves = np.column_stack([lower, at, below]), np.column_stack([at, upper, weights - below])
        bins = np.concatenate([bins[~holds], *halves])
    return bins
