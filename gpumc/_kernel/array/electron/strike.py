"""Hard events: a knock-on collision, bremsstrahlung, or annihilation in flight."""

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Counter, Job, Scene
from gpumc._kernel.array.core.particle import Event, Particles, ScatterClass, Sink
from gpumc._kernel.array.core.random import uniform
from gpumc._kernel.array.core.vec3 import clamp, deflect, indices, versine_between, where
from gpumc._kernel.array.electron.hinge import set_newborn
from gpumc._kernel.array.electron.tables import (
    bremsstrahlung_energy,
    electron_cell,
    momentum_of,
    radiated_photons,
    row_of,
    speed_of,
)
from gpumc._kernel.array.physics.energy_grid import find_energy_index
from gpumc._kernel.array.tally.point_detector import score_points
from gpumc._physics.elements import ELECTRON_MASS


def _recoil_versine(whole: Array, part: Array) -> Array:
    xp = namespace_of(whole)
    sine2 = 2 * ELECTRON_MASS * (whole - part) / (whole * (part + 2 * ELECTRON_MASS))
    return sine2 / (1 + xp.sqrt(xp.maximum(1 - sine2, 0)))


def _sample_knock_on(job: Job, cutoff: float, electrons: Particles) -> Array:
    xp = electrons.xp
    shares, left = xp.empty_like(electrons.energy), xp.arange(len(electrons))
    while len(left):
        energy, is_positron = electrons.energy[left], electrons.charge[left] > 0
        tau, least, draw = (
            energy * (1 / ELECTRON_MASS),
            cutoff / energy,
            electrons.next_draw(job, left),
        )
        a, u = (tau / (tau + 1)) ** 2, 1 / (tau + 2) ** 2
        most = where(is_positron, 1.0, 1 - least)
        drawn = xp.minimum(least * most / (most - uniform(draw[0]) * (most - least)), most)
        shares[left] = x = where(is_positron, drawn, xp.minimum(drawn, 1 - drawn))
        odds = x / (1 - x)
        moller = 1 + (a * x * x - (1 - a) * odds) / (1 + odds * odds)
        b1 = (2 - u) / (u * tau * (tau + 2))
        series = b1 - x * (3 + u - x * tau * u * (2 * (tau + 1) - x * tau))
        left = left[
            uniform(draw[1]) >= where(is_positron, 1 - a * x * series, moller / (1 + a / 8))
        ]
    return shares


class _Annihilation:
    def __init__(self, energy: Array) -> None:
        self.gamma, self.momentum = 1 + energy * (1 / ELECTRON_MASS), momentum_of(energy)
        self.span = namespace_of(energy).log(self.gamma + self.momentum)
        self.inverse_of_most = 1 + 1 / (self.gamma + self.momentum)

    def density(self, x: Array) -> Array:
        return (self.gamma * (self.gamma + 4) + 1 - 1 / x) / x - (self.gamma + 1) ** 2

    def versine_of(self, x: Array) -> Array:
        return clamp((1 / x - self.inverse_of_most) / self.momentum, 0, 2)

    def at(self, versine: Array) -> tuple[Array, Array]:
        gamma, x = self.gamma, 1 / (self.inverse_of_most + self.momentum * versine)
        integral = (gamma * (gamma + 4) + 1) * self.span - (gamma + 3) * self.momentum
        density = (self.density(x) + self.density(1 - x)) * self.momentum * x * x
        return density / (2 * np.pi * integral), x * (gamma + 1) * ELECTRON_MASS


def _sample_annihilation(job: Job, positrons: Particles) -> Array:
    xp = positrons.xp
    shares, left = xp.empty_like(positrons.energy), xp.arange(len(positrons))
    while len(left):
        law, draw = _Annihilation(positrons.energy[left]), positrons.next_draw(job, left)
        shares[left] = x = xp.exp(-uniform(draw[0]) * law.span) / law.inverse_of_most
        left = left[uniform(draw[1]) * (law.gamma * (law.gamma + 2) - 1) >= x * law.density(x)]
    return shares


def _divide(
    particles: Particles, whole: Array, given: Array, versines: tuple[Array, Array], azimuth: Array
) -> Particles:
    """Returns the products, which take about the energy `given` and the second of the angles."""
    products = particles.copy()
    particles.energy = whole - given
    products.energy = whole - particles.energy
    products.direction = deflect(particles.direction, versines[1], azimuth)
    particles.direction = deflect(particles.direction, versines[0], azimuth + 0.5)
    return products


def _knock_on(scene: Scene, electrons: Particles, azimuth: Array, sink: Sink) -> Particles:
    energy = electrons.energy.copy()
    given = _sample_knock_on(scene.job, scene.electrons.cutoff, electrons) * energy
    versines = _recoil_versine(energy, energy - given), _recoil_versine(energy, given)
    products = _divide(electrons, energy, given, versines, azimuth)
    set_newborn(products, -1)
    return products


def _annihilate(scene: Scene, positrons: Particles, azimuth: Array, sink: Sink) -> Particles:
    energy, share = positrons.energy.copy(), _sample_annihilation(scene.job, positrons)
    positrons.event, positrons.charge = int(Event.FLY), 0
    positrons.scatters = int(ScatterClass.OTHER)

    def aim(toward: Array, index: Array) -> tuple[Array, Array]:
        turn = versine_between(toward, positrons.direction[:, index])
        return _Annihilation(energy[index]).at(turn)

    score_points(scene, positrons, aim, positrons.awaits(Event.FLY), sink)
    law, whole = _Annihilation(energy), energy + 2 * ELECTRON_MASS
    versines = law.versine_of(1 - share), law.versine_of(share)
    products = _divide(positrons, whole, share * whole, versines, azimuth)
    for photons in positrons, products:
        photons.energy_index = find_energy_index(scene.photons, photons.energy)
    return products


def _radiate(scene: Scene, electrons: Particles, u: Array, sink: Sink) -> Particles:
    tables, energy = scene.electrons, electrons.energy.copy()
    cell = electron_cell(tables, row_of(electrons.material, electrons.charge > 0), energy)
    electrons.energy -= bremsstrahlung_energy(tables, cell, energy, electrons.xp.sqrt(u))
    return radiated_photons(electrons, energy - electrons.energy, speed_of(energy))


def strike(scene: Scene, electrons: Particles, sink: Sink) -> None:
    tables, is_positron = scene.electrons, electrons.charge > 0
    draw = electrons.next_draw(scene.job)
    cell = electron_cell(tables, row_of(electrons.material, is_positron), electrons.energy)
    u, (first, second) = uniform(draw[0]), tables.event_cdf.reshape(-1, 2).take(cell, axis=0).T
    can_knock = tables.cutoff / electrons.energy < where(is_positron, 1.0, 0.5)
    electrons.event = int(Event.STEP)
    for act, mask, word in (
        (_radiate, u < first, draw[1]),
        (_annihilate, (u >= first) & (u < second), draw[2]),
        (_knock_on, (u >= second) & can_knock, draw[2]),
    ):
        if len(on := indices(mask)):
            acting = electrons.take(on)
            acting.along = 0
            sink.spawn_each(act(scene, acting, uniform(word[on]), sink))
            electrons.words[:, on] = acting.words
            sink.counters[[Counter.COLLISIONS, Counter.SECONDARIES]] += len(on)
