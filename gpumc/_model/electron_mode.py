"""Settles what `electrons = "auto"` means in a problem, and refuses what a mode cannot do."""

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from gpumc._model.base import KeyedError
from gpumc._model.physics import Physics
from gpumc._physics.electron.medium import Medium
from gpumc._physics.electron.radiated_share import radiated_share

if TYPE_CHECKING:
    from gpumc._model.problem import Problem

# Bremsstrahlung is negligible if photons above this many keV, which can leave the place where they
# are made, take less than this share of the electrons' energy in every material.
_PENETRATING, _NEGLIGIBLE_SHARE = 100.0, 0.005
_NEVER_RADIATES = 200.0  # keV; below it no element up to uranium reaches that share
_RARE = 1e-4  # The hardest photons that carry this share of the energy do not decide the mode.


class Treatment(NamedTuple):
    """The physics that runs. Tables are cached by it."""

    electrons: Literal["local", "bremsstrahlung"] = "local"
    doppler: bool = False


def treatment_of(problem: "Problem") -> Treatment:
    return problem._derived(Treatment, lambda: _settle(problem))


def _settle(problem: "Problem") -> Treatment:
    physics = problem.physics or Physics()
    if physics.electrons != "auto":
        return Treatment(physics.electrons, physics.doppler)
    radiates = not problem.groups and not _pulse_heights(problem) and _radiates(problem)
    return Treatment("bremsstrahlung" if radiates else "local", physics.doppler)


def _radiates(problem: "Problem") -> bool:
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


def _pulse_heights(problem: "Problem") -> list[str]:
    return [name for name, tally in problem.tallies.items() if tally.score == "pulse_height"]


def check_physics(problem: "Problem") -> None:
    physics = problem.physics or Physics()
    if problem.groups and physics.given() not in ({}, {"electrons": "local"}):
        raise KeyedError("physics", "is for photon problems, and this one has groups")
    if physics.electrons == "bremsstrahlung":
        for name in _pulse_heights(problem):
            raise KeyedError(
                f"tallies.{name}",
                "a pulse height needs each history to be right, and thick-target bremsstrahlung "
                'keeps only means; take electrons = "local"',
            )
