"""One step of Woodcock tracking for a set of particles."""

from typing import NamedTuple

import numpy as np

from gpumc._base.philox import Words
from gpumc._base.xp import Array
from gpumc._kernel.abi import ANY_SOLID, Acceptance, Counter, Scene, Trigger
from gpumc._kernel.array.bias import weight_window, woodcock
from gpumc._kernel.array.bias.importance import LogImportance, log_importance_at
from gpumc._kernel.array.bias.slab_adjoint import Segment, sample_by_adjoint
from gpumc._kernel.array.core.particle import Event, Particles, Role, Sink
from gpumc._kernel.array.core.random import exponential, uniform
from gpumc._kernel.array.core.vec3 import FAR, column, indices, on_all_axes, where
from gpumc._kernel.array.geometry import navigation
from gpumc._kernel.array.geometry.medium import site_in, total_at, voxel_in
from gpumc._kernel.array.geometry.solids import Stretch, Trace, find_stretch, follow, solid_at
from gpumc._kernel.array.physics.energy_grid import energy_node
from gpumc._kernel.array.tally.path_tally import grow_older, score_outside, score_path
from gpumc._kernel.array.tally.probes import without_probes
from gpumc._kernel.array.tally.site_heating import score_site
from gpumc._kernel.array.tally.tally import score_escape, score_reactions, score_tentative
from gpumc._kernel.array.tally.track_length import Path


class _Flight(NamedTuple):
    box: navigation.Box
    voxel_box: navigation.Box
    box_exit: navigation.BoxExit
    stretch: Stretch | None
    law: woodcock.FlightLaw
    segment: Segment
    log_importance: LogImportance | None = None


def _majorant_ahead(
    scene: Scene, particles: Particles, box: navigation.Box, majorant_index: Array
) -> tuple[Array, navigation.Box, Stretch | None]:
    """The majorant, the box within which it holds, and the stretch if there are solids."""
    grid, solids, xp = scene.grid, scene.solids, particles.xp
    node = energy_node(particles.energy_index)
    if not solids.count:
        return grid.majorants.take(majorant_index * scene.node_count + node), box, None
    of_solids = -1.0 if solids.sampled_majorants is None else solids.sampled_majorants.take(node)
    ray = particles.position, particles.direction, Trace(particles.anchor, particles.along)
    stretch, planes = find_stretch(solids, grid.mobility, *ray, box.exit, of_solids < 0)
    stretch = stretch._replace(
        solid=where(xp.asarray(of_solids >= 0), np.int32(ANY_SOLID), stretch.solid)
    )
    own_index = solids.majorant_indices.take(xp.maximum(stretch.solid, 0))
    majorant_index = where(stretch.solid >= 0, own_index, majorant_index)
    majorant = grid.majorants.take(majorant_index * scene.node_count + node)
    return xp.maximum(majorant, of_solids), navigation.Box(planes, box.in_grid), stretch


def _plan_flight(scene: Scene, particles: Particles, draw: Words, biased: bool) -> _Flight:
    grid, xp = scene.grid, particles.xp
    position, direction = particles.position, particles.direction
    voxel_box, majorant_index = navigation.find_region(grid, position, direction)
    if biased and woodcock.is_voxelwise(scene.biasing):
        voxel_box = navigation.find_voxel_box(grid, position, direction)
    majorant, box, stretch = _majorant_ahead(scene, particles, voxel_box, majorant_index)
    law = woodcock.FlightLaw(majorant)
    here = log_importance = None
    mapped = scene.importance.cells is not None
    if biased:
        if woodcock.is_voxelwise(scene.biasing) or mapped:
            voxel = voxel_in(grid, voxel_box, position, direction)
            site = site_in(scene, stretch and stretch.solid, voxel, position)
            here = total_at(scene, site, particles.energy_index)
        law = woodcock.biased_law(scene, particles, law.nominal, here)
    box_exit = navigation.find_exit(grid, box, position, direction)
    if stretch:
        box_exit = box_exit._replace(length=xp.minimum(box_exit.length, stretch.length))
    if mapped:
        log_importance = log_importance_at(scene.importance, particles)
        if scene.biasing.acceptance == Acceptance.STEERED:
            shift = weight_window.steered_shift(scene.biasing, log_importance, here)
            is_underrated = weight_window.is_underrated(particles, log_importance)
            law = law._replace(shift=where(is_underrated, xp.maximum(shift, 0), shift))
        box_exit = box_exit._replace(
            length=xp.minimum(
                box_exit.length, weight_window.longest_flight(scene.biasing, law, here)
            )
        )
    if scene.biasing.slab_flight is not None:
        segment = sample_by_adjoint(scene, particles, box, box_exit, here, draw)
        return _Flight(box, voxel_box, box_exit, stretch, law, segment)
    depth, rate = exponential(draw[0]), law.rate
    collides = depth < rate * box_exit.length
    length = where(collides, xp.minimum(depth / rate, box_exit.length), box_exit.length)
    segment = Segment(length, xp.exp(-law.shift * length) if biased else 1, collides)
    return _Flight(box, voxel_box, box_exit, stretch, law, segment, log_importance)


