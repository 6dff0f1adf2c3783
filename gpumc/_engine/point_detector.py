"""Flux at points by next-event estimation."""

from collections.abc import Callable

import numpy as np

from gpumc._engine.medium import optical_depth
from gpumc._engine.navigation import enter_world
from gpumc._engine.particle import Particles, Sink
from gpumc._engine.path_tally import time_after
from gpumc._engine.rows import LOWEST_ENERGY, find_row
from gpumc._engine.tally import flux_response, score_in
from gpumc._engine.vec3 import column, dot, indices, where
from gpumc._scene.structs import Scene, Trigger
from gpumc._xp import Array

# From directions, and the index of the particle that each leaves: per steradian, and keV.
Aim = Callable[[Array, Array], tuple[Array, Array]]

_RAYS_AT_ONCE = 1 << 16


def score_points(
    scene: Scene, particles: Particles, aim: Aim, smooth: bool, mask: Array, sink: Sink
) -> None:
    xp = particles.xp
    for tally in scene.tallies_on(Trigger.ON_EMISSION):
        emitting = indices(mask)
        pairs = len(emitting) * tally.point_count
        for first in range(0, pairs, _RAYS_AT_ONCE):
            pair = xp.arange(first, min(first + _RAYS_AT_ONCE, pairs))
            origin, point = emitting.take(pair // tally.point_count), pair % tally.point_count
            place = tally.points.reshape(-1, 4).take(point, axis=0).T
            rays = particles.take(origin)
            offset = (place[:3] - rays.position) / column(xp, scene.grid.voxels_per_cm)
            square = dot(offset, offset)
            distance = xp.sqrt(square)
            direction = where(square > 0, offset * (1 / distance), rays.direction)
            per_steradian, energy = aim(direction, origin)
            scores = per_steradian > 0
            if scene.is_photon:
                scores &= energy >= LOWEST_ENERGY
                rays.energy = where(scores, energy, LOWEST_ENERGY)
                rays.row = find_row(scene.photons, rays.energy)
            entry, to_entry = enter_world(scene.grid, rays.position, direction)
            inside = where(scores, distance - to_entry, 0)
            depth = optical_depth(scene, entry, direction, inside, rays.row)
            radius = place[3] * np.float32(smooth)
            area = where(distance < radius, radius * radius / 3, square)
            values = rays.weight * per_steradian * xp.exp(-depth) / area
            values *= flux_response(scene, tally, rays.row)
            rays.time = time_after(scene, rays, distance)
            score_in(scene, tally, rays, tally.point_bins.take(point), values, scores, sink)
