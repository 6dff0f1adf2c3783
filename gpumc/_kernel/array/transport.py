"""Runs a job: a pool of particles goes through flight and collision, and is refilled."""

from collections.abc import Iterator

import numpy as np

from gpumc._base.xp import masked_arithmetic
from gpumc._kernel.abi import Counter, Scene
from gpumc._kernel.array.core.particle import Event, Particles, Sink
from gpumc._kernel.array.electron.stages import advance_electrons
from gpumc._kernel.array.imaging.collision_bank import bank_collisions
from gpumc._kernel.array.physics.fission_bank import emit_from_sites
from gpumc._kernel.array.physics.flight import fly
from gpumc._kernel.array.physics.group_collision import collide_in_groups
from gpumc._kernel.array.physics.photon_collision import collide_photons
from gpumc._kernel.array.source.source import emit

_MOST_SECONDARIES = 1 << 22


def rounds(scene: Scene, biased: bool, pool: int, sink: Sink) -> Iterator[None]:
    """Transport the scene's job, pausing after each round. At most about `pool` are in flight."""
    xp, job = sink.xp, scene.job
    collide = collide_photons if scene.is_photon else collide_in_groups
    started, moves_electrons = 0, bool(scene.electrons.cutoff)
    groups: list[Particles] = []  # any event, the dead included
    while True:
        with masked_arithmetic():
            room = pool - sum(int(xp.count_nonzero(group.event)) for group in groups)
            while room > 0 and sink.secondaries:  # the newest first, which keeps the bank small
                groups.append(sink.secondaries.pop())
                room -= len(groups[-1])
            flying = [group.subset(group.awaits(Event.FLY)) for group in groups]
            colliding = [group.subset(group.event >= int(Event.COLLIDE)) for group in groups]
            stepping = [
                group.subset(group.awaits(Event.STEP)) for group in groups if moves_electrons
            ]
            if room >= pool // 4 and started < job.histories:
                count = min(room, job.histories - started)
                histories = xp.arange(count, dtype=np.uint32) + np.uint32(
                    job.first_history + started
                )
                if job.births is None:
                    flying.append(emit(scene, histories, sink))
                else:
                    flying.append(emit_from_sites(scene, histories))
                if moves_electrons:
                    born = flying.pop()
                    flying.append(born.subset(born.awaits(Event.FLY)))
                    stepping.append(born.subset(born.awaits(Event.STEP)))
                started += count
            elif not any(map(len, flying + colliding + stepping)):
                return

            groups = [advance_electrons(scene, stepping, sink)] if any(map(len, stepping)) else []
            if flying and len(flown := Particles.join(flying)):
                fly(scene, flown, biased, sink)
                colliding.append(flown.subset(flown.awaits(Event.COLLIDE)))
                flown.schedule(Event.DEAD, flown.awaits(Event.COLLIDE))
                groups.append(flown)
            if colliding and len(collided := Particles.join(colliding)):
                bank_collisions(scene.collision_bank, collided)
                collide(scene, collided, sink)
                groups.append(collided)
        if sum(map(len, sink.secondaries)) > _MOST_SECONDARIES:
            sink.counters[Counter.OVERFLOWS] += 1
            return
        yield
