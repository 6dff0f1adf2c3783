"""The momenta of bound electrons: Biggs et al., At. Data Nucl. Data Tables 16, 201, by xraylib."""

import functools
from typing import NamedTuple

import numpy as np

from gpumc._physics.electron.medium import FINE_STRUCTURE

_SHELLS = 31  # from K to Q3
_MOMENTA = np.expm1(np.linspace(0, np.log(100.9), 400))  # atomic units; the data end at 100


class Profiles(NamedTuple):
    """The occupied shells of an element."""

    occupancies: np.ndarray
    bindings: np.ndarray  # keV
    momenta: np.ndarray  # |p_z| / mc
    densities: np.ndarray  # [shell][momentum], not normalised


@functools.cache
def profiles_of(z: int) -> Profiles:
    import xraylib

    occupancies, bindings, densities = [], [], []
    density: list[float] = []
    for shell in range(_SHELLS):
        try:
            occupancies.append(xraylib.ElectronConfig(z, shell))
        except ValueError:
            continue
        try:
            bindings.append(xraylib.EdgeEnergy(z, shell))
        except ValueError:  # A valence shell is bound by a few eV.
            bindings.append(0.0)
        try:
            density = [xraylib.ComptonProfile_Partial(z, shell, p) for p in _MOMENTA.tolist()]
        except ValueError:  # Some outer shells have no profile, and keep their neighbour's.
            assert density
        densities.append(density)
    momenta = FINE_STRUCTURE * _MOMENTA
    return Profiles(np.array(occupancies), np.array(bindings), momenta, np.array(densities))
