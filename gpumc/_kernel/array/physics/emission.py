"""Divides an emission between its particle, a copy that is aimed at an aperture, and a probe."""

from collections.abc import Iterator

import numpy as np

from gpumc._base.philox import Words
from gpumc._base.xp import Array
from gpumc._kernel.abi import Apertures, Scene
from gpumc._kernel.array.bias.apertures import AimingRates, aimed_density, pick_aperture_point
from gpumc._kernel.array.core.particle import Event, Particles, Role, Sink, stream_of_copy
from gpumc._kernel.array.core.vec3 import indices, where
from gpumc._kernel.array.physics.energy_grid import LOWEST_ENERGY, find_energy_index
from gpumc._kernel.array.source.emission_law import Law
from gpumc._kernel.array.tally.probes import (
    PEAK_DENSITY,
    direct_probes,
    probe_density,
    without_probes,
)

_AIMED_STREAM, _PROBE_STREAM = 2**32 - 1, 2**32 - 2


class Emission:
    """Of the particles within `mask`, with the weights that they have before any steering."""

    def __init__(
        self,
        scene: Scene,
        law: Law,
        particles: Particles,
        mask: Array,
        apertures: Apertures,
        rates: AimingRates | None,
        sink: Sink,
    ) -> None:
        self._scene, self._law, self._apertures = scene, law, apertures
        self._rates = rates if apertures.count else None
        self._is_needed = bool(apertures.count or scene.probes.count)
        self._emitted = particles.copy() if self._is_needed else particles
        self._mask = mask
        self._branches = without_probes(scene, particles, mask).copy()
        if sink.is_crowded():
            self._branches[...] = False

    def weigh_own(self, particles: Particles, index: Array = None) -> None:
        """Weigh the particles that were drawn from the law, or their twins at `index`."""
        if not self._is_needed:
            return
        index = particles.xp.arange(len(particles)) if index is None else index
        mask, own = self._mask.take(index), self._law.along(particles, index)[0]
        shares = self._branches.take(index) & (own > 0)
        aimed = where(shares, self._aimed_along(particles, index), 0)
        probed = where(shares, self._probed_along(particles), 0)
        inherited = self._inherited(own, index)
        self._weigh(particles, where(shares, own, 1), aimed, probed, inherited, mask)
        ends = mask & ~without_probes(self._scene, particles, mask) & ~(own > PEAK_DENSITY)
        particles.schedule(Event.DEAD, ends)

    def copies(self) -> Iterator[Particles]:
        """The aimed copies and the probes, which are yet to be spawned."""
        if self._rates is not None:
            yield self._aimed_copies(self._rates)
        if self._scene.probes.count:
            yield self._probes()

    def spawn_copies(self, sink: Sink) -> None:
        for copies in self.copies():
            sink.spawn_each(copies)

    def _aimed_copies(self, rates: AimingRates) -> Particles:
        copies, index, draw = self._side_draw(_AIMED_STREAM)
        box, point = pick_aperture_point(self._apertures, rates, index, draw)
        self._law.send_through(copies, point)
        kept = indices(box < self._apertures.count)
        copies, index = copies.take(kept), index.take(kept)
        own, mask = self._take_energy(copies, index)
        aimed = self._aimed_along(copies, index, box.take(kept))
        mask &= aimed > 0
        inherited = self._inherited(own, index)
        self._weigh(copies, own, aimed, self._probed_along(copies), inherited, mask)
        return copies.subset(mask)

    def _probes(self) -> Particles:
        probes, index, draw = self._side_draw(_PROBE_STREAM)
        direct_probes(self._scene.probes, self._law, draw, probes)
        own, mask = self._take_energy(probes, index)
        densities = own + self._aimed_along(probes, index) + self._probed_along(probes)
        probes.point_fraction = self._inherited(own, index) * (own / densities)
        probes.role = int(Role.PROBE)
        return probes.subset(mask)

    def _side_draw(self, stream: int) -> tuple[Particles, Array, Words]:
        index = indices(self._branches)
        copies = self._emitted.take(index)
        copies.stream = stream_of_copy(copies, np.uint32(stream))
        return copies, index, copies.next_draw(self._scene.job)

    def _take_energy(self, copies: Particles, index: Array) -> tuple[Array, Array]:
        density, energy = self._law.along(copies, index)
        mask = density > 0
        if self._scene.is_photon:
            mask &= energy >= LOWEST_ENERGY
            copies.energy = where(mask, energy, LOWEST_ENERGY)
            copies.energy_index = find_energy_index(self._scene.photons, copies.energy)
        return density, mask

    def _aimed_along(self, rays: Particles, index: Array, box: Array = None) -> Array:
        if self._rates is None:
            return rays.xp.zeros_like(rays.weight)
        return aimed_density(self._apertures, self._rates, self._law, rays, index, box)

    def _probed_along(self, rays: Particles) -> Array:
        if not self._scene.probes.count:
            return rays.xp.zeros_like(rays.weight)
        return probe_density(self._scene.probes, self._law, rays)

    def _inherited(self, own: Array, index: Array) -> Array:
        return where(own > PEAK_DENSITY, self._emitted.point_fraction.take(index), 1)

    def _weigh(
        self,
        particles: Particles,
        own: Array,
        aimed: Array,
        probed: Array,
        inherited: Array,
        mask: Array,
    ) -> None:
        particles.weight *= where(mask, own / (own + aimed), 1)
        particles.role = where(mask & (aimed > own), np.int32(Role.AIMED), particles.role)
        fraction = inherited * ((own + aimed) / (own + aimed + probed))
        particles.point_fraction = where(mask, fraction, particles.point_fraction)
