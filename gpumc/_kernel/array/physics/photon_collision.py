"""A photon's collision: photoelectric absorption, pair production, Compton or Rayleigh."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Counter, ProcessCdf, Scene, Trigger
from gpumc._kernel.array.bias.apertures import rates_at_collision
from gpumc._kernel.array.core.particle import Event, Particles, ScatterClass, Sink
from gpumc._kernel.array.core.random import spare_uniform, uniform
from gpumc._kernel.array.core.vec3 import deflect, indices, versine_between, where
from gpumc._kernel.array.electron.release import Release, release_electrons
from gpumc._kernel.array.physics.doppler import broaden
from gpumc._kernel.array.physics.emission import Emission
from gpumc._kernel.array.physics.energy_grid import (
    LOWEST_ENERGY,
    EnergyPlace,
    find_energy_index,
    look_up,
)
from gpumc._kernel.array.physics.fluorescence import sample_fluorescence
from gpumc._kernel.array.physics.photon_angles import (
    boosted_density,
    boosted_versine,
    process_of,
    scatter_by,
    try_scattering,
)
from gpumc._kernel.array.source.emission_law import FromPlace
from gpumc._kernel.array.tally.point_detector import score_points
from gpumc._kernel.array.tally.probes import without_probes
from gpumc._kernel.array.tally.tally import score_collision
from gpumc._physics.elements import ELECTRON_MASS


class _Absorption(NamedTuple):
    any: Array
    fluoresces: Array
    pair: Array
    captured: Array


def _choose_process(scene: Scene, particles: Particles, u: Array) -> _Absorption:
    place = EnergyPlace(scene, particles.energy_index)
    first_row = particles.material * len(ProcessCdf)

    def cdf(which: Array) -> Array:
        return place.look_up(scene.photons.process_cdf, first_row + which)

    fresh = particles.awaits(Event.COLLIDE)
    captured = 0.0
    if scene.biasing.implicit_capture:
        capture = cdf(int(ProcessCdf.CAPTURE)) * fresh
        captured = particles.weight * capture
        particles.weight *= 1 - capture
        u = capture + u * (1 - capture)
    absorbed = fresh & (u < cdf(int(ProcessCdf.ABSORPTION)))
    is_first = u < cdf(
        where(absorbed, np.int32(ProcessCdf.CAPTURE), np.int32(ProcessCdf.ALL_BUT_COMPTON))
    )
    pair = particles.xp.zeros_like(absorbed)
    if scene.photons.makes_pairs:
        pair = absorbed & (u >= cdf(int(ProcessCdf.PHOTOELECTRIC)))
    scatters = fresh & ~absorbed
    particles.schedule(Event.COMPTON, scatters)
    particles.schedule(Event.RAYLEIGH, scatters & is_first)
    return _Absorption(absorbed, absorbed & ~pair & ~is_first, pair, captured)


def _classify(particles: Particles, leaves: Array, scatters: Array, rayleigh: Array) -> None:
    first = scatters & (particles.scatters == int(ScatterClass.UNSCATTERED))
    once = rayleigh + np.int32(ScatterClass.ONE_COMPTON)
    after = where(first, once, np.int32(ScatterClass.OTHER))
    particles.scatters = where(leaves, after, particles.scatters)


def collide_photons(scene: Scene, particles: Particles, sink: Sink) -> None:
    photons, xp = scene.photons, particles.xp
    draw = particles.next_draw(scene.job)
    rates = rates_at_collision(scene.importance, particles)
    absorption = _choose_process(scene, particles, uniform(draw[0]))

    rayleigh, emits = particles.awaits(Event.RAYLEIGH), particles.awaits(Event.EMIT)
    scattering, scatters = try_scattering(
        photons, particles.material, rayleigh, particles.energy, draw
    )
    rests = particles.awaits(Event.ANNIHILATE)
    scatters &= ~absorption.any & ~emits & ~rests
    done, compton = scatters | absorption.any | emits | rests, scatters & ~rayleigh

    two_photons = absorption.pair | rests
    energy = scattering.energy * scatters
    energy[two_photons] = ELECTRON_MASS
    energy[emits] = particles.energy[emits]
    second_line, binding = xp.zeros_like(energy), 0.0
    if len(glowing := indices(absorption.fluoresces)):
        energy[glowing], second_line[glowing] = sample_fluorescence(
            scene,
            particles.material.take(glowing),
            particles.energy_index.take(glowing),
            uniform(draw[1][glowing]),
            uniform(draw[3][glowing]),
        )
    if broadens := scene.doppler.shell_count:
        seed, shifted = xp.zeros((2, len(particles)), np.uint32), indices(compton)
        seed[:, shifted] = xp.stack(particles.next_draw(scene.job, shifted)[:2])
        broadened, binding = broaden(
            scene.doppler, particles.material, particles.energy, scattering.versine, seed, compton
        )
        energy = where(compton, broadened, energy)
    leaves = done & (energy >= LOWEST_ENERGY)
    counts = without_probes(scene, particles, xp.ones_like(done))
    photons_out = leaves.astype(np.float32) + two_photons
    if scene.electrons.cutoff:
        leaves &= ~absorption.pair
    lost = done * (particles.energy - photons_out * energy - second_line)

    versine = scattering.versine * scatters  # A photon whose angle is rejected does not turn.
    if len(index := indices(absorption.fluoresces | two_photons | emits)):
        versine[index] = 2 * uniform(draw[2].take(index))
    if radiates := scene.electrons.cells:
        boost = particles.boost * emits
        versine = where(emits, boosted_versine(boost, uniform(draw[2])), versine)
    turned = deflect(particles.direction, versine, spare_uniform(draw))

    deposit = particles.weight * lost
    if scene.biasing.implicit_capture:
        deposit += absorption.captured * particles.energy
    if radiates:
        release = Release(
            counts & absorption.any & ~absorption.pair,
            counts & compton,
            counts & absorption.pair,
            lost - binding,
            particles.direction * particles.energy - turned * energy,
            absorption.captured * counts,
        )
        deposit -= release_electrons(scene, particles, release, sink)
    score_collision(scene, Trigger.ON_DEPOSIT, particles, deposit * counts, sink)
    if scene.tallies_on(Trigger.ON_ABSORPTION):
        absorbed = particles.weight * absorption.any + absorption.captured
        score_collision(scene, Trigger.ON_ABSORPTION, particles, absorbed * counts, sink)

    needs_law = rates is not None or scene.tallies_on(Trigger.ON_EMISSION)
    incoming = particles.copy() if needs_law else particles
    particles.direction = turned
    particles.energy = where(leaves, energy, particles.energy)
    particles.energy_index = find_energy_index(photons, particles.energy)
    particles.schedule(Event.DEAD, done)
    particles.schedule(Event.FLY, leaves)
    if scene.collision_bank.capacity or any(tally.by_scatter for tally in scene.tallies):
        _classify(particles, leaves, scatters, rayleigh)

    def aim(toward: Array, index: Array) -> tuple[Array, Array]:
        before, coherent, turns = incoming.take(index), rayleigh[index], scatters[index]
        turn = versine_between(toward, before.direction)
        outcome = scatter_by(photons, before.material, coherent, before.energy, turn)
        process = process_of(before.material, coherent)
        integral = look_up(scene, photons.angle_integrals, process, before.energy_index)
        emitted, scattered = photons_out[index], outcome.energy
        if radiates:
            emitted = emitted * boosted_density(boost[index], turn)
        if broadens:
            shifts = compton[index]
            broadened, _ = broaden(
                scene.doppler, before.material, before.energy, turn, seed[:, index], shifts
            )
            scattered = where(shifts, broadened, scattered)
        return (
            where(turns, outcome.density / (2 * np.pi * integral), emitted / (4 * np.pi)),
            where(turns, scattered, energy[index]),
        )

    score_points(scene, particles, aim, leaves, sink)
    law, apertures = FromPlace(scene.grid, aim), scene.importance.at_collisions
    emission = Emission(scene, law, particles, leaves, apertures, rates, sink)
    annihilates = counts & two_photons & leaves
    sink.count(Counter.SECONDARIES, annihilates | counts & absorption.fluoresces)
    if len(index := indices(annihilates)):
        twins = particles.take(index)
        twins.direction = -twins.direction
        emission.weigh_own(twins, index)
        sink.count(Counter.SECONDARIES, annihilates)
        sink.spawn_each(twins)
    if len(index := indices(counts & (second_line > 0))):
        seconds = particles.take(index)
        seconds.direction = -seconds.direction
        seconds.event, seconds.energy = int(Event.EMIT), second_line[index]
        if seconds.has_extras:
            seconds.point_fraction = 1
        if radiates:
            seconds.boost = 0
        sink.counters[Counter.SECONDARIES] += len(seconds)
        sink.spawn_each(seconds)
    emission.weigh_own(particles)
    emission.spawn_copies(sink)
