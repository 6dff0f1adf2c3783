"""Reading the tables of electrons and positrons."""

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Electrons
from gpumc._kernel.array.core.particle import Event, Particles
from gpumc._kernel.array.core.vec3 import clamp
from gpumc._kernel.array.physics.energy_grid import LOWEST_ENERGY, octave_cell
from gpumc._kernel.array.physics.photon_angles import quantile
from gpumc._physics.elements import ELECTRON_MASS


def row_of(material: Array, is_positron: Array) -> Array:
    return (2 * material + is_positron).astype(np.int32, copy=False)


def electron_cell(electrons: Electrons, row: Array, energy: Array) -> Array:
    tabulated = namespace_of(energy).maximum(energy, LOWEST_ENERGY)
    return row * electrons.cells + octave_cell(tabulated, LOWEST_ENERGY, 7)


def momentum_of(energy: Array) -> Array:
    return namespace_of(energy).sqrt(energy * (energy + 2 * ELECTRON_MASS)) * (1 / ELECTRON_MASS)


def speed_of(energy: Array) -> Array:
    momentum = namespace_of(energy).sqrt(energy * (energy + 2 * ELECTRON_MASS))
    return momentum / (energy + ELECTRON_MASS)


def bremsstrahlung_energy(electrons: Electrons, cell: Array, energy: Array, place: Array) -> Array:
    xp = namespace_of(energy)
    softness = quantile(electrons.photon_energies, cell >> 4, place)
    photon = energy * xp.exp(softness * xp.log(electrons.photon_cutoff / energy))
    return clamp(photon, LOWEST_ENERGY, energy)


def radiated_photons(electrons: Particles, energy: Array, boost: Array) -> Particles:
    photons = electrons.copy()
    photons.event, photons.energy, photons.boost = int(Event.EMIT), energy, boost
    photons.point_fraction, photons.charge = 1, 0
    return photons
