"""Smooth dose: moments of the fluence on coarse cells, and the energy in exact voxels."""

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Scene, Tally, Trigger
from gpumc._kernel.array.core.particle import Particles, Sink
from gpumc._kernel.array.core.vec3 import clamp, column, flat_index, indices
from gpumc._kernel.array.geometry.medium import site_in, voxel_or_surround
from gpumc._kernel.array.physics.energy_grid import look_up
from gpumc._kernel.array.tally.path_samples import (
    cut_path,
    sample_in,
)
from gpumc._kernel.array.tally.site_heating import heating_at
from gpumc._kernel.array.tally.tally import on_mesh, score_in
from gpumc._kernel.array.tally.track_length import Path


def score_smooth(scene: Scene, particles: Particles, path: Path, mask: Array, sink: Sink) -> None:
    for tally in scene.tallies_on(Trigger.ON_SAMPLE):
        in_grid = indices(mask & path.in_grid)
        _score_moments(scene, tally, particles, path, in_grid, sink)
        if tally.sampling[0].blocks is not None:
            _score_exact_voxels(scene, tally, particles, path, in_grid, sink)


def _score_moments(
    scene: Scene, tally: Tally, particles: Particles, path: Path, index: Array, sink: Sink
) -> None:
    sampling = tally.sampling[0]
    parts, part = cut_path(particles, path, sampling.in_cells), 0
    last = column(particles.xp, tally.shape) - 1
    factors = [
        look_up(scene, sampling.moments, moment, particles.energy_index)
        for moment in range(sampling.moment_count)
    ]
    while len(index := index[parts.count.take(index) > part]):
        samples = sample_in(scene, particles, path, parts, part, index)
        x, y, z = clamp(on_mesh(tally, samples.position), 0, last).astype(np.int32)
        first = ((z * tally.shape[0] + x) * tally.shape[1] + y) * sampling.moment_count
        for moment, factor in enumerate(factors):
            values = samples.weight * factor.take(index)
            score_in(scene, tally, samples, first + moment, values, index >= 0, sink)
        part += 1


def _score_exact_voxels(
    scene: Scene, tally: Tally, particles: Particles, path: Path, index: Array, sink: Sink
) -> None:
    xp, sampling = particles.xp, tally.sampling[0]
    parts = cut_path(particles, path, sampling.in_blocks)
    parts_per_spacing = 1 / xp.maximum(parts.length * np.float32(sampling.in_blocks.per_cm), 1e-6)
    shifts, last = column(xp, sampling.block_shift, np.int32), column(xp, scene.grid.shape) - 1
    sides = [1 << shift for shift in sampling.block_shift]
    part = xp.zeros(len(index), np.float32)
    while len(index):
        samples = sample_in(scene, particles, path, parts, part, index)
        voxel = clamp(samples.position, 0, last).astype(np.int32)
        entry = sampling.blocks.take(flat_index(voxel >> shifts, sampling.block_shape))
        if len(exact := indices(entry > 0)):
            bins = (entry + flat_index(voxel & ((1 << shifts) - 1), sides)).take(exact)
            solid = None if path.solid is None else path.solid.take(index.take(exact))
            _score_heating(scene, tally, samples.take(exact), solid, bins, sink)
        clearance = xp.maximum(-entry, 0).astype(np.float32)
        part = part + 1 + xp.floor(clearance * parts_per_spacing.take(index))
        goes_on = part < parts.count.take(index)
        index, part = index[goes_on], part[goes_on]


def _score_heating(
    scene: Scene, tally: Tally, samples: Particles, solid: Array, bins: Array, sink: Sink
) -> None:
    every = bins >= 0
    voxel = voxel_or_surround(scene.grid, every, samples.position)
    site = site_in(scene, solid, voxel, samples.position)
    values = samples.weight * heating_at(scene, tally, site, samples.energy_index)
    score_in(scene, tally, samples, bins, values, every, sink)
