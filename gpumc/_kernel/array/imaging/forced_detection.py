"""Scatter by forced detection, from each banked collision to random places on the panel."""

from typing import NamedTuple

import numpy as np

from gpumc._base.philox import Words
from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Grid, ProcessCdf, Scene
from gpumc._kernel.array.core.particle import Particles, ScatterClass
from gpumc._kernel.array.core.random import uniform
from gpumc._kernel.array.core.vec3 import (
    clamp,
    column,
    deflect,
    dot,
    indices,
    versine_between,
    where,
)
from gpumc._kernel.array.geometry.cell_order import cell_index
from gpumc._kernel.array.geometry.medium import total_at
from gpumc._kernel.array.imaging.collision_bank import banked_collisions
from gpumc._kernel.array.imaging.ray_walk import Rays, stretch_in, voxel_site, walk_rays
from gpumc._kernel.array.imaging.sensor import (
    detection_probability,
    gains_of,
    incidence_at,
    look_up_opacities,
)
from gpumc._kernel.array.physics.energy_grid import LOWEST_ENERGY, find_energy_index, look_up
from gpumc._kernel.array.physics.fluorescence import sample_fluorescence
from gpumc._kernel.array.physics.photon_angles import process_of, scatter_by
from gpumc._kernel.view_abi import RAYS_PER_BUNDLE, SCATTER_BATCHES, Panel, SensorTable, View
from gpumc._physics.elements import ELECTRON_MASS

_PEAK_WIDTH = 5.0  # radians × keV
_SAMPLES = 6
_DEPTH_TRUSTED = 0.8
_LEAST_RATING = 1e-30
_PEAK_SHARE, _MOST_HALF_SPACE_SHARE = 0.25, 0.7


class _Outlook(NamedTuple):
    offset: Array
    height: Array
    peak: Array
    is_aimed: Array


class _Yields(NamedTuple):
    compton: Array
    rayleigh: Array
    fluorescence: Array
    annihilation: Array
    compton_energy: Array
    rayleigh_share: Array

    @property
    def total(self) -> Array:
        return self.compton + self.rayleigh + self.fluorescence + self.annihilation


def _is_over_panel(panel: Panel, offset: Array, margin: Array) -> Array:
    half_width, half_height = 0.5 * panel.sides[0], 0.5 * panel.sides[1]
    is_over = abs(dot(offset, panel.across) - half_width) < half_width + margin
    return is_over & (abs(dot(offset, panel.up) - half_height) < half_height + margin)


def _outlook_of(grid: Grid, panel: Panel, photons: Particles) -> _Outlook:
    xp = photons.xp
    offset = photons.position / column(xp, grid.voxels_per_cm) - column(xp, panel.corner)
    height, cosine = -dot(offset, panel.normal), dot(photons.direction, panel.normal)
    angle, distance = xp.minimum(_PEAK_WIDTH / photons.energy, 1), height / cosine
    is_near = _is_over_panel(panel, offset + photons.direction * distance, 2 * angle * distance)
    return _Outlook(offset, height, 0.5 * angle * angle, (cosine > 0) & is_near)


def _yields_toward(scene: Scene, photons: Particles, direction: Array) -> _Yields:
    tables, material = scene.photons, photons.material
    capture, photoelectric, absorption, all_but_compton = (
        look_up(scene, tables.process_cdf, material * len(ProcessCdf) + row, photons.energy_index)
        for row in range(len(ProcessCdf))
    )
    versine = versine_between(direction, photons.direction)

    def scattering(is_rayleigh: bool) -> tuple[Array, Array]:
        rayleigh = photons.xp.full(len(photons), is_rayleigh)
        outcome = scatter_by(tables, material, rayleigh, photons.energy, versine)
        process = process_of(material, rayleigh)
        integral = look_up(scene, tables.angle_integrals, process, photons.energy_index)
        return outcome.density / (2 * np.pi * integral), outcome.energy

    compton, compton_energy = scattering(False)
    return _Yields(
        (1 - all_but_compton) * compton,
        (all_but_compton - absorption) * scattering(True)[0],
        (photoelectric - capture) * (0.25 / np.pi),
        (absorption - photoelectric) * (0.5 / np.pi),
        compton_energy,
        all_but_compton - absorption,
    )


