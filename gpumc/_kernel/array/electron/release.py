"""The electrons and the positron that a photon's collision sets in motion."""

import enum
from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Counter, Job, Scene
from gpumc._kernel.array.core.particle import Particles, Sink, stream_of_copy
from gpumc._kernel.array.core.random import spare_uniform, uniform
from gpumc._kernel.array.core.vec3 import deflect, dot, indices, where
from gpumc._kernel.array.electron.hinge import set_newborn
from gpumc._kernel.array.electron.tables import electron_cell, momentum_of, row_of, speed_of
from gpumc._kernel.array.electron.thick_target import count_photons, radiate_in_place
from gpumc._kernel.array.physics.energy_grid import look_up
from gpumc._kernel.array.physics.photon_angles import boosted_versine
from gpumc._physics.elements import ELECTRON_MASS

_COMMON_STREAM = 2**32 - 3


class _Slot(enum.IntEnum):
    ELECTRON, POSITRON, CAPTURED = range(3)


class Release(NamedTuple):
    photoelectric: Array
    compton: Array
    pair: Array
    energy: Array
    recoil: Array
    captured: Array


def _sample_sauter(job: Job, electrons: Particles, mask: Array) -> Array:
    xp, left = electrons.xp, indices(mask)
    versines = xp.zeros_like(electrons.energy)
    while len(left):
        energy, draw = electrons.energy[left], electrons.next_draw(job, left)
        tau, momentum = energy * (1 / ELECTRON_MASS), momentum_of(energy)
        a, offset = 1 / (momentum * (tau + 1 + momentum)), 0.5 * momentum * tau * (tau - 1)
        root = xp.sqrt(uniform(draw[0]))
        versines[left] = versine = xp.minimum(2 * a * root / (a + 2 * (1 - root)), 2)
        density = (2 - versine) * (1 / (a + versine) + offset)
        left = left[uniform(draw[1]) * 2 * (1 / a + offset) >= density]
    return versines


def _direct(
    job: Job, electrons: Particles, photoelectric: Array, pair: Array, recoil: Array, azimuth: Array
) -> None:
    versine = _sample_sauter(job, electrons, photoelectric)
    if len(paired := indices(pair)):
        u = uniform(electrons.next_draw(job, paired)[0])
        versine[paired] = boosted_versine(speed_of(electrons.energy[paired]), u)
    square = dot(recoil, recoil)
    electrons.direction = where(
        ~photoelectric & ~pair & (square > 0),
        recoil * (1 / electrons.xp.sqrt(square)),
        deflect(electrons.direction, versine, azimuth),
    )


def release_electrons(scene: Scene, photons: Particles, release: Release, sink: Sink) -> Array:
    """Returns the weighted energy that is carried away."""
    xp, tables = photons.xp, scene.electrons
    common = photons.copy()
    common.stream = stream_of_copy(photons, np.uint32(_COMMON_STREAM))
    draw = common.next_draw(scene.job)
    of_positron = uniform(draw[0]) * release.energy * release.pair
    binding = look_up(scene, tables.bindings, photons.material, photons.energy_index)
    carried = xp.zeros_like(of_positron)
    for slot in list(_Slot)[: 2 + scene.biasing.implicit_capture]:
        photoelectric, pair, weight = release.photoelectric, release.pair, photons.weight
        mask, energy = photoelectric | release.compton | pair, release.energy - of_positron
        u = uniform(draw[2])
        if slot == _Slot.POSITRON:
            mask, energy, u = pair, of_positron, uniform(draw[3])
        if slot == _Slot.CAPTURED:
            mask = photoelectric = release.captured != 0
            pair, energy, weight = xp.zeros_like(pair), photons.energy, release.captured
            u = spare_uniform(draw)
        energy = energy - binding * photoelectric

        if tables.cutoff:
            mask = mask & ((energy > tables.cutoff) | (slot == _Slot.POSITRON))
        else:
            cell = electron_cell(tables, row_of(photons.material, slot == _Slot.POSITRON), energy)
            count = count_photons(tables, cell, u)
            mask = mask & (energy > tables.photon_cutoff) & (count > 0)
        if not len(on := indices(mask)):
            continue
        electrons = photons.take(on)
        electrons.energy, electrons.weight = energy[on], weight[on]
        electrons.stream = stream_of_copy(electrons, np.uint32(_COMMON_STREAM - 1 - slot))
        azimuth = uniform(draw[1][on]) + 0.5 * slot.value
        _direct(scene.job, electrons, photoelectric[on], pair[on], release.recoil[:, on], azimuth)
        if tables.cutoff:
            set_newborn(electrons, 1 if slot == _Slot.POSITRON else -1)
            electrons.point_fraction = 1
            carried[on] += electrons.energy
            sink.count(Counter.SECONDARIES, mask)
            sink.spawn_each(electrons)
        else:
            carried[on] += weight[on] * radiate_in_place(
                scene, electrons, cell[on], count[on], sink
            )
    return carried
