"""What the tables of photons and of groups have in common."""

from dataclasses import dataclass

import numpy as np

from gpumc._kernel.abi import Doppler, Electrons, Groups, Photons


@dataclass(frozen=True, eq=False)
class Physics:
    """Cross sections are indexed [material][node], in 1/cm at a voxel's packed density of 1."""

    total: np.ndarray
    absorption: np.ndarray
    slowness: np.ndarray  # [node], s/cm
    # Weights by node for the energies in flight. They tune the run, and never change a mean.
    typical_spectrum: np.ndarray
    heating: np.ndarray | None = None  # keV/cm
    photons: Photons = Photons()  # noqa: RUF009 - frozen
    doppler: Doppler = Doppler()  # noqa: RUF009
    electrons: Electrons = Electrons()  # noqa: RUF009
    groups: Groups = Groups()  # noqa: RUF009

    @property
    def typical_total(self) -> np.ndarray:
        """Each material's total cross section, averaged over the typical spectrum."""
        return self.total @ self.typical_spectrum / self.typical_spectrum.sum()
