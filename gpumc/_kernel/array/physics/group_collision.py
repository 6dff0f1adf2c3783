"""A multigroup collision: scatter into a group, or be absorbed and perhaps cause fission."""

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Counter, Scene, Trigger
from gpumc._kernel.array.bias.apertures import rates_at_collision
from gpumc._kernel.array.bias.steered_direction import STEERED_PROBABILITY, steer_direction
from gpumc._kernel.array.core.particle import Event, Particles, ScatterClass, Sink
from gpumc._kernel.array.core.random import choose, spare_uniform, uniform
from gpumc._kernel.array.core.vec3 import deflect, indices, versine_between, where
from gpumc._kernel.array.physics import group_angles
from gpumc._kernel.array.physics.emission import Emission
from gpumc._kernel.array.physics.energy_grid import energy_node, index_of_node
from gpumc._kernel.array.physics.fission_bank import leave_sites
from gpumc._kernel.array.source.emission_law import FromPlace
from gpumc._kernel.array.tally.point_detector import score_points
from gpumc._kernel.array.tally.probes import without_probes
from gpumc._kernel.array.tally.tally import score_collision


def _leave_fission(scene: Scene, particles: Particles, mean: Array, u: Array, sink: Sink) -> None:
    count = (mean + u).astype(np.int32)
    if len(index := indices(count > 0)):
        parents = particles.take(index)
        parents.event = int(Event.FISSION)
        if scene.probes.count:
            parents.point_fraction = 1
        sink.spawn(parents, count.take(index))


def collide_in_groups(scene: Scene, particles: Particles, sink: Sink) -> None:
    groups, xp = scene.groups, particles.xp
    draw = particles.next_draw(scene.job)
    born = particles.awaits(Event.FISSION)
    counts = without_probes(scene, particles, ~born)
    rates = rates_at_collision(scene.importance, particles)
    first = particles.material * scene.node_count
    source = first + energy_node(particles.energy_index)

    absorbed = groups.capture.take(source) * ~born
    if not scene.biasing.implicit_capture:
        absorbed = (uniform(draw[0]) < absorbed).astype(np.float32)
    score_collision(
        scene, Trigger.ON_ABSORPTION, particles, particles.weight * absorbed * counts, sink
    )
    group = choose(groups.outgoing, source * scene.node_count, scene.node_count, draw[1])
    if groups.fission_yield is not None:
        mean = absorbed * counts * groups.fission_yield.take(source)
        if scene.job.sites is None:
            _leave_fission(scene, particles, mean, uniform(draw[3]), sink)
        else:
            leave_sites(scene.job, particles, source, mean > 0)
        sink.count(Counter.SECONDARIES, born)
        group = where(born, choose(groups.spectrum, first, scene.node_count, draw[1]), group)
    particles.weight *= 1 - absorbed
    leaves = absorbed < 1
    particles.event = where(leaves, np.int32(Event.FLY), np.int32(Event.DEAD))

    u = uniform(draw[2])
    g, p1, versine = xp.zeros_like(u), xp.zeros_like(born), 2 - 2 * u
    if groups.mean_cosine is not None:
        g = groups.mean_cosine.take(source * scene.node_count + group) * ~born
        p1 = groups.is_p1.take(particles.material) != 0
        versine = where(
            p1, group_angles.sample_p1(g, u), group_angles.sample_henyey_greenstein(g, u)
        )
    incoming = particles.direction.copy()
    particles.direction = deflect(incoming, versine, spare_uniform(draw))
    particles.energy_index = index_of_node(group)
    particles.scatters = int(ScatterClass.OTHER)

    def aim(toward: Array, index: Array) -> tuple[Array, Array]:
        turn = versine_between(toward, incoming.take(index, axis=1))
        linear = group_angles.p1_density(g[index], turn)
        return where(
            p1[index], linear, group_angles.henyey_greenstein_density(g[index], turn)
        ), None

    score_points(scene, particles, aim, leaves, sink)
    law, apertures = FromPlace(scene.grid, aim), scene.importance.at_collisions
    emission = Emission(scene, law, particles, leaves, apertures, rates, sink)
    if scene.importance.direction_aliases is not None:
        every, probability = xp.arange(len(particles)), STEERED_PROBABILITY * (1 - abs(g))
        steered = without_probes(scene, particles, leaves)
        steer_direction(scene, probability, lambda to: aim(to, every)[0], particles, steered)
    emission.weigh_own(particles)
    emission.spawn_copies(sink)
