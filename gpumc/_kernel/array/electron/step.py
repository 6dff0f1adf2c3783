"""One straight segment of a condensed history, for a set of electrons and positrons."""

from typing import NamedTuple

from gpumc._base.xp import Array
from gpumc._kernel.abi import Counter, Electrons, Scene, Trigger
from gpumc._kernel.array.core.particle import Event, Particles, Sink
from gpumc._kernel.array.core.random import exponential, uniform
from gpumc._kernel.array.core.vec3 import FAR, column, indices, on_all_axes, where
from gpumc._kernel.array.electron import hinge
from gpumc._kernel.array.electron.hinge import IN_TAIL, UNSTARTED, high_half, low_half
from gpumc._kernel.array.electron.tables import electron_cell, row_of
from gpumc._kernel.array.geometry import navigation
from gpumc._kernel.array.geometry.medium import site_in, voxel_in
from gpumc._kernel.array.geometry.solids import Stretch, Trace, find_stretch, follow
from gpumc._kernel.array.physics.energy_grid import LOWEST_ENERGY, find_energy_index
from gpumc._kernel.array.tally.path_tally import grow_older, score_outside, score_path
from gpumc._kernel.array.tally.tally import score_collision, score_escape
from gpumc._kernel.array.tally.track_length import Path
from gpumc._physics.elements import ELECTRON_MASS


class _Way(NamedTuple):
    box: navigation.Box
    box_exit: navigation.BoxExit
    stretch: Stretch | None
    density: Array


def _find_way(scene: Scene, electrons: Particles) -> _Way:
    grid, position, direction = scene.grid, electrons.position, electrons.direction
    box, stretch = navigation.find_voxel_box(grid, position, direction), None
    electrons.voxel = voxel_in(grid, box, position, direction)
    if scene.solids.count:
        trace = Trace(electrons.anchor, electrons.along)
        stretch, planes = find_stretch(
            scene.solids, grid.mobility, position, direction, trace, box.exit
        )
        box, electrons.solid = navigation.Box(planes, box.in_grid), stretch.solid
    box_exit = navigation.find_exit(grid, box, position, direction)
    if stretch:
        box_exit = box_exit._replace(length=electrons.xp.minimum(box_exit.length, stretch.length))
    site = site_in(scene, stretch and stretch.solid, electrons.voxel, position)
    electrons.material = site.material
    return _Way(
        box, box_exit, stretch, site.density * scene.electrons.densities.take(site.material)
    )


def _rates_in(tables: Electrons, cell: Array) -> Array:
    return tables.rates.reshape(-1, 4).take(cell, axis=0).T


def _slow_down(
    tables: Electrons, row: Array, rates: Array, wall: Array, electrons: Particles, mask: Array
) -> tuple[Array, Array]:
    """The g/cm² that each goes, and its energy at the end."""
    xp, energy = electrons.xp, electrons.energy
    lowest = xp.maximum(0.75 * energy, tables.cutoff)

    def measure(rates: Array) -> tuple[Array, ...]:
        stopping = rates[0] * electrons.loss_factor
        to_hinge, to_event = electrons.to_hinge / rates[1], electrons.depth / rates[2]
        to_lowest = (energy - lowest) / stopping
        mass = xp.minimum(xp.minimum(wall, to_lowest), xp.minimum(to_hinge, to_event))
        return mass, stopping, to_hinge, to_event, to_lowest

    mass, stopping, *_ = measure(rates)
    halfway = where(mask, energy - 0.5 * stopping * mass, energy)
    rates = _rates_in(tables, electron_cell(tables, row, halfway))
    mass, stopping, to_hinge, to_event, to_lowest = measure(rates)
    electrons.to_hinge = where(mask & (mass < to_hinge), electrons.to_hinge - rates[1] * mass, 0.0)
    electrons.depth = where(mask & (mass < to_event), electrons.depth - rates[2] * mass, 0.0)
    return mass, where(mass < to_lowest, xp.maximum(energy - stopping * mass, lowest), lowest)


def _run_out(
    tables: Electrons, cell: Array, wall: Array, electrons: Particles, mask: Array
) -> tuple[Array, Array]:
    rest = where(electrons.law != IN_TAIL, tables.tails.take(cell), electrons.rest)
    mass = electrons.xp.minimum(wall, rest)
    electrons.law += (IN_TAIL - electrons.law) * mask
    electrons.rest = where(mask, rest - mass, electrons.rest)
    return mass, electrons.energy * ((rest - mass) / rest)