def _test_collision(
    scene: Scene, flight: _Flight, u: Array, particles: Particles, mask: Array, sink: Sink
) -> None:
    law, counts = flight.law, without_probes(scene, particles, mask)
    particles.voxel = voxel_in(
        scene.grid, flight.voxel_box, particles.position, particles.direction
    )
    solid = particles.solid if flight.stretch else None
    if solid is not None and len(unknown := indices(mask & (solid == ANY_SOLID))):
        solid[unknown] = solid_at(scene.solids, particles.position.take(unknown, axis=1))
    site = site_in(scene, solid, particles.voxel, particles.position)
    particles.material = site.material
    total = total_at(scene, site, particles.energy_index)
    score_reactions(scene, particles, site.density, law.rate, counts, sink)
    score_tentative(scene, particles, law.rate, counts, sink)
    score_site(scene, particles, site, law.rate, counts, sink)
    if law.shift is None:
        sink.count(Counter.BOUND_VIOLATIONS, mask & (total > law.nominal))
        real = mask & (u * law.nominal < total)
    else:
        real = woodcock.accept_weighted(scene.biasing, law, total, u, particles, mask)
    sink.count(Counter.COLLISIONS, counts & real)
    sink.count(Counter.NULL_COLLISIONS, counts & ~real)
    particles.schedule(Event.COLLIDE, real)
    if flight.stretch:
        particles.along *= ~real
    if law.shift is not None:
        if flight.log_importance is not None:
            particles.role = where(counts & real, np.int32(Role.ORDINARY), particles.role)
        weight_window.count_weights(particles.weight[counts & real], sink)
        weight_window.split_before_collision(scene.importance, particles, real, sink)


def _cross(scene: Scene, particles: Particles, mask: Array, sink: Sink) -> None:
    xp = particles.xp
    before = particles.direction.copy() if scene.solids.count and scene.grid.reflective else None
    face = navigation.meet_boundary(scene.grid, particles.position, particles.direction, mask)
    if before is not None:
        particles.along *= on_all_axes(particles.direction == before)
    particles.schedule(Event.DEAD, leaves := face >= 0)
    counts = without_probes(scene, particles, mask)
    escapes = counts & leaves
    sink.count(Counter.CROSSINGS, counts & ~escapes)
    sink.count(Counter.ESCAPED, escapes)
    watched = Trigger.ON_TRACK, Trigger.ON_FACE, Trigger.ON_PLANE
    if any(map(scene.tallies_on, watched)) and len(index := indices(escapes)):
        escaped = particles.take(index)
        score_escape(scene, escaped, face.take(index), sink)
        far = escaped.position + escaped.direction * column(xp, scene.grid.mobility) * FAR
        length = xp.full_like(escaped.weight, FAR)
        score_outside(scene, escaped, far, length, length > 0, sink)


def fly(scene: Scene, particles: Particles, biased: bool, sink: Sink) -> None:
    draw = particles.next_draw(scene.job)
    mask = particles.awaits(Event.FLY)
    flight = box, _, box_exit, stretch, law, segment, log_importance = _plan_flight(
        scene, particles, draw, biased
    )
    if biased:
        depth = particles.xp.maximum(law.nominal, law.rate) * box_exit.length
        mask = weight_window.control_weight(
            scene, log_importance, depth, uniform(draw[2]), particles, sink
        )

    endless = mask & ((segment.length >= FAR) | (particles.step > scene.job.max_steps))
    if endless.any():
        sink.count(Counter.CUT_OFF, endless)
        particles.schedule(Event.DEAD, endless)
        mask &= ~endless

    end = navigation.advance(box, box_exit, particles.position, segment.length)
    growth = -law.shift if biased else None
    spot, solid = uniform(draw[3]), stretch and stretch.solid
    path = Path(box_exit.velocity, end, segment.length, growth, spot, box.in_grid, solid)
    score_path(scene, particles, path, without_probes(scene, particles, mask), sink)
    particles.position = end
    if stretch:
        particles.anchor, particles.along = follow(scene.solids, stretch, segment.length)
        particles.solid = solid
    grow_older(scene, particles, segment.length)
    if biased:
        particles.weight *= segment.weight_factor

    _test_collision(scene, flight, uniform(draw[1]), particles, mask & segment.collides, sink)
    _cross(scene, particles, mask & ~segment.collides, sink)
