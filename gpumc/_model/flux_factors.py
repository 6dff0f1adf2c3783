"""The factors that turn flux into the scores that do not depend on the medium."""

import numpy as np

from gpumc._model.tally import PROTECTION_SCORES, Tally
from gpumc._physics.air import air_muen
from gpumc._physics.dose_coefficients import AMBIENT, SIEVERT_PER_PICOSIEVERT, dose_per_fluence

GRAY_PER_KEV_PER_GRAM = 1.602176634e-13

# NIST's table for air ends here, in keV. The last node of the energy grid may lie just above it.
_HIGHEST_AIR_ENERGY = 20_000.0
_POINTS_PER_BIN = 64


def coefficient_column(tally: Tally) -> str:
    """The column of ICRP's coefficients for an ambient or an effective dose."""
    return AMBIENT if tally.score == "ambient_dose" else tally.irradiation or "AP"


def flux_factor(tally: Tally, energies: np.ndarray) -> np.ndarray:
    """The factor at photon energies in keV, in units of `score_unit` × cm²."""
    if tally.response is not None:
        return tally.response._at(energies) / score_unit(tally)
    if tally.score in PROTECTION_SCORES:
        return dose_per_fluence(coefficient_column(tally), energies)
    if tally.score == "air_kerma":
        energies = np.minimum(energies, _HIGHEST_AIR_ENERGY)
        return energies * air_muen(energies)
    return np.ones_like(energies)


def score_unit(tally: Tally) -> float:
    """The unit of a tally's raw sums, in that of its result. It keeps float32 scores near one."""
    if tally.response is not None:
        return float(tally.response.values.max())
    if tally.score in PROTECTION_SCORES:
        return SIEVERT_PER_PICOSIEVERT
    return GRAY_PER_KEV_PER_GRAM if tally.score in ("dose", "kerma", "air_kerma") else 1.0


def quadrature(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Energies, and weights that sum to one, for means over the rows of `Spectrum.bins`."""
    lower, upper, weights = bins.T
    steps = (np.arange(_POINTS_PER_BIN) + 0.5) / _POINTS_PER_BIN
    energies = (lower[:, None] + np.outer(upper - lower, steps)).ravel()
    return energies, np.repeat(weights / weights.sum(), _POINTS_PER_BIN) / _POINTS_PER_BIN
