"""The physics of a problem in words."""

from gpumc._model.electron_mode import treatment_of
from gpumc._model.problem import Problem

_ELECTRONS = {
    "local": "they deposit where they are freed",
    "bremsstrahlung": "they radiate and deposit where they are freed",
    "transport": "condensed histories down to {:g} keV",
}


def describe_physics(problem: Problem) -> str:
    if groups := problem.groups:
        return "multigroup, one group" if groups == 1 else f"multigroup, {groups} groups"
    treatment = treatment_of(problem)
    photons = "photons with Doppler broadening" if treatment.doppler else "photons"
    meaning = _ELECTRONS[treatment.electrons].format(treatment.electron_cutoff)
    return f'{photons}; electrons = "{treatment.electrons}" ({meaning})'
