"""The doses of regions and materials beside smooth dose, from tentative collisions."""

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Scene, Space, Tally, Trigger
from gpumc._kernel.array.core.particle import Particles, Sink
from gpumc._kernel.array.geometry.medium import Site
from gpumc._kernel.array.physics.energy_grid import look_up
from gpumc._kernel.array.tally.tally import score_in


def heating_at(scene: Scene, tally: Tally, site: Site, energy_index: Array) -> Array:
    return site.density * look_up(scene, tally.response, site.material, energy_index)


def score_site(
    scene: Scene, particles: Particles, site: Site, rate: Array, mask: Array, sink: Sink
) -> None:
    for tally in scene.tallies_on(Trigger.ON_SITE):
        bins, scores = site.material if tally.space == Space.BY_MATERIAL else 0, mask
        if tally.labels is not None:
            scores = mask & (particles.voxel < scene.grid.voxel_count)
            bins = tally.labels.view(np.uint16).take(particles.voxel * scores).astype(np.int32)
        values = particles.weight / rate * heating_at(scene, tally, site, particles.energy_index)
        score_in(scene, tally, particles, bins, values, scores, sink)
