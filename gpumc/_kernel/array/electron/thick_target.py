"""Thick-target bremsstrahlung: an electron emits the photons of its whole slowing down in place."""

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Counter, Electrons, Scene
from gpumc._kernel.array.core.particle import Particles, Sink
from gpumc._kernel.array.core.random import uniform
from gpumc._kernel.array.core.vec3 import indices
from gpumc._kernel.array.electron.tables import bremsstrahlung_energy, radiated_photons
from gpumc._kernel.array.physics.photon_angles import quantile


def count_photons(electrons: Electrons, cell: Array, u: Array) -> Array:
    return (electrons.photon_counts.take(cell) + u).astype(np.int32)


def radiate_in_place(
    scene: Scene, electrons: Particles, cell: Array, count: Array, sink: Sink
) -> Array:
    """Returns the keV that each radiates."""
    xp, tables = electrons.xp, scene.electrons
    radiated = xp.zeros_like(electrons.energy)
    photons: list[Particles] = []
    while len(on := indices(count > len(photons))):
        u = uniform(electrons.next_draw(scene.job, on)[0])
        place = xp.sqrt((len(photons) + u) / count[on].astype(np.float32))
        energy = bremsstrahlung_energy(tables, cell[on], electrons.energy[on], place)
        boost = quantile(tables.photon_boosts, cell[on] >> 4, place)
        radiated[on] += energy
        sink.counters[Counter.SECONDARIES] += len(on)
        photons.append(radiated_photons(electrons.take(on), energy, boost))
    if photons:
        sink.spawn_each(Particles.join(photons))
    return radiated
