"""The dose in each voxel and its error, from the cells and the exact voxels of a smooth tally."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpumc._base.limits import require_memory
from gpumc._base.xp import to_host
from gpumc._model.geometry import Geometry
from gpumc._model.measures import bin_masses
from gpumc._result.record import TallyRecord
from gpumc._tables.smooth.cells import Cells, Stencil

_SLAB_BINS = 1 << 17  # The temporary arrays of this many bins stay in the cache.
_WHOLE = (slice(None),) * 3


class Slab(NamedTuple):
    """Some planes along x, as [x, y, z][inner], in keV/g per source particle."""

    planes: slice  # counted within the voxels that were asked for
    mean: np.ndarray
    variance: np.ndarray


class SmoothDose:
    def __init__(self, raw: TallyRecord, geometry: Geometry) -> None:
        assert raw.smoothing is not None
        self._smoothing = smoothing = raw.smoothing
        self._media = geometry._media
        state, count = raw.batches, smoothing.moments
        to_variance = 1 / (state.histories * (state.batches - 1)) if state.batches > 1 else np.nan
        means, energies = smoothing.split(to_host(state.mean))
        squares, energy_squares = smoothing.split(to_host(state.m2))

        volume = np.prod(geometry.voxel_size)  # Cells are measured in voxels.
        self._moments = means[:count] / volume
        # Var(a + b) - Var(a) - Var(b) is twice the covariance, as a quadratic form needs it.
        self._covariances = squares[count:] * (to_variance / volume**2)
        for field, pair in enumerate(smoothing.pairs[count:], start=count):
            self._covariances[field] -= self._covariances[list(pair)].sum(axis=0)
        factors = smoothing.coefficients
        self._products = np.array([factors[a] * factors[b] for a, b in smoothing.pairs])

        self._exact, bins = smoothing.exact_voxels
        masses = _masses_at(geometry, self._exact)[:, None]
        per_gram = np.divide(1, masses, out=np.zeros_like(masses), where=masses > 0)
        self._exact_mean = energies[bins] * per_gram
        self._exact_variance = energy_squares[bins] * per_gram**2 * to_variance

    def slabs(self, voxels: Sequence[slice] = _WHOLE) -> Iterator[Slab]:
        """The dose on a lattice of voxels. The slices must not run backward."""
        cells, smoothing = self._smoothing.cells, self._smoothing
        for_means, for_variances = (
            [stencil(each).of(span) for each, span in zip(cells, voxels, strict=True)]
            for stencil in (Cells.mean_stencil, Cells.variance_stencil)
        )
        labels, density = self._media.labels[tuple(voxels)], self._media.density_map
        place, chosen = self._exact_among(voxels)
        step = max(_SLAB_BINS // (math.prod(labels.shape[1:]) * smoothing.inner), 1)
        starts = np.append(np.arange(0, len(labels), step), len(labels))
        for start, stop in itertools.pairwise(starts.tolist()):
            planes = slice(start, stop)
            materials = labels[planes].astype(np.intp)[..., None]
            mean = _fold(self._moments, for_means, planes, smoothing.coefficients, materials)
            variance = _fold(self._covariances, for_variances, planes, self._products, materials)
            np.maximum(variance, 0, out=variance)  # Only rounding can make it negative.
            # A voxel with no mass has no dose, as in any other tally.
            if density is not None and not (part := density[tuple(voxels)][planes]).all():
                mean[part == 0] = variance[part == 0] = 0
            within = slice(*np.searchsorted(place[0], [start, stop]))
            exact = place[0, within] - start, *place[1:, within]
            mean[exact] = self._exact_mean[chosen[within]]
            variance[exact] = self._exact_variance[chosen[within]]
            yield Slab(planes, mean, variance)

    def arrays(self, unit: float, *, compact: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard error [x, y, z][inner] of all voxels, times `unit`.

        If `compact`, they are in single precision, unless a value lies beyond its range.
        """
        if compact:
            with contextlib.suppress(FloatingPointError), np.errstate(over="raise", under="raise"):
                return self._arrays(unit, np.float32)
        return self._arrays(unit, np.float64)

    def _arrays(self, unit: float, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        shape = *self._media.labels.shape, self._smoothing.inner
        require_memory(2 * math.prod(shape) * np.dtype(dtype).itemsize, "the dose of each voxel")
        mean, error = np.empty(shape, dtype), np.empty(shape, dtype)
        for slab in self.slabs():
            np.multiply(slab.mean, unit, out=mean[slab.planes])
            np.multiply(np.sqrt(slab.variance), unit, out=error[slab.planes])
        return mean, error

    def _exact_among(self, voxels: Sequence[slice]) -> tuple[np.ndarray, np.ndarray]:
        """The places on the lattice of the exact voxels there, in order of x, and their numbers."""
        place = np.empty_like(self._exact)
        for axis, (count, span) in enumerate(zip(self._media.labels.shape, voxels, strict=True)):
            numbers = np.full(count, -1)
            numbers[span] = np.arange(len(numbers[span]))
            place[axis] = numbers[self._exact[axis]]
        chosen = np.flatnonzero((place >= 0).all(axis=0))
        chosen = chosen[np.argsort(place[0, chosen], kind="stable")]
        return place[:, chosen], chosen


def _fold(
    fields: np.ndarray,
    stencils: Sequence[Stencil],
    planes: slice,
    factors: np.ndarray,
    materials: np.ndarray,
) -> np.ndarray:
    """Interpolate each field to the voxels, and sum them with the factors of each one's material."""
    along_x, along_y, along_z = stencils
    # The last step is along y, where it copies whole rows.
    rows = along_z.apply(along_x.of(planes).apply(fields, 1), 3)
    total = np.zeros((*materials.shape[:3], fields.shape[-1]))
    for field, by_material in zip(rows, factors, strict=True):
        term = along_y.apply(field, 1)
        term *= by_material.take(materials)
        total += term
    return total


def _masses_at(geometry: Geometry, voxels: np.ndarray) -> np.ndarray:
    """In g. A scan's masses are not worked out whole, since they would be its largest array."""
    if not voxels.size:
        return np.zeros(0)
    if geometry.interpolation == "trilinear":
        return bin_masses("voxels", geometry)[tuple(voxels)]
    media, place = geometry._media, tuple(voxels)
    has_map = media.density_map is not None
    density = geometry.density[place] if has_map else media.own_densities[media.labels[place]]
    return np.multiply(density, np.prod(geometry.voxel_size), dtype=float)
