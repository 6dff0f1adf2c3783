"""Doppler broadening of a Compton photon's energy."""

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Doppler
from gpumc._kernel.array.core.random import choose, mix, uniform
from gpumc._kernel.array.core.vec3 import indices, where
from gpumc._kernel.array.physics.photon_angles import quantile
from gpumc._physics.elements import ELECTRON_MASS

_MOST_TRIES = 64


def shifted_energy(energy: Array, versine: Array, momentum: Array) -> Array:
    """After scattering from an electron that has this p_z / mc."""
    x, square = 1 / (1 + energy * (1 / ELECTRON_MASS) * versine), momentum * momentum
    sines = x * x * versine * (2 - versine)
    root = namespace_of(x).sqrt((1 - x) * (1 - x) + 2 * x * versine - square * sines)
    return energy * x * (1 - square * x * (1 - versine) + momentum * root) / (1 - square * x * x)


def broaden(
    doppler: Doppler, material: Array, energy: Array, versine: Array, seed: Array, mask: Array
) -> tuple[Array, Array]:
    """The photon's energy, and the keV that stay in the atom. `seed` holds two words for each."""
    broadened = energy * (1 / (1 + energy * (1 / ELECTRON_MASS) * versine))
    bindings, left = namespace_of(energy).zeros_like(energy), indices(mask)
    for tries in range(1, _MOST_TRIES + 1):
        if not len(left):
            break
        picks, word = mix(seed[:, left] + np.uint32(tries * 0x9E3779B9 % 2**32))
        first = material[left] * doppler.shell_count
        shell = choose(doppler.shell_aliases, first, doppler.shell_count, picks)
        size = quantile(doppler.momenta, shell, namespace_of(word).sqrt(uniform(word)))
        shifted = shifted_energy(energy[left], versine[left], where(word & 1 != 0, size, -size))
        binding = doppler.bindings.take(shell)
        fits = (shifted > 0) & (shifted < energy[left] - binding)
        broadened[left[fits]], bindings[left[fits]] = shifted[fits], binding[fits]
        left = left[~fits]
    return broadened, bindings
