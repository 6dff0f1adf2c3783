"""The tables behind kernels/electron/step.h and strike.h."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumc._kernel.abi import Electrons
from gpumc._model.problem import Problem
from gpumc._physics.electron import collisions
from gpumc._physics.electron.elastic import transport_rates
from gpumc._physics.electron.medium import Medium
from gpumc._physics.electron.radiation import Spectra, csda_range
from gpumc._tables import hinges
from gpumc._tables.electron_grid import CHARGES, cell_energies, distribution_energies
from gpumc._tables.quantiles import quantiles_of

# The most scattering strength of a step, and the largest share of the energy that it may take.
_STRONGEST_STEP, _STEP_LOSS = 0.125, 0.1
_TAIL = 0.5  # A straight tail of this share of the range reaches as far as a winding path does.
_LEAST_RATE = 1e-20  # cm²/g
_SOFTNESS = np.linspace(0, 1, 161) ** 2  # ln(T/k) / ln(T/cut-off), finest at the spectrum's tip


class _Row(NamedTuple):
    photon_energies: np.ndarray
    rates: np.ndarray
    hinge_laws: np.ndarray
    event_cdf: np.ndarray
    tails: np.ndarray


def condensed_history_tables(
    media: Sequence[Medium], densities: np.ndarray, highest: float, cutoffs: tuple[float, float]
) -> Electrons:
    """Up to `highest`, from the cut-offs of electrons and of their photons. All are in keV."""
    rows = [_row(medium, charge, highest, *cutoffs) for medium in media for charge in CHARGES]
    by_row: dict[str, Any] = _Row(*map(np.array, zip(*rows, strict=True)))._asdict()
    return Electrons(
        **by_row,
        deflections=hinges.deflections(),
        densities=densities,
        cells=len(rows[0].tails),
        cutoff=cutoffs[0],
        photon_cutoff=cutoffs[1],
    )


def for_problem(tables: Electrons, problem: Problem) -> Electrons:
    """Add what depends on the sources and the tallies to the cached tables."""
    has_beam = any(each._charge and each.direction != "isotropic" for each in problem.sources)
    return dataclasses.replace(
        tables,
        first_level=(len(hinges.STRENGTHS) - 1) * has_beam,
        scores_paths=any(tally._charge for tally in problem.tallies.values()),
    )


def _photon_spectra(spectra: Spectra, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """By energy: the density over _SOFTNESS, and the cross section in cm²/g."""
    span = np.log(spectra.energy / cutoff).clip(0)
    density = spectra.at(spectra.energy[:, None] * np.exp(-span[:, None] * _SOFTNESS))
    return density, span * ((density[:, 1:] + density[:, :-1]) @ np.diff(_SOFTNESS)) / 2


def _row(medium: Medium, charge: int, highest: float, cutoff: float, photon_cutoff: float) -> _Row:
    energy, coarse = cell_energies(highest), distribution_energies(highest)
    spectra = Spectra(medium, energy, charge)
    stopping = collisions.collision_stopping(medium, energy, charge, cutoff)
    stopping += spectra.stopping(photon_cutoff)
    first, second = transport_rates(medium, energy, charge, cutoff)
    straggling = collisions.soft_straggling(medium, energy, charge, cutoff) / stopping**2
    events = np.cumsum(
        [
            _photon_spectra(spectra, photon_cutoff)[1],
            collisions.annihilation_rate(medium, energy) * (charge > 0),
            collisions.knock_on_moment(medium, energy, charge, cutoff) + _LEAST_RATE,
        ],
        axis=0,
    )
    densities, _ = _photon_spectra(Spectra(medium, coarse, charge), photon_cutoff)
    strength = np.minimum(_STEP_LOSS * first * energy / stopping, _STRONGEST_STEP)
    return _Row(
        photon_energies=np.array([quantiles_of(_SOFTNESS, density) for density in densities]),
        rates=np.column_stack([stopping, first, events[-1], straggling]),
        hinge_laws=hinges.nearest_law(strength, second / first),
        event_cdf=(events[:2] / events[-1]).T,
        tails=_TAIL * csda_range(medium, energy, charge),
    )
