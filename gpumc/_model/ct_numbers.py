"""The attenuation of materials as a CT scanner sees it."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpumc._model.material import Material
from gpumc._physics.elements import atomic_numbers, cross_sections

_PATIENT = 20.0  # cm of water, which harden the spectrum


def relative_to_water(compositions: Sequence[Mapping[str, float]], bins: np.ndarray) -> np.ndarray:
    """The mass attenuation coefficient of each composition over water's.

    Both are averaged over the energy that a spectrum's `bins` carry through a patient.
    """
    energies = bins[:, :2].mean(axis=1)
    mixtures = [Material(1.0, "H2O").composition or {}, *compositions]
    by_element = {
        symbol: np.sum(cross_sections(atomic_numbers()[symbol], energies), axis=0)
        for symbol in set().union(*mixtures)
    }
    per_gram = np.array(
        [sum(part * by_element[symbol] for symbol, part in each.items()) for each in mixtures]
    )
    detected = bins[:, 2] * energies * np.exp(-_PATIENT * (per_gram[0] - per_gram[0].min()))
    means = per_gram @ detected
    return means[1:] / means[0]
