"""Chooses the cells, the moments and the exact voxels of each smooth tally."""

import math

import numpy as np

from gpumc._base.limits import MAX_BINS, require_memory
from gpumc._model.axes import axes_of
from gpumc._model.base import KeyedError
from gpumc._model.flux_factors import quadrature
from gpumc._model.geometry import Geometry
from gpumc._model.positions import Orbit
from gpumc._model.problem import Problem
from gpumc._model.tally import Tally
from gpumc._tables.physics import Physics
from gpumc._tables.smooth.absorbers import absorbers_of, net_absorption
from gpumc._tables.smooth.blocks import Blocks
from gpumc._tables.smooth.cells import Cells, pitches_of
from gpumc._tables.smooth.moments import choose_moments, trial_spectra
from gpumc._tables.smooth.smoothing import Smoothing
from gpumc._tables.smooth.steep import covered_blocks, steep_blocks, with_rim
from gpumc._tables.sources import energy_bins
from gpumc._tables.voxels import Voxels, unit_densities

_USUAL_FIELDS = 9  # of three moments
# Along z, so many cells span the tube's travel, but none is thinner than this part of the others.
_CELLS_PER_RAMP, _THINNEST = 6, 1 / 6
_IN_HELIX = 1 / 2  # The turning of the tube blurs these edges.


def plan_smoothing(problem: Problem, physics: Physics, voxels: Voxels) -> dict[str, Smoothing]:
    """The plan of each smooth tally, by name."""
    plans = {}
    for name, tally in problem.tallies.items():
        if tally.smooth:
            plans[name] = plan = _plan(tally, tally.smooth, problem, physics, voxels)
            if plan.recorded_bins > MAX_BINS:
                raise KeyedError(
                    f"tallies.{name}.smooth",
                    f"takes {plan.recorded_bins:,} bins; the limit is {MAX_BINS:,}",
                )
            require_memory(8 * 4 * plan.recorded_bins, "scoring the tallies")
    return plans


def cell_bins(tally: Tally, problem: Problem) -> int:
    """About how many bins a smooth tally records, before it is planned."""
    cells = math.prod(each.count for each in _cells(tally, problem))
    return _USUAL_FIELDS * cells * further_bins(tally, problem.geometry)


def further_bins(tally: Tally, geometry: Geometry) -> int:
    return math.prod(axis.size for axis in axes_of(tally, geometry)[3:])


def mass_heating(geometry: Geometry, physics: Physics) -> np.ndarray:
    """E × μen/ρ [material][node], in keV cm²/g. It is zero for a void."""
    assert physics.heating is not None
    return _per_gram(physics.heating, geometry)


def _per_gram(table: np.ndarray, geometry: Geometry) -> np.ndarray:
    densities = unit_densities(geometry._media, geometry.interpolation == "trilinear")[:, None]
    return np.divide(table, densities, np.zeros_like(table), where=densities > 0)


def _plan(
    tally: Tally, side: float, problem: Problem, physics: Physics, voxels: Voxels
) -> Smoothing:
    geometry, nodes = problem.geometry, physics.photons.nodes.astype(float)
    cells = _cells(tally, problem)
    pitches = pitches_of(cells, geometry.voxel_size)
    blocks = Blocks.within(geometry.shape, geometry.voxel_size, side)
    exact = _exact_blocks(blocks, pitches, problem, physics, voxels)

    kerma, emitted = mass_heating(geometry, physics), _emitted_spectrum(problem, nodes)
    counts = _smooth_voxels(blocks, exact, geometry) * kerma.all(axis=1)
    albedo = 1 - physics.absorption[counts > 0] / physics.total[counts > 0]
    spectra = trial_spectra(nodes, emitted, albedo.max(axis=0, initial=0), tally.energy)
    densities = geometry._media.own_densities
    materials, coefficients, unfit = choose_moments(kerma, spectra, counts * densities)
    if unfit.any():
        labels = geometry.material_indices
        exact |= blocks.reduce(np.logical_or, lambda layer: unfit.take(labels[layer]))
    # Powers of two bring the moments near one, and are the same on every machine.
    scales = 2.0 ** -np.frexp(kerma[list(materials)] @ emitted)[1]
    absorption = _per_gram(net_absorption(physics), geometry)
    return Smoothing(
        cells=cells,
        materials=materials,
        scales=scales,
        coefficients=coefficients / scales[:, None],
        blocks=blocks,
        exact=np.flatnonzero(exact),
        inner=further_bins(tally, geometry),
        absorbers=absorbers_of(kerma, absorption, emitted, densities, counts, pitches.max()),
    )


def _exact_blocks(
    blocks: Blocks, pitches: np.ndarray, problem: Problem, physics: Physics, voxels: Voxels
) -> np.ndarray:
    spectrum = physics.typical_spectrum / physics.typical_spectrum.sum()
    free_paths = 1 / np.maximum(physics.total, 1e-30) @ spectrum
    steep = steep_blocks(blocks, voxels, pitches.max() / free_paths)
    if problem.geometry.solids:
        steep |= covered_blocks(blocks, problem.geometry._overlay.voxel_owners)
    # A voxel draws on the cells within about one pitch of it.
    rim = np.rint(pitches / (problem.geometry.voxel_size * blocks.sides)).astype(int)
    return with_rim(steep, np.maximum(rim, pitches > 0))


def _cells(tally: Tally, problem: Problem) -> tuple[Cells, ...]:
    """A CT tube casts edges across z in a helix, or if it travels less than its collimation."""
    assert tally.smooth
    geometry, sides = problem.geometry, [tally.smooth] * 3
    for source in problem.sources:
        orbit = source.position
        if not isinstance(orbit, Orbit):
            continue
        if orbit.pitch is not None:
            sides[2] = min(sides[2], _IN_HELIX * tally.smooth)
        if orbit.length < source.direction.collimation:
            fitting = max(orbit.length / _CELLS_PER_RAMP, _THINNEST * tally.smooth)
            sides[2] = min(sides[2], fitting)
    return tuple(map(Cells.across, geometry.shape, geometry.voxel_size, sides))


def _emitted_spectrum(problem: Problem, nodes: np.ndarray) -> np.ndarray:
    """The sources' photons, each shared between the two nodes around its energy."""
    spectrum = np.zeros(len(nodes) + 1)
    for source in problem.sources:
        energies, weights = quadrature(energy_bins(source))
        place = np.interp(energies, nodes, np.arange(len(nodes)))
        below = place.astype(int)
        np.add.at(spectrum, below, source.strength * weights * (below + 1 - place))
        np.add.at(spectrum, below + 1, source.strength * weights * (place - below))
    return spectrum[:-1] / spectrum.sum()


def _smooth_voxels(blocks: Blocks, exact: np.ndarray, geometry: Geometry) -> np.ndarray:
    """The number of voxels of each material that lie outside the exact blocks."""
    counts = np.zeros(len(geometry.material_names), np.int64)
    for layer, is_exact in zip(blocks.layers(), exact, strict=True):
        labels = geometry.material_indices[layer]
        labels = labels[:, ~blocks.spread(is_exact)] if is_exact.any() else labels
        counts += np.bincount(labels.ravel(), minlength=len(counts))
    return counts
