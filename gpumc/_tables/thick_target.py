"""The tables behind kernels/electron/thick_target.h: the photons of a whole slowing down."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpumc._kernel.abi import Electrons
from gpumc._physics.electron.elastic import transport_rates
from gpumc._physics.electron.medium import Medium, speed_squared
from gpumc._physics.electron.radiation import Spectra, total_stopping
from gpumc._tables.electron_grid import CHARGES, cell_energies, distribution_energies
from gpumc._tables.quantiles import quantiles_of

_STEP = np.log(2) / 24  # of ln(energy), in the integrals over the slowing down
_BOOSTS = np.tanh(np.linspace(1e-3, 6, 600))


class _Row(NamedTuple):
    counts: np.ndarray
    energies: np.ndarray
    boosts: np.ndarray


def thick_target_tables(media: Sequence[Medium], highest: float, cutoff: float) -> Electrons:
    """For electrons up to `highest`, and photons from `cutoff` up. Both are in keV."""
    rows = [_row(medium, charge, highest, cutoff) for medium in media for charge in CHARGES]
    counts, energies, boosts = map(np.array, zip(*rows, strict=True))
    return Electrons(
        photon_counts=counts,
        photon_energies=energies,
        photon_boosts=boosts,
        cells=counts.shape[1],
        photon_cutoff=cutoff,
    )


def mean_cosine(boost: np.ndarray) -> np.ndarray:
    """Of emission that is isotropic in a frame which moves at this speed."""
    return (boost - (1 - boost**2) * np.arctanh(boost)) / boost**2


def _row(medium: Medium, charge: int, highest: float, cutoff: float) -> _Row:
    cells = cell_energies(highest)
    steps = max(int(np.log(cells[-1] / cutoff) / _STEP), 0) + 3
    energies = cutoff * np.exp(_STEP * np.arange(steps))
    paths = _STEP * energies / total_stopping(medium, energies, charge)
    # [electron][photon]: the photons per unit of ln k that one step of the slowing down gives.
    rates = np.tril(Spectra(medium, energies, charge).at(energies[None]) * paths[:, None])

    def slowing_down(by_step: np.ndarray) -> np.ndarray:
        return np.tril(np.cumsum(by_step, axis=0) - (by_step + np.diag(by_step)) / 2)

    spectra = slowing_down(rates)
    # The mean cosine of the electron's direction decays as exp(-∫G₁ ds).
    turning = transport_rates(medium, energies, charge)[0] * paths
    memory = np.exp(np.cumsum(turning) - turning / 2)[:, None]
    forward = mean_cosine(np.sqrt(speed_squared(energies)))[:, None]
    cosines = slowing_down(rates * forward * memory) / memory / np.maximum(spectra, 1e-300)

    softness, boosts = [], []
    nearest = np.rint(np.log(distribution_energies(highest) / cutoff) / _STEP)
    for top in nearest.astype(int).clip(2, steps - 1):
        places = np.linspace(0, 1, top + 1)
        softness.append(quantiles_of(places, spectra[top, top::-1]))
        cosine = np.interp(softness[-1], places, [*forward[top], *cosines[top, top - 1 :: -1]])
        boosts.append(np.interp(cosine, mean_cosine(_BOOSTS), _BOOSTS))
    counts = _STEP * (spectra.sum(axis=1) - spectra[:, 0] / 2)
    return _Row(np.interp(cells, energies, counts), np.array(softness), np.array(boosts))
