"""The energy that a photon's collisions leave in a material, per unit of its path."""

import numpy as np

from gpumc._physics.electron.medium import Medium
from gpumc._physics.electron.radiated_share import radiated_by_pair
from gpumc._physics.electron.radiation import radiated_energy
from gpumc._physics.elements import ELECTRON_MASS, CrossSections
from gpumc._tables import angle_tables
from gpumc._tables.doppler_tables import DopplerTables


def _free_loss(energies: np.ndarray, versines: np.ndarray) -> np.ndarray:
    shift = energies[:, None] / ELECTRON_MASS * versines
    return energies[:, None] * shift / (1 + shift)


def broadened_loss(
    doppler: DopplerTables, composition: dict[int, float], factors: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """The mean fraction of its energy that a Compton photon loses, with Doppler broadening."""

    def loss(energies: np.ndarray, versines: np.ndarray) -> np.ndarray:
        broadened = doppler.mean_loss(composition, energies, versines)
        return np.where(broadened > 0, broadened, _free_loss(energies, versines))

    return angle_tables.compton_mean(factors, nodes, loss) / nodes


def radiated_heating(
    medium: Medium,
    atoms: CrossSections,
    factors: np.ndarray,
    nodes: np.ndarray,
    binding: np.ndarray,
    cutoff: float,
) -> np.ndarray:
    """The keV cm²/g that the electrons radiate in photons above `cutoff`, by node.

    `binding` is the energy that a photoelectron lacks.
    """

    def radiated(kinetic: np.ndarray) -> np.ndarray:
        return radiated_energy(medium, kinetic, above=cutoff)

    compton = angle_tables.compton_mean(factors, nodes, lambda *at: radiated(_free_loss(*at)))
    heating = atoms.compton * compton + atoms.photoelectric * radiated(nodes - binding)
    return heating + atoms.pair * radiated_by_pair(medium, nodes, cutoff)
