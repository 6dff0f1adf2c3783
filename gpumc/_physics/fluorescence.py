"""The K and L lines that follow a photoelectric absorption.

Edges, and the K shell's share of the absorption, are XCOM's. The rest is from xraylib.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpumc._physics.elements import absorption_edges, edge_shares

# The lightest elements whose K lines, and whose L lines, reach 1 keV.
_SODIUM, _ZINC = 11, 30
_HIGHEST_PARTIAL = 290.0  # keV; xraylib's cross sections by shell end just above this
_L_SHELLS = "L1", "L2", "L3"
_OUTER_SHELLS = [f"M{n}" for n in range(1, 6)] + [f"N{n}" for n in range(1, 8)]
# The shells that fill a vacancy. The lines of one family are merged at their mean energy.
_FAMILIES = {
    "K": ("L3", "L2", "M2 M3", "M4 M5 N2 N3 O P"),
    "L1": ("M2", "M3 M4 M5", "N2 N3", "O2 O3 P23"),
    "L2": ("M1", "M3 M4", "N1 N4 N6", "O1 O4 P1"),
    "L3": ("M1 M2 M3", "M4 M5", "N1 N4 N5 N6 N7", "O1 O45 P1 P4"),
}


class Emitter(NamedTuple):
    """A shell whose vacancy is filled by the emission of a line."""

    edge: float  # keV
    probability: np.ndarray  # by energy: that a photoelectric absorption ends so
    lines: np.ndarray  # [outcome]: its fraction, its line in keV, and a second line or zero


def _or_zero(function: Callable[..., float], *arguments: float) -> float:
    try:
        return function(*arguments)
    except ValueError:  # The atom has no such shell, or the shell no such transition.
        return 0.0


def _yield(z: int, shell: str) -> float:
    import xraylib

    return _or_zero(xraylib.FluorYield, z, getattr(xraylib, f"{shell}_SHELL"))


def _edge(z: int, shell: str) -> float:
    return float(absorption_edges(z)[-1 - list(_FAMILIES).index(shell)])


def _lines(z: int, shell: str) -> np.ndarray:
    """[family]: the fraction and the keV of a shell's lines."""
    import xraylib

    rates, emitted = np.zeros((2, len(_FAMILIES[shell])))
    for family, fillers in enumerate(_FAMILIES[shell]):
        for filler in fillers.split():
            line = getattr(xraylib, f"{shell}{filler}_LINE")
            if energy := _or_zero(xraylib.LineEnergy, z, line):
                rates[family] += (rate := _or_zero(xraylib.RadRate, z, line))
                emitted[family] += rate * energy
    energies = np.minimum(emitted / np.where(rates > 0, rates, 1), _edge(z, shell))
    return np.column_stack([rates / (rates.sum() or 1), energies * (energies >= 1)])


def _radiative_ends(z: int) -> np.ndarray:
    """[from][to]: the chance that an L vacancy gives a line of each L shell.

    Coster-Kronig transitions may first move it outward.
    """
    import xraylib

    f12, f13, f23 = (
        _or_zero(xraylib.CosKronTransProb, z, getattr(xraylib, f"FL{move}_TRANS"))
        for move in (12, 13, 23)
    )
    moves = np.array([[1, f12, f13 + f12 * f23], [0, 1, f23], [0, 0, 1]])
    return moves * [_yield(z, shell) * _lines(z, shell)[:, 0].any() for shell in _L_SHELLS]


def _k_outcomes(z: int) -> np.ndarray:
    outcomes = []
    for (fraction, energy), filler in zip(_lines(z, "K"), _FAMILIES["K"], strict=True):
        followed = []
        if z >= _ZINC and filler in _L_SHELLS:
            vacancy = _L_SHELLS.index(filler)
            chances = _radiative_ends(z)[vacancy, vacancy:]
            for shell, chance in zip(_L_SHELLS[vacancy:], chances, strict=True):
                followed += [(fraction * chance * f, energy, e) for f, e in _lines(z, shell)]
        outcomes += [(fraction - sum(each[0] for each in followed), energy, 0), *followed]
    return np.array(outcomes)


@functools.cache
def _partial_curve(z: int, shell: str) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of energies above a shell's edge, and of its cross section there."""
    import xraylib

    number = getattr(xraylib, f"{shell}_SHELL")
    edge = _or_zero(xraylib.EdgeEnergy, z, number)
    energies = np.geomspace(1.005 * max(edge, 1), _HIGHEST_PARTIAL, 24)
    values = [_or_zero(xraylib.CS_Photo_Partial, z, number, float(e)) for e in energies]
    return np.log(energies), np.log(np.maximum(values, 1e-30))


def _l_shares(z: int, energies: np.ndarray) -> np.ndarray:
    """[L shell][energy]: its share of the absorptions outside the K shell."""

    def partial(shell: str) -> np.ndarray:
        return np.exp(np.interp(np.log(energies), *_partial_curve(z, shell)))

    own = np.array([partial(shell) * (energies >= _edge(z, shell)) for shell in _L_SHELLS])
    return own / (own.sum(axis=0) + sum(map(partial, _OUTER_SHELLS)))


def emitters_of(z: int, energies: np.ndarray) -> list[Emitter]:
    if z < _SODIUM:
        return []
    in_k = edge_shares(z)[-1] * (energies >= _edge(z, "K"))
    emitters = [Emitter(_edge(z, "K"), in_k * _yield(z, "K"), _k_outcomes(z))]
    if z >= _ZINC:
        by_shell = _radiative_ends(z).T @ _l_shares(z, energies) * (1 - in_k)
        for shell, probability in zip(_L_SHELLS, by_shell, strict=True):
            if probability.any():
                lines = np.pad(_lines(z, shell), ((0, 0), (0, 1)))
                emitters.append(Emitter(_edge(z, shell), probability, lines))
    return emitters


def mean_binding(z: int, energies: np.ndarray) -> np.ndarray:
    """The mean keV that a photoelectric absorption leaves in the atom, before any line."""
    binding = np.zeros(len(energies))
    for edge, share in zip(absorption_edges(z), edge_shares(z), strict=True):
        binding += share * (energies >= edge) * (edge - binding)
    return binding
