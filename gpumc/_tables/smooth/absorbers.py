"""How strongly each material lowers the fluence around it, and how much its own dose feels that."""

from typing import NamedTuple

import numpy as np

from gpumc._kernel.abi import LINES_PER_EMITTER, ProcessCdf
from gpumc._tables.physics import Physics

# Fluorescence above this energy, in keV, travels on and so replaces the photon that was absorbed.
_HARD_LINE = 15.0
# The spectrum is hardened as by this much of the medium, in cm, on average.
_TYPICAL_DEPTH = 5.0
# Absorption levels off for photons that cannot cross this part of a cell, where first order fails.
_SATURATING_PART = 0.25


class Absorbers(NamedTuple):
    absorption: np.ndarray  # [material], cm²/g
    sensitivity: np.ndarray  # [material]; it is highest where soft photons give the dose


def net_absorption(physics: Physics) -> np.ndarray:
    """The absorption [material][node] that no hard fluorescence makes up for."""
    photons, (materials, nodes) = physics.photons, physics.total.shape
    cdf = photons.process_cdf.reshape(materials, -1, nodes)
    fluorescent = cdf[:, ProcessCdf.PHOTOELECTRIC] - cdf[:, ProcessCdf.CAPTURE]
    emitter_cdf = photons.emitter_cdf.reshape(-1, nodes)
    is_hard = photons.fluorescence_lines.reshape(-1, LINES_PER_EMITTER, 2)[:, 0, 1] > _HARD_LINE
    own_emitters = map(slice, photons.first_emitter[:-1], photons.first_emitter[1:])
    hard = [is_hard[own] @ np.diff(emitter_cdf[own], axis=0, prepend=0) for own in own_emitters]
    return np.maximum(physics.absorption - physics.total * fluorescent * hard, 0)


def absorbers_of(
    kerma: np.ndarray,
    absorption: np.ndarray,
    emitted: np.ndarray,
    densities: np.ndarray,
    voxels: np.ndarray,
    side: float,
) -> Absorbers:
    """Reduce the tables per gram [material][node] over the spectrum, for cells of `side` cm.

    A material's effect on its own dose is the largest, and is kept as it is. Its effect on others
    follows the spectrum of the whole medium's absorption, in which each has so many `voxels`.
    """
    masses = voxels * densities / max(voxels.sum(), 1)
    doses = kerma * emitted / (1 + _TYPICAL_DEPTH * masses @ absorption)
    doses = _ratio(doses, doses.sum(axis=1, keepdims=True))
    absorption = absorption / (1 + absorption * densities[:, None] * side * _SATURATING_PART)
    sensitivity = doses @ (masses @ absorption)
    sensitivity = _ratio(sensitivity, sensitivity.max())
    return Absorbers(_ratio((doses * absorption).sum(axis=1), sensitivity), sensitivity)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """It is zero for a void."""
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
