"""Settles what `electrons = "auto"` means in a problem."""

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from gpumc._model.electron_cutoff import default_cutoff
from gpumc._model.electron_limits import against_transport, faults_of, need_transport, pulse_heights
from gpumc._model.physics import Physics
from gpumc._physics.electron.medium import Medium
from gpumc._physics.electron.radiated_share import radiated_share
from gpumc._physics.elements import ELECTRON_MASS

if TYPE_CHECKING:
    from gpumc._model.problem import Problem

# Bremsstrahlung is negligible if photons above this many keV, which can leave the place where they
# are made, take less than this share of the electrons' energy in every material.
_PENETRATING, _NEGLIGIBLE_SHARE = 100.0, 0.005
_NEVER_RADIATES = 200.0  # keV; below it no element up to uranium reaches that share
_RARE = 1e-4  # The hardest photons that carry this share of the energy do not decide the mode.


class Treatment(NamedTuple):
    """The physics that runs. Tables are cached by it."""

    electrons: Literal["local", "bremsstrahlung", "transport"] = "local"
    doppler: bool = False
    electron_cutoff: float | None = None  # keV, under "transport"


def treatment_of(problem: "Problem") -> Treatment:
    return problem._derived(Treatment, lambda: _settle(problem))


def moves_electrons(problem: "Problem") -> bool:
    return treatment_of(problem).electrons == "transport"


def check_physics(problem: "Problem") -> None:
    for fault in faults_of(problem, (problem.physics or Physics()).electrons):
        raise fault


def highest_energy(problem: "Problem") -> float:
    """The most keV that any particle can have. A positron gives its photons two masses more."""
    return max(
        float(np.asarray(source.energy.bins)[:, 1].max()) + 2 * ELECTRON_MASS * (source._charge > 0)
        for source in problem.sources
        if source.energy is not None
    )


def _settle(problem: "Problem") -> Treatment:
    physics = problem.physics or Physics()
    mode = _automatic(problem) if physics.electrons == "auto" else physics.electrons
    if mode != "transport":
        return Treatment(mode, physics.doppler)
    return Treatment(mode, physics.doppler, physics.electron_cutoff or default_cutoff(problem))


def _automatic(problem: "Problem") -> Literal["local", "bremsstrahlung", "transport"]:
    if need_transport(problem):
        return "transport"
    if problem.groups or not radiates(problem):
        return "local"
    if not pulse_heights(problem):
        return "bremsstrahlung"
    return "local" if any(against_transport(problem)) else "transport"


def radiates(problem: "Problem") -> bool:
    """Whether the bremsstrahlung in a photon problem is more than negligible."""
    energy = _deciding_energy(problem)
    media = problem.geometry._media
    return energy > _NEVER_RADIATES and any(
        radiated_share(Medium.of(each.composition or {}, each.density or 0), energy, _PENETRATING)
        > _NEGLIGIBLE_SHARE
        for each in media.materials
        if each.density or media.density_map is not None
    )


def _deciding_energy(problem: "Problem") -> float:
    """The highest energy that any source emits more than rarely."""
    highest = 0.0
    for source in problem.sources:
        if source.strength and source.energy is not None:
            bins = np.asarray(source.energy.bins)
            _, upper, weights = bins[np.argsort(-bins[:, 1])].T
            carried = np.cumsum(upper * weights)
            highest = max(highest, upper[np.searchsorted(carried, _RARE * carried[-1])])
    return highest
