"""Runs a job: a pool of particles goes through flight and collision, and is refilled."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpumc._base.xp import masked_arithmetic
from gpumc._kernel.abi import Counter, Scene
from gpumc._kernel.array.core.particle import Event, Particles, Selection, Sink
from gpumc._kernel.array.core.vec3 import indices
from gpumc._kernel.array.electron.stages import advance_electrons
from gpumc._kernel.array.imaging.collision_bank import bank_collisions
from gpumc._kernel.array.physics.fission_bank import emit_from_sites
from gpumc._kernel.array.physics.flight import fly
from gpumc._kernel.array.physics.group_collision import collide_in_groups
from gpumc._kernel.array.physics.photon_collision import collide_photons
from gpumc._kernel.array.source.source import emit

_MOST_SECONDARIES = 1 << 22


def _start_histories(scene: Scene, first: int, count: int, sink: Sink) -> Particles:
    histories = sink.xp.arange(count, dtype=np.uint32) + np.uint32(scene.job.first_history + first)
    if scene.job.births is None:
        return emit(scene, histories, sink)
    return emit_from_sites(scene, histories)


def _awaiting(groups: Sequence[Particles], event: Event) -> list[Selection]:
    """Every kind of collision counts as `Event.COLLIDE`."""
    selections = []
    for group in groups:
        mask = group.event >= int(event) if event == Event.COLLIDE else group.awaits(event)
        if count := len(index := indices(mask)):
            selections.append(Selection(group, None if count == len(group) else index))
    return selections


def _advance(scene: Scene, groups: list[Particles], biased: bool, sink: Sink) -> list[Particles]:
    """Take each live particle through one stage, or through a flight and the collision after it."""
    advanced, colliding = [], _awaiting(groups, Event.COLLIDE)
    if scene.electrons.cutoff and (stepping := _awaiting(groups, Event.STEP)):
        advanced.append(electrons := Particles.gather(stepping))
        advance_electrons(scene, electrons, sink)
    if flying := _awaiting(groups, Event.FLY):
        advanced.append(flown := Particles.gather(flying))
        fly(scene, flown, biased, sink)
        colliding += _awaiting([flown], Event.COLLIDE)
    if colliding:
        advanced.append(collided := Particles.gather(colliding))
        if flying:
            flown.schedule(Event.DEAD, flown.awaits(Event.COLLIDE))  # They live on as copies.
        bank_collisions(scene.collision_bank, collided)
        (collide_photons if scene.is_photon else collide_in_groups)(scene, collided, sink)
    return advanced


def rounds(scene: Scene, biased: bool, pool: int, sink: Sink) -> Iterator[None]:
    """Transport the scene's job, pausing after each round. At most about `pool` are in flight."""
    histories, started = scene.job.histories, 0
    groups: list[Particles] = []  # any event, the dead included
    while True:
        with masked_arithmetic():
            room = pool - sum(int(sink.xp.count_nonzero(group.event)) for group in groups)
            while room > 0 and sink.secondaries:  # the newest first, which keeps the bank small
                groups.append(sink.secondaries.pop())
                room -= len(groups[-1])
            if room >= pool // 4 and started < histories:
                count = min(room, histories - started)
                groups.append(_start_histories(scene, started, count, sink))
                started += count
            elif room == pool:
                return
            groups = _advance(scene, groups, biased, sink)
        if sum(map(len, sink.secondaries)) > _MOST_SECONDARIES:
            sink.counters[Counter.OVERFLOWS] += 1
            return
        yield
