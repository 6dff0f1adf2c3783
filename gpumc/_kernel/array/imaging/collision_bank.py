"""The bank in which transport leaves each collision of a photon, for forced detection."""

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import CollisionBank
from gpumc._kernel.array.core.particle import Event, Particles, stream_of_copy

BANKED_WORDS = 12
_SCALARS = "energy", "energy_index", "material", "scatters", "history", "stream"
_DETECTION_STREAM = np.uint32(2**32 - 17)


def bank_collisions(bank: CollisionBank, particles: Particles) -> None:
    if not bank.capacity:
        return
    fresh = particles.subset(particles.awaits(Event.COLLIDE))
    fresh.stream = stream_of_copy(fresh, _DETECTION_STREAM)
    fields = *fresh.position, *fresh.direction, *(getattr(fresh, name) for name in _SCALARS)
    words = fresh.xp.stack([field.view(np.uint32) for field in fields], axis=1)
    room = bank.entries.reshape(-1, BANKED_WORDS)[int(bank.count[0]) :][: len(fresh)]
    room[...] = words[: len(room)]
    bank.count[0] += len(fresh)


def banked_collisions(bank: CollisionBank, entries: Array) -> Particles:
    words = bank.entries.reshape(-1, BANKED_WORDS).take(entries, axis=0).T
    particles = Particles.blank(namespace_of(words), len(entries))
    particles.position, particles.direction = (words[a : a + 3].view(np.float32) for a in (0, 3))
    for name, row in zip(_SCALARS, words[6:], strict=True):
        getattr(particles, name).view(np.uint32)[...] = row
    return particles