def _exact_depth(scene: Scene, rays: Rays, energy_index: Array) -> Array:
    depth = namespace_of(energy_index).zeros(len(energy_index), np.float32)
    for index, site, length in walk_rays(scene, rays):
        depth[index] += total_at(scene, site, energy_index.take(index)) * length
    return depth


def _rough_depth(scene: Scene, rays: Rays, energy_index: Array) -> Array:
    if scene.solids.count:
        return _exact_depth(scene, rays, energy_index)
    grid, xp = scene.grid, namespace_of(energy_index)
    enter, inside = stretch_in(grid, rays, (0, 0, 0), grid.shape)
    enter, step = where(inside > 0, enter, 0), inside * (1 / _SAMPLES)
    velocity = rays.direction * column(xp, grid.voxels_per_cm)
    total = xp.zeros_like(step)
    for sample in range(_SAMPLES):
        place = rays.start + velocity * (enter + step * (sample + 0.5))
        voxel = cell_index(grid.order, clamp(place, 0, column(xp, grid.shape) - 1))
        total += total_at(scene, voxel_site(grid, voxel), energy_index)
    return total * step


def rate_collisions(scene: Scene, view: View, entries: Array) -> Array:
    """The ratings, and the uniform numbers that round the bundles, as [2, entry]."""
    xp, panel = namespace_of(entries), view.panel
    photons = banked_collisions(scene.collision_bank, entries)
    in_front = indices(_outlook_of(scene.grid, panel, photons).height > 0)
    photons = photons.take(in_front)
    outlook = _outlook_of(scene.grid, panel, photons)

    to_nearest = -outlook.offset
    for axis, side in zip((panel.across, panel.up), panel.sides, strict=True):
        to_nearest += column(xp, axis) * clamp(dot(outlook.offset, axis), 0, side)
    square, area = dot(to_nearest, to_nearest), panel.sides[0] * panel.sides[1]
    rays = Rays(photons.position, to_nearest / xp.sqrt(square), xp.sqrt(square))
    solid_angle = area / (square + area * (0.5 / np.pi))

    yields = _yields_toward(scene, photons, rays.direction)
    in_peak = yields.rayleigh_share * xp.minimum(solid_angle / (2 * np.pi * outlook.peak), 1)
    rayleigh = where(outlook.is_aimed, in_peak, yields.rayleigh * solid_angle)
    sent = (yields.total - yields.rayleigh) * solid_angle + rayleigh
    depth = _rough_depth(scene, rays, photons.energy_index)
    rating = sent * yields.compton_energy * xp.exp(-_DEPTH_TRUSTED * depth)
    rated = xp.zeros((2, len(entries)), np.float32)
    rated[0, in_front] = where(rating > _LEAST_RATING, rating, _LEAST_RATING)
    rated[1, in_front] = uniform(photons.next_draw(scene.job)[0])
    return rated


def _toward_panel(
    panel: Panel, outlook: _Outlook, photons: Particles, draw: Words
) -> tuple[Rays, Array]:
    """Rays from the mixture of three laws, and its density per steradian."""
    xp, area, peak = photons.xp, panel.sides[0] * panel.sides[1], outlook.peak
    peak_share = where(outlook.is_aimed, _PEAK_SHARE, 0.0)
    nearness = area / (area + 16 * outlook.height**2)
    half_space_share = (1 - peak_share) * _MOST_HALF_SPACE_SHARE * nearness

    law, u, v = map(uniform, draw[:3])
    to_place = column(xp, panel.across) * (u * panel.sides[0]) - outlook.offset
    to_place += column(xp, panel.up) * (v * panel.sides[1])
    peaked = law < peak_share
    axis = where(peaked, photons.direction, column(xp, panel.normal))
    turned = deflect(axis, where(peaked, 2 * u * peak / (2 * (1 - u) + peak), u), v)
    is_turned = law < peak_share + half_space_share
    direction = where(is_turned, turned, to_place / xp.sqrt(dot(to_place, to_place)))

    cosine = dot(direction, panel.normal)
    length = outlook.height / cosine
    in_peak = peak * (1 + 0.5 * peak) / (versine_between(direction, photons.direction) + peak) ** 2
    density = (1 - peak_share - half_space_share) * length * length / (area * cosine)
    density += (half_space_share + peak_share * in_peak) * (0.5 / np.pi)
    return Rays(photons.position, direction, length), density


