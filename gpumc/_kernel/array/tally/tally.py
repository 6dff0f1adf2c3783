"""Finding a score's bin, and the tallies that score at a single place: collisions and faces."""

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import ANY_CHARGE, Scene, Space, Tally, Trigger
from gpumc._kernel.array.core.clock import edge_times, time_of
from gpumc._kernel.array.core.particle import Particles, Sink
from gpumc._kernel.array.core.vec3 import clamp, column, flat_index, on_all_axes
from gpumc._kernel.array.physics.energy_grid import energy_node, look_up
from gpumc._kernel.array.tally.shells import shell_bin


def search_edges(edges: Array, x: Array) -> Array:
    found = namespace_of(x).searchsorted(edges, x, side="right") - 1
    return clamp(found, 0, len(edges) - 2).astype(np.int32)


def _within(edges: Array, x: Array) -> Array:
    return (x >= edges[0]) & (x <= edges[-1])


def base_bin(scene: Scene, tally: Tally, particles: Particles, mask: Array) -> tuple[Array, Array]:
    """The bin at the start of the space and time axes, and what is left of the mask."""
    bins = particles.xp.full(len(particles), tally.first_bin, np.int32)
    if tally.history_stride:
        offset = (particles.history - np.uint32(scene.job.first_history)).view(np.int32)
        bins += offset * tally.history_stride
    if scene.electrons.cutoff and tally.charge != ANY_CHARGE:
        mask = mask & (particles.charge == tally.charge)
    if tally.by_group:
        bins += energy_node(particles.energy_index) * tally.energy_stride
    if tally.energy_bins:
        mask = mask & _within(tally.energy_edges, particles.energy)
        bins += search_edges(tally.energy_edges, particles.energy) * tally.energy_stride
    if tally.by_scatter:
        bins += particles.scatters
    return bins, mask


def score_in(
    scene: Scene,
    tally: Tally,
    particles: Particles,
    space_bin: Array,
    values: Array,
    mask: Array,
    sink: Sink,
) -> None:
    bins, mask = base_bin(scene, tally, particles, mask)
    bins += space_bin * tally.space_stride
    if tally.time_bins:
        edges, time = edge_times(tally.time_edges), time_of(particles)
        mask = mask & _within(edges, time)
        bins += search_edges(edges, time) * tally.time_stride
    sink.score(bins, values, mask)


def on_mesh(tally: Tally, position: Array) -> Array:
    xp = namespace_of(position)
    return (position - column(xp, tally.origin)) * column(xp, tally.scale)


def mesh_bin(tally: Tally, place: Array) -> tuple[Array, Array]:
    """The cell of a place in mesh coordinates, and whether it is inside."""
    count = column(namespace_of(place), tally.shape)
    inside = on_all_axes((place >= 0) & (place <= count))
    return flat_index(clamp(place, 0, count - 1), tally.shape), inside


def _score_at_collision(
    scene: Scene, tally: Tally, particles: Particles, values: Array, mask: Array, sink: Sink
) -> None:
    space_bin: Array = 0
    if tally.space == Space.BY_VOXEL:
        space_bin, mask = particles.voxel, mask & (particles.voxel < scene.grid.voxel_count)
    elif tally.space == Space.BY_MATERIAL:
        space_bin = particles.material
    elif tally.space == Space.BY_MESH:
        space_bin, inside = mesh_bin(tally, on_mesh(tally, particles.position))
        mask = mask & inside
    elif tally.space == Space.BY_SOLID:
        if not scene.solids.count:  # All lie outside the world.
            return
        space_bin, mask = particles.solid, mask & (particles.solid >= 0)
    elif tally.space == Space.BY_SHELL:
        space_bin, inside = shell_bin(tally.shells[0], particles.position)
        mask = mask & inside
    score_in(scene, tally, particles, space_bin, values, mask, sink)


def score_collision(
    scene: Scene, trigger: Trigger, incoming: Particles, values: Array, sink: Sink
) -> None:
    for tally in scene.tallies_on(trigger):
        _score_at_collision(scene, tally, incoming, values, values != 0, sink)


def score_reactions(
    scene: Scene, particles: Particles, density: Array, rate: Array, mask: Array, sink: Sink
) -> None:
    for tally in scene.tallies_on(Trigger.ON_REACTION):
        reaction = look_up(scene, tally.response, particles.material, particles.energy_index)
        values = reaction * (particles.weight * density / rate)
        _score_at_collision(scene, tally, particles, values, mask & (reaction != 0), sink)


def flux_response(scene: Scene, tally: Tally, energy_index: Array) -> Array:
    if tally.response is None or tally.by_medium:
        return 1.0
    return look_up(scene, tally.response, 0, energy_index)


def score_tentative(
    scene: Scene, particles: Particles, rate: Array, mask: Array, sink: Sink
) -> None:
    for tally in scene.tallies_on(Trigger.ON_TENTATIVE):
        values = particles.weight / rate * flux_response(scene, tally, particles.energy_index)
        _score_at_collision(scene, tally, particles, values, mask, sink)


def carried(tally: Tally, particles: Particles) -> Array:
    return particles.weight * particles.energy if tally.times_energy else particles.weight


def score_escape(scene: Scene, escaped: Particles, face: Array, sink: Sink) -> None:
    for tally in scene.tallies_on(Trigger.ON_FACE):
        bins = sink.xp.asarray(tally.face_bins, np.int32).take(face)
        score_in(scene, tally, escaped, bins, carried(tally, escaped), bins >= 0, sink)
