"""The unscattered signal at the middle of each cell of the panel, per cm² and source photon."""

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Scene
from gpumc._kernel.array.core.vec3 import column, dot
from gpumc._kernel.array.imaging.ray_walk import Rays, stretch_in, voxel_site, walk_rays
from gpumc._kernel.array.imaging.sensor import detection_probability, incidence_at
from gpumc._kernel.view_abi import Panel, View


def _middles(panel: Panel, columns: Array, rows: Array) -> Array:
    xp = namespace_of(rows)
    across = (columns.astype(np.float32) + 0.5) * (panel.sides[0] / panel.shape[0])
    up = (rows.astype(np.float32) + 0.5) * (panel.sides[1] / panel.shape[1])
    return column(xp, panel.corner) + column(xp, panel.across) * across + column(xp, panel.up) * up


def _masses(scene: Scene, rays: Rays, is_flat: bool) -> Array:
    """The integrals of density, by [material, ray]."""
    grid, xp, count = scene.grid, namespace_of(rays.length), len(rays.length)
    masses = xp.zeros(scene.material_count * count, np.float32)
    pieces = walk_rays(scene, rays)
    if is_flat:
        surround = voxel_site(grid, xp.full(count, grid.voxel_count))
        length = stretch_in(grid, rays, grid.world_lower, grid.world_upper)[1]
        pieces = iter([(xp.arange(count), surround, length)])
    for index, site, length in pieces:
        masses[site.material * count + index] += site.density * length
    return masses.reshape(-1, count)


def trace_primaries(scene: Scene, view: View, cells: Array) -> Array:
    """The signals by [channel, cell]."""
    xp, tube = namespace_of(cells), view.tube
    columns, rows = cells // view.panel.shape[1], cells % view.panel.shape[1]
    place, focus = _middles(view.panel, columns, rows), column(xp, tube.focus)
    offset = place - focus
    square = dot(offset, offset)
    start = focus * column(xp, scene.grid.voxels_per_cm) + xp.zeros_like(place)
    rays = Rays(start, offset / xp.sqrt(square), xp.sqrt(square))
    masses = _masses(scene, rays, bool(tube.is_flat))

    totals, filters, opacities, gains = (
        table.reshape(tube.energy_count, -1, 1)
        for table in (tube.totals, tube.filter_totals, tube.opacities, tube.gains)
    )
    paths = tube.filter_paths.take(xp.stack([columns, view.panel.shape[0] + rows]))
    incidence = incidence_at(view, place, rays.direction)
    signals = xp.zeros((view.sensor.channel_count, len(cells)), np.float32)
    for energy in range(tube.energy_count):
        depth = (totals[energy] * masses).sum(axis=0) + (filters[energy] * paths).sum(axis=0)
        probability = detection_probability(view.sensor, opacities[energy], incidence)
        signals += gains[energy] * (xp.exp(-depth) * probability)
    return signals / (incidence.secant * square)