def _leave_collision(scene: Scene, yields: _Yields, u: Array, photons: Particles) -> None:
    pick, unscattering = (1 - u) * yields.total, yields.fluorescence + yields.annihilation
    scatters, rayleigh = pick >= unscattering, pick < unscattering + yields.rayleigh
    energy = where(scatters, where(rayleigh, photons.energy, yields.compton_energy), ELECTRON_MASS)
    if len(glowing := indices(pick < yields.fluorescence)):
        draw, lit = photons.next_draw(scene.job, glowing), photons.take(glowing)
        numbers = uniform(draw[1]), uniform(draw[3])
        first, second = sample_fluorescence(scene, lit.material, lit.energy_index, *numbers)
        energy[glowing] = where((second > 0) & (uniform(draw[2]) < 0.5), second, first)
        photons.weight[glowing] = where(second > 0, 2.0, 1.0)
    is_first = scatters & (photons.scatters == int(ScatterClass.UNSCATTERED))
    once = rayleigh + np.int32(ScatterClass.ONE_COMPTON)
    photons.scatters = where(is_first, once, np.int32(ScatterClass.OTHER))
    photons.energy = energy


def force_detections(scene: Scene, view: View, items: Array, sums: Array) -> None:
    """Add to `sums`, which is [batch][class][channel][cell]."""
    xp, panel, bundles = namespace_of(items), view.panel, view.bundles
    entries = bundles.entries.take(items // RAYS_PER_BUNDLE)
    photons = banked_collisions(scene.collision_bank, entries)
    number = bundles.numbers.take(items // RAYS_PER_BUNDLE) * RAYS_PER_BUNDLE
    photons.step = (2 * (number + items % RAYS_PER_BUNDLE)).astype(np.uint32)
    draw = photons.next_draw(scene.job)

    outlook = _outlook_of(scene.grid, panel, photons)
    rays, density = _toward_panel(panel, outlook, photons, draw)
    hit = outlook.offset + rays.direction * rays.length
    yields = _yields_toward(scene, photons, rays.direction)
    _leave_collision(scene, yields, uniform(draw[3]), photons)
    weight = bundles.weights.take(entries) * photons.weight * yields.total / density

    scores = (rays.length > 0) & _is_over_panel(panel, hit, 0) & (photons.energy >= LOWEST_ENERGY)
    kept = indices(scores)
    rays = Rays(*(part.take(kept, axis=-1) for part in rays))
    photons, hit, weight = photons.take(kept), hit.take(kept, axis=1), weight.take(kept)
    opacities = look_up_opacities(view.sensor, photons.energy)
    incidence = incidence_at(view, hit + column(xp, panel.corner), rays.direction)
    weight *= detection_probability(view.sensor, opacities, incidence)
    weight *= xp.exp(-_exact_depth(scene, rays, find_energy_index(scene.photons, photons.energy)))

    row = (photons.history % SCATTER_BATCHES).view(np.int32) * bundles.class_count
    if bundles.class_count > 1:
        row += photons.scatters - int(ScatterClass.ONE_COMPTON)
    across, up = (
        clamp(dot(hit, axis) * (count / side), 0, count - 1).astype(np.int32)
        for axis, count, side in zip(
            (panel.across, panel.up), panel.shape, panel.sides, strict=True
        )
    )
    gains = gains_of(view.sensor, photons.energy, opacities[SensorTable.ABSORBED])
    for channel, gain in enumerate(gains):
        bins = ((row * len(gains) + channel) * panel.shape[0] + across) * panel.shape[1] + up
        xp.add.at(sums, bins, (weight * gain).astype(np.float64))
