"""Chooses the moments of the fluence, so that each material's dose is a combination of them.

A moment is the dose to one of the materials that are present. They are picked one by one, each the
material that the others fit worst, as in a pivoted interpolative decomposition.
"""

from typing import NamedTuple

import numpy as np

MOST_MOMENTS = 6  # kMostMoments of kernels/tally/smooth.h
# This bounds the dose-weighted mean of the fit's absolute error. Errors of both signs cancel in a
# real spectrum, so a dose is off by much less.
TOLERANCE = 0.005

# Every energy has this share of a spectrum's weight, so that the fit is never wild.
_LEAST_SHARE = 1e-6


class Moments(NamedTuple):
    materials: tuple[int, ...]  # whose doses are the moments
    coefficients: np.ndarray  # [moment][material]
    unfit: np.ndarray  # Whether a material is present, but cannot be fitted.


def choose_moments(kerma: np.ndarray, spectra: np.ndarray, masses: np.ndarray) -> Moments:
    """Fit the mass heating `kerma` [material][node] under each of the `spectra` of fluence.

    The material with the largest of `masses` is the first moment. Those with none are left out.
    """
    present = np.flatnonzero(masses)
    doses = spectra * kerma[present, None]  # [material][spectrum][node]
    doses /= doses.sum(axis=2, keepdims=True)
    roots = np.sqrt(doses.mean(axis=1) + _LEAST_SHARE / kerma.shape[1])
    chosen = [int(masses.argmax())]
    while True:
        coefficients = np.zeros((len(chosen), len(kerma)))
        errors = np.zeros(len(present))
        for row, material in enumerate(present):
            ratios = (kerma[chosen] / kerma[material]).T
            fit = np.linalg.lstsq(ratios * roots[row, :, None], roots[row], rcond=None)[0]
            coefficients[:, material] = fit
            fitted = ratios @ fit
            # A fit that is negative anywhere could give a negative dose.
            errors[row] = (doses[row] @ abs(fitted - 1)).max() + (fitted.min() <= 0)
        if errors.max(initial=0) <= TOLERANCE or len(chosen) == MOST_MOMENTS:
            unfit = np.isin(np.arange(len(kerma)), present[errors > TOLERANCE])
            return Moments(tuple(chosen), coefficients, unfit)
        chosen.append(int(present[errors.argmax()]))


def trial_spectra(
    nodes: np.ndarray, emitted: np.ndarray, albedo: np.ndarray, edges: np.ndarray | None
) -> np.ndarray:
    """Spectra by node that span those in the medium: as emitted, and after many collisions.

    `albedo` is the probability that a collision scatters. If the tally has bins of energy between
    `edges`, the fit must hold within each.
    """
    spectra = np.array([emitted, np.gradient(np.log(nodes)) * albedo**2])
    if edges is not None:
        is_inside = (nodes >= edges[:-1, None]) & (nodes <= edges[1:, None])
        spectra = np.concatenate([spectra, spectra[1] * is_inside])
    return spectra[spectra.any(axis=1)]
