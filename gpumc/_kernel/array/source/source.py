"""The birth of histories, and their way into the world."""

from typing import NamedTuple

import numpy as np

from gpumc._base.philox import Words
from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Counter, DirectionLaw, Job, Scene, Source, Trigger
from gpumc._kernel.array.bias.apertures import rates_at_source
from gpumc._kernel.array.bias.source_bias import direction_numbers, weigh_choice
from gpumc._kernel.array.bias.steered_direction import STEERED_PROBABILITY, steer_direction
from gpumc._kernel.array.core.clock import set_birth
from gpumc._kernel.array.core.particle import Event, Particles, Sink
from gpumc._kernel.array.core.random import choose, choose_finely, uniform
from gpumc._kernel.array.core.vec3 import (
    FAR,
    column,
    cos_sin_of_turns,
    deflect,
    dot,
    indices,
    versine_between,
    where,
)
from gpumc._kernel.array.electron.hinge import set_newborn
from gpumc._kernel.array.geometry.navigation import enter_world
from gpumc._kernel.array.physics.emission import Emission
from gpumc._kernel.array.physics.energy_grid import find_energy_index, index_of_node
from gpumc._kernel.array.source.beam_filter import (
    filter_transmission,
    filtered_density,
    try_through_filters,
)
from gpumc._kernel.array.source.emission_law import AlongBeam, FromPlace, Law
from gpumc._kernel.array.source.field_density import field_density, place_on_field
from gpumc._kernel.array.source.in_solid import keep_in_solid
from gpumc._kernel.array.tally.path_tally import grow_older, score_outside
from gpumc._kernel.array.tally.point_detector import (
    ray_along_beam,
    ray_from_emission,
    score_detector_rays,
)
from gpumc._kernel.array.tally.probes import without_probes


class _Origin(NamedTuple):
    position: Array
    off_centre: Array = None
    angle: tuple[Array, Array] | None = None


def _turn_about_z(a: Array, cosine: Array, sine: Array) -> Array:
    turned = [cosine * a[0] - sine * a[1], sine * a[0] + cosine * a[1], a[2] + 0 * sine]
    return namespace_of(sine).stack(turned)


def _progress_on_orbit(source: Source, cell: Array, draw: Words) -> Array:
    if source.is_helix:
        return (cell.astype(np.float32) + uniform(draw[2])) / source.cell_count
    if source.angle_count == 1:
        return uniform(draw[3])
    part = choose(source.angle_aliases, 0, source.angle_count, draw[3])
    return (part.astype(np.float32) + uniform(draw[0])) / source.angle_count


def _sample_origin(scene: Scene, source: Source, particles: Particles) -> _Origin:
    xp = particles.xp
    corners = source.cell_corners.reshape(-1, 3).T
    if source.is_point:
        return _Origin(corners)
    cell = xp.zeros(len(particles), np.int32)
    if source.cell_count > 1:
        draw = particles.next_draw(scene.job)
        cell = choose_finely(source.cell_aliases, source.cell_count, draw)
        corners = corners[:, cell]
        weigh_choice(source.cell_weights, cell, particles)
    draw = particles.next_draw(scene.job)
    size, per_cm = column(xp, source.cell_size), column(xp, scene.grid.voxels_per_cm)
    spot = uniform(xp.stack(draw[:3]))
    position = corners + spot * size
    if source.solid >= 0:
        keep_in_solid(scene, source, position, particles)
    if not source.orbit_radius:
        return _Origin(position, off_centre=(spot * size - size * 0.5) / per_cm)
    progress = _progress_on_orbit(source, cell, draw)
    angle = cos_sin_of_turns(source.orbit_start + source.orbit_turns * progress)
    arm = _turn_about_z((0.0, -source.orbit_radius, 0.0), *angle)
    return _Origin(position + arm * per_cm, angle=angle)


def _sample_field(
    job: Job, source: Source, off_centre: Array, bins: Array, particles: Particles
) -> tuple[Array, Array]:
    xp = particles.xp
    axis, across, up = (column(xp, part) for part in (source.axis, source.across, source.up))
    direction = xp.empty((3, len(particles)), np.float32)
    left, index = xp.arange(len(particles)), slice(None)  # For all, a slice is quicker.
    weight = None
    while len(left):
        draw = particles.next_draw(job, index)
        is_biased = weight is None and source.direction_weights is not None
        if weight is None:
            u, v, weight = direction_numbers(source, draw)
        else:
            u, v = uniform(draw[0]), uniform(draw[1])
        passes = 1
        if source.filter_gains is not None and is_biased:
            passes = filter_transmission(source, bins, u, v)
        elif source.filter_gains is not None:
            u, v, passes = try_through_filters(source, bins.take(left), draw)
        x = source.field_half_width * (2 * u - 1) + source.field_offset[0]
        y = source.field_half_height * (2 * v - 1) + source.field_offset[1]
        ray = axis * source.field_distance + across * x + up * y
        if off_centre is not None:
            ray -= off_centre.take(left, axis=1)
        ray *= 1 / xp.sqrt(dot(ray, ray))
        direction[:, index] = ray
        cosine = dot(ray, source.axis)
        index = left = left[uniform(draw[2]) >= cosine * cosine * cosine * passes]
    return direction, weight


def _sample_direction(
    job: Job, source: Source, origin: _Origin, bins: Array, particles: Particles
) -> tuple[Array, Array]:
    """The directions, and their weights."""
    if source.law == DirectionLaw.FIELD:
        return _sample_field(job, source, origin.off_centre, bins, particles)
    draw = particles.next_draw(job)
    u, v, weight = direction_numbers(source, draw)
    versine = 1 - particles.xp.sqrt(u) if source.law == DirectionLaw.COSINE else source.spread * u
    return deflect(column(particles.xp, source.axis), versine, v), weight


