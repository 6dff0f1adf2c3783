"""The tables behind kernels/physics/doppler.h, and what broadening does to the mean energy loss."""

from collections.abc import Sequence

import numpy as np

from gpumc._kernel.abi import Doppler
from gpumc._kernel.array.physics.doppler import shifted_energy
from gpumc._physics.compton_profiles import profiles_of
from gpumc._physics.elements import atomic_weight
from gpumc._tables.choices import alias_entries
from gpumc._tables.quantiles import PLACES, quantiles_of

_FAR_TAIL = 2e-5  # This share of a profile would otherwise be spread evenly up to the data's end.


def _momenta(z: int) -> np.ndarray:
    """[shell][quantile], from the largest momentum down."""
    _, _, momenta, densities = profiles_of(z)
    return np.array([quantiles_of(momenta[::-1], each[::-1], _FAR_TAIL) for each in densities])


def _electrons(z: int, composition: dict[int, float]) -> np.ndarray:
    return composition.get(z, 0.0) / atomic_weight(z) * profiles_of(z).occupancies


class DopplerTables:
    """The shells of all elements in one list, from which each material chooses."""

    def __init__(self, compositions: Sequence[dict[int, float]]) -> None:
        self._compositions = compositions
        self._momenta = {z: _momenta(z) for z in sorted(set().union(*compositions))}
        self._moments: dict[int, np.ndarray] = {}

    def struct(self) -> Doppler:
        weights = np.array(
            [
                np.concatenate([_electrons(z, composition) for z in self._momenta])
                for composition in self._compositions
            ]
        )
        return Doppler(
            shell_aliases=alias_entries(weights),
            bindings=np.concatenate([profiles_of(z).bindings for z in self._momenta]),
            momenta=np.concatenate(list(self._momenta.values())),
            shell_count=weights.shape[1],
        )

    def mean_loss(
        self, composition: dict[int, float], energies: np.ndarray, versines: np.ndarray
    ) -> np.ndarray:
        """The keV that a Compton photon loses, by [energy][angle]; zero if no shell can take any.

        Every call must have the same energies and angles.
        """
        for z in composition.keys() - self._moments.keys():
            self._moments[z] = self._allowed(z, energies, versines)
        parts = [self._moments[z] * share / atomic_weight(z) for z, share in composition.items()]
        chance, loss = np.sum(parts, axis=0)
        return loss / np.maximum(chance, 1e-30)

    def _allowed(self, z: int, energies: np.ndarray, versines: np.ndarray) -> np.ndarray:
        """Summed over an atom's electrons: the chance that a try is kept, and its mean loss."""
        sums = np.zeros((2, len(energies), len(versines)))
        energy, weights = energies[:, None, None], np.tile(np.diff(PLACES**2), 2) / 2
        occupancies, bindings, _, _ = profiles_of(z)
        for count, binding, sizes in zip(occupancies, bindings, self._momenta[z], strict=True):
            middles = (sizes[1:] + sizes[:-1]) / 2
            shifted = shifted_energy(energy, versines[:, None], np.append(middles, -middles))
            fits = (shifted > 0) & (shifted < energy - binding)
            sums += count * np.array([fits @ weights, fits * (energy - shifted) @ weights])
        return sums