def _index_energy(scene: Scene, particles: Particles) -> None:
    energy = particles.xp.maximum(particles.energy, LOWEST_ENERGY)
    particles.energy_index = find_energy_index(scene.photons, energy)


def _meet_faces(scene: Scene, electrons: Particles, mask: Array, sink: Sink) -> None:
    before = electrons.direction.copy()
    face = navigation.meet_boundary(scene.grid, electrons.position, electrons.direction, mask)
    electrons.along *= on_all_axes(electrons.direction == before)
    electrons.schedule(Event.DEAD, face >= 0)
    sink.count(Counter.ESCAPED, face >= 0)
    if scene.electrons.scores_paths and len(index := indices(face >= 0)):
        xp, escaped = electrons.xp, electrons.take(index)
        _index_energy(scene, escaped)
        score_escape(scene, escaped, face.take(index), sink)
        far = escaped.position + escaped.direction * column(xp, scene.grid.mobility) * FAR
        length = xp.full_like(escaped.weight, FAR)
        score_outside(scene, escaped, far, length, length > 0, sink)


def _score_segment(scene: Scene, electrons: Particles, path: Path, mask: Array, sink: Sink) -> None:
    at_spot = electrons.copy()
    at_spot.energy -= path.spot * path.loss
    if scene.electrons.scores_paths:
        _index_energy(scene, at_spot)
        score_path(scene, at_spot, path, mask, sink)
    at_spot.position += path.velocity * (path.spot * path.length)
    grow_older(scene, at_spot, path.spot * path.length)
    score_collision(scene, Trigger.ON_DEPOSIT, at_spot, path.loss * mask, sink)


def step_electrons(scene: Scene, electrons: Particles, sink: Sink) -> None:
    tables, xp = scene.electrons, electrons.xp
    draw = electrons.next_draw(scene.job)
    in_tail = electrons.energy <= tables.cutoff
    hinges = ~in_tail & (electrons.to_hinge <= 0)
    turns = hinges & (electrons.law != UNSTARTED)
    hinge.turn_at_hinge(tables, electrons, uniform(draw[0]), high_half(draw[2]), turns)
    drawn = xp.maximum(exponential(draw[1]), 1e-9)
    electrons.depth = where(electrons.depth <= 0, drawn, electrons.depth)

    box, box_exit, stretch, density = _find_way(scene, electrons)
    row = row_of(electrons.material, electrons.charge > 0)
    cell = electron_cell(tables, row, electrons.energy)
    rates = _rates_in(tables, cell)
    hinge.begin_step(tables, cell, rates, electrons, low_half(draw[2]), low_half(draw[3]), hinges)
    wall = density * box_exit.length
    slowing = _slow_down(tables, row, rates, wall, electrons, ~in_tail)
    tail = _run_out(tables, cell, wall, electrons, in_tail)
    mass, energy = (where(in_tail, *pair) for pair in zip(tail, slowing, strict=True))
    length = where(mass < wall, xp.minimum(mass / density, box_exit.length), box_exit.length)

    endless = (length >= FAR) | (electrons.step > scene.job.max_steps)
    sink.count(Counter.CUT_OFF, endless)
    electrons.schedule(Event.DEAD, endless)

    end = navigation.advance(box, box_exit, electrons.position, length)
    loss, solid = electrons.energy - energy, stretch and stretch.solid
    path = Path(box_exit.velocity, end, length, None, high_half(draw[3]), box.in_grid, solid, loss)
    _score_segment(scene, electrons, path, ~endless, sink)
    electrons.position = end
    if stretch:
        electrons.anchor, electrons.along = follow(scene.solids, stretch, length)
    electrons.energy -= 0.5 * loss
    grow_older(scene, electrons, length)
    electrons.energy = energy

    electrons.schedule(Event.STRIKE, ~endless & ~in_tail & (electrons.depth <= 0))
    stops = ~endless & in_tail & (electrons.rest <= 0)
    _meet_faces(scene, electrons, ~endless & ~stops & (length >= box_exit.length), sink)
    annihilates = stops & (electrons.charge > 0)
    electrons.schedule(Event.DEAD, stops)
    electrons.schedule(Event.ANNIHILATE, annihilates)
    electrons.energy = where(annihilates, 2 * ELECTRON_MASS, electrons.energy)
    electrons.charge *= ~annihilates
    electrons.along *= ~annihilates
