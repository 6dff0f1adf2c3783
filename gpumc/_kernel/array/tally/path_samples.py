"""A track-length estimator that reads a few points of each path, instead of walking its voxels."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Scene, Spacing
from gpumc._kernel.array.core.particle import Particles
from gpumc._kernel.array.physics.energy_grid import energy_node
from gpumc._kernel.array.tally.track_length import Path


class Parts(NamedTuple):
    count: Array
    length: Array


def cut_path(particles: Particles, path: Path, spacing: Spacing) -> Parts:
    xp = particles.xp
    count = xp.minimum(xp.floor(path.length * np.float32(spacing.per_cm)) + 1, spacing.most)
    return Parts(count, path.length / count)


def sample_in(
    scene: Scene, particles: Particles, path: Path, parts: Parts, part: Array, index: Array
) -> Particles:
    """The particles at `index`, each at the spot in one part of its path."""
    samples, length = particles.take(index), parts.length.take(index)
    distance = (part + path.spot.take(index)) * length
    samples.position += path.velocity.take(index, axis=1) * distance
    if scene.slowness is not None:
        samples.age += distance * scene.slowness.take(energy_node(samples.energy_index))
    samples.weight *= length
    if path.growth is not None:
        samples.weight *= particles.xp.exp(path.growth.take(index) * distance)
    return samples
