"""The fission bank of an eigenvalue run, in which each history has one slot."""

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Job, Scene
from gpumc._kernel.array.core.particle import Particles
from gpumc._kernel.array.core.random import choose, uniform
from gpumc._kernel.array.core.vec3 import column, deflect, indices
from gpumc._kernel.array.physics.energy_grid import index_of_node
from gpumc._kernel.array.source.source import new_particles

SITE_FLOATS = 4


def _slot_of(job: Job, history: Array) -> Array:
    return (history - np.uint32(job.first_history)).view(np.int32)


def leave_sites(job: Job, particles: Particles, table_index: Array, mask: Array) -> None:
    index = indices(mask)
    slots, sites = _slot_of(job, particles.history.take(index)), job.sites.reshape(-1, SITE_FLOATS)
    sites[slots, :3] = particles.position.take(index, axis=1).T
    sites[slots, 3] = (table_index.take(index) + 1).astype(np.float32)


def emit_from_sites(scene: Scene, histories: Array) -> Particles:
    particles, groups = new_particles(scene, histories), scene.node_count
    sites = scene.job.births.reshape(-1, SITE_FLOATS).take(_slot_of(scene.job, histories), axis=0)
    particles.position = sites[:, :3].T
    material = (sites[:, 3].astype(np.int32) - 1) // groups
    draw = particles.next_draw(scene.job)
    group = choose(scene.groups.spectrum, material * groups, groups, draw[0])
    particles.energy_index = index_of_node(group)
    pole = column(particles.xp, (0.0, 0.0, 1.0))
    particles.direction = deflect(pole, 2 * uniform(draw[1]), uniform(draw[2]))
    return particles
