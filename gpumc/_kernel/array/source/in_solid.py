"""A source that is even in the visible part of a solid."""

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Scene, Source
from gpumc._kernel.array.core.particle import Particles
from gpumc._kernel.array.core.random import uniform
from gpumc._kernel.array.core.vec3 import column
from gpumc._kernel.array.geometry.solids import traced_solid_at


def keep_in_solid(scene: Scene, source: Source, position: Array, particles: Particles) -> None:
    """Draw positions again, in place, until they lie in the solid."""
    xp = particles.xp
    corners, size = source.cell_corners.reshape(-1, 3).T, column(xp, source.cell_size)
    left = xp.arange(len(particles))
    while len(left := left[traced_solid_at(scene.solids, position[:, left]) != source.solid]):
        draw = particles.next_draw(scene.job, left)
        cell = (draw[3].astype(np.uint64) * source.cell_count >> 32).astype(np.int32)
        position[:, left] = corners[:, cell] + uniform(xp.stack(draw[:3])) * size
        left = left[particles.step.take(left) <= scene.job.max_steps]
