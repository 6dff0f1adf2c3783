"""A track-length estimator that reads a few points of each path, instead of walking its voxels."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Scene, Space, Spacing, Tally
from gpumc._kernel.array.core.particle import Particles, Sink
from gpumc._kernel.array.core.vec3 import indices
from gpumc._kernel.array.geometry.medium import site_at, voxel_or_surround
from gpumc._kernel.array.physics.energy_grid import energy_node, look_up
from gpumc._kernel.array.tally.tally import score_in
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


def score_heating(
    scene: Scene, tally: Tally, samples: Particles, path: Path, index: Array, bins: Array, sink: Sink
) -> None:
    """Score the energy that samples deposit. Their space bins follow from `bins`, or their site."""
    voxel = voxel_or_surround(scene.grid, path.in_grid.take(index), samples.position)
    site = site_at(scene.grid, voxel, samples.position)
    if (labels := tally.sampling[0].labels) is not None:
        bins = labels.view(np.uint16).take(voxel).astype(np.int32)
    elif tally.space == Space.BY_MATERIAL:
        bins = site.material
    heating = site.density * look_up(scene, tally.response, site.material, samples.energy_index)
    score_in(scene, tally, samples, bins, samples.weight * heating, index >= 0, sink)


def score_by_samples(
    scene: Scene, tally: Tally, particles: Particles, path: Path, mask: Array, sink: Sink
) -> None:
    sampling = tally.sampling[0]
    parts, part = cut_path(particles, path, sampling.in_medium), 0
    if sampling.labels is not None:
        mask = mask & path.in_grid
    while len(index := indices(mask & (parts.count > part))):
        samples = sample_in(scene, particles, path, parts, part, index)
        score_heating(scene, tally, samples, path, index, 0, sink)
        part += 1