def _direction_density(
    source: Source, origin: _Origin, bins: Array, direction: Array, index: Array
) -> Array:
    xp = namespace_of(direction)
    if origin.angle:
        direction = _turn_about_z(direction, origin.angle[0][index], -origin.angle[1][index])
    if source.law == DirectionLaw.FIELD:
        spot = None if origin.off_centre is None else origin.off_centre.take(index, axis=1)
        even = field_density(source, spot, direction)
        if source.filter_gains is None:
            return even
        u, v = (where(even > 0, x, 0) for x in place_on_field(source, spot, direction))
        return even * filtered_density(source, bins.take(index), u, v)
    if source.law == DirectionLaw.COSINE:
        return xp.maximum(dot(direction, source.axis), 0) / np.pi
    inside = versine_between(direction, column(xp, source.axis)) <= source.spread
    return inside * np.float32(source.per_steradian)


def draw_births(
    scene: Scene, source: Source, draw: Words, particles: Particles
) -> tuple[Law, Array]:
    """Fill in new particles. Returns their law, and the weights of their directions."""
    choice = choose(source.energy_aliases, 0, source.energy_count, draw[1])
    particles.weight = source.weight
    weigh_choice(source.energy_weights, choice, particles)
    entry = 2 * choice
    lower, width = source.energy_bins.take(entry), source.energy_bins.take(entry + 1)
    if scene.is_photon:
        particles.energy = lower + width * uniform(draw[2])
        particles.energy_index = find_energy_index(scene.photons, particles.energy)
    else:
        particles.energy_index = index_of_node(lower.astype(np.int32))
    if scene.slowness is not None:
        set_birth(particles, source.time_start, source.time_span * uniform(draw[3]))
    origin = _sample_origin(scene, source, particles)
    direction, direction_weight = _sample_direction(scene.job, source, origin, choice, particles)
    particles.position = origin.position
    particles.direction = _turn_about_z(direction, *origin.angle) if origin.angle else direction

    def aim(toward: Array, index: Array) -> tuple[Array, Array]:
        density = _direction_density(source, origin, choice, toward, index)
        return density, particles.energy.take(index)

    law = AlongBeam(scene.grid, source) if source.beam_axis >= 0 else FromPlace(scene.grid, aim)
    return law, direction_weight


def _emit_from(scene: Scene, source: Source, draw: Words, particles: Particles, sink: Sink) -> None:
    law, direction_weight = draw_births(scene, source, draw, particles)
    if source.charge:
        set_newborn(particles, source.charge)
        return
    born = particles.awaits(Event.FLY)
    if isinstance(law, AlongBeam):
        trace = ray_along_beam(law)
    else:
        trace = ray_from_emission(scene.grid, law.aim, not source.is_point)
    score_detector_rays(scene, particles, trace, born, sink)
    apertures, rates = scene.importance.at_sources, rates_at_source(particles)
    emission = Emission(scene, law, particles, born, apertures, rates, sink)
    particles.weight *= direction_weight
    if source.is_steered:
        steer_direction(scene, STEERED_PROBABILITY, lambda _: 0.25 / np.pi, particles, born)
    emission.weigh_own(particles)
    for copies in emission.copies():
        sink.spawn_each(copies.subset(~_fly_to_world(scene, copies, sink)))


def _fly_to_world(scene: Scene, particles: Particles, sink: Sink) -> Array:
    """Take particles from where they were emitted to the world. Returns those that miss it."""
    entry, distance = enter_world(scene.grid, particles.position, particles.direction)
    scores = without_probes(scene, particles, distance > 0)
    score_outside(scene, particles, entry, distance, scores, sink)
    grow_older(scene, particles, distance)
    particles.position = entry
    return distance >= FAR


def new_particles(scene: Scene, histories: Array) -> Particles:
    has_points = bool(scene.tallies_on(Trigger.ON_EMISSION))
    extras = has_points or scene.slowness is not None or scene.importance.cells is not None
    particles = Particles.blank(
        namespace_of(histories),
        len(histories),
        extras,
        bool(scene.solids.count),
        bool(scene.electrons.cells),
    )
    particles.history = histories
    return particles


def _chooses_at_birth(scene: Scene) -> bool:
    """Whether a history's first draw decides anything: its source, its energy or its time."""
    source = scene.sources[0]
    is_one_line = source.energy_count == 1 and not source.energy_bins[1]
    return scene.source_count > 1 or scene.slowness is not None or not is_one_line


def emit(scene: Scene, histories: Array, sink: Sink) -> Particles:
    """The primaries of these histories, without those that miss the world."""
    particles = new_particles(scene, histories)
    draw = particles.next_draw(scene.job) if _chooses_at_birth(scene) else particles.skip_draw()
    if scene.source_count == 1:
        _emit_from(scene, scene.sources[0], draw, particles, sink)
    else:
        picked = choose(scene.source_aliases, 0, scene.source_count, draw[0])
        parts = []
        for number, source in enumerate(scene.sources):
            if len(index := indices(picked == number)):
                parts.append(particles.take(index))
                a, b, c, d = (word.take(index) for word in draw)
                _emit_from(scene, source, (a, b, c, d), parts[-1], sink)
        particles = Particles.join(parts)

    missed = _fly_to_world(scene, particles, sink)
    sink.count(Counter.MISSED, missed)
    sink.count(Counter.ESCAPED, missed)
    return particles.subset(~missed) if missed.any() else particles
