"""The dose in each voxel and its error, from the cells and the exact voxels of a smooth tally."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gpumc._base.limits import require_memory
from gpumc._base.xp import to_host
from gpumc._model.geometry import Geometry
from gpumc._result.record import TallyRecord
from gpumc._tables.smooth.cells import Stencil

_SLAB_BINS = 1 << 16  # The temporary arrays of this many bins stay in the cache.
_WHOLE = (slice(None),) * 3


# Some planes along x, counted within the voxels that were asked for, and their [x, y, z][inner].
Slab: TypeAlias = tuple[slice, np.ndarray]


class _Quantity(NamedTuple):
    """The mean or the variance of the dose, in keV/g per source particle or its square."""

    fields: np.ndarray  # [field][x, y, z][inner]
    factors: np.ndarray  # [field][material]
    stencils: list[Stencil]
    exact: np.ndarray  # [exact voxel][inner]
    power: int  # of the dose


class SmoothDose:
    def __init__(self, raw: TallyRecord, geometry: Geometry) -> None:
        assert raw.smoothing is not None
        self._smoothing = smoothing = raw.smoothing
        self._media = geometry._media
        state, count = raw.batches, smoothing.moments
        to_variance = 1 / (state.histories * (state.batches - 1)) if state.batches > 1 else np.nan
        means, energies = smoothing.split(to_host(state.mean))
        squares, energy_squares = smoothing.split(to_host(state.m2))

        self._exact, bins = smoothing.exact_voxels
        masses, self._dips = smoothing.measures(geometry)
        per_gram = np.divide(1, masses, out=np.zeros_like(masses), where=masses > 0)[:, None]
        volume = np.prod(geometry.voxel_size)  # Cells are measured in voxels.
        factors = smoothing.coefficients / volume
        self._mean = _Quantity(
            means[:count],
            factors,
            [cells.mean_stencil() for cells in smoothing.cells],
            energies[bins] * per_gram,
            power=1,
        )
        # The fields are Var(a) and Var(a + b). The quadratic form needs Var(a) and 2 Cov(a, b),
        # which is Var(a + b) - Var(a) - Var(b).
        products = np.array([factors[a] * factors[b] for a, b in smoothing.pairs])
        for field, pair in enumerate(smoothing.pairs[count:], start=count):
            products[list(pair)] -= products[field]
        self._variance = _Quantity(
            squares[count:],
            products * to_variance,
            [cells.variance_stencil() for cells in smoothing.cells],
            energy_squares[bins] * per_gram**2 * to_variance,
            power=2,
        )

    def means(self, voxels: Sequence[slice] = _WHOLE) -> Iterator[Slab]:
        """The dose on a lattice of voxels. The slices must not run backward."""
        return self._slabs(self._mean, tuple(voxels))

    def variances(self, voxels: Sequence[slice] = _WHOLE) -> Iterator[Slab]:
        for planes, values in self._slabs(self._variance, tuple(voxels)):
            yield planes, np.maximum(values, 0, out=values)  # Only rounding makes one negative.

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
        mean: np.ndarray = np.empty(shape, dtype)
        error = np.empty_like(mean)
        for planes, values in self.means():
            np.multiply(values, unit, out=mean[planes])
        for planes, values in self.variances():
            np.multiply(np.sqrt(values, out=values), unit, out=error[planes])
        return mean, error

    def _slabs(self, quantity: _Quantity, voxels: tuple[slice, ...]) -> Iterator[Slab]:
        stencils = list(map(Stencil.of, quantity.stencils, voxels))
        dips_in = self._dips_among(voxels)
        exponents = (-quantity.power * self._smoothing.absorbers.sensitivity).astype(np.float32)
        labels, density = self._media.labels[voxels], self._media.density_map
        place, chosen = self._exact_among(voxels)
        step = max(_SLAB_BINS // (math.prod(labels.shape[1:]) * self._smoothing.inner), 1)
        for start in range(0, len(labels), step):
            planes = slice(start, start + step)
            materials = labels[planes].astype(np.intp)[..., None]
            values = np.zeros((*materials.shape[:3], self._smoothing.inner))
            for field, by_material in zip(quantity.fields, quantity.factors, strict=True):
                term = _interpolated(field, stencils, planes)
                term *= by_material.take(materials, mode="clip")
                values += term
            values *= np.exp(exponents.take(materials, mode="clip") * dips_in(planes))
            # A voxel with no mass has no dose, as in any other tally.
            if density is not None and not (densities := density[voxels][planes]).all():
                values[densities == 0] = 0
            within = slice(*np.searchsorted(place[0], [start, start + step]))
            values[place[0, within] - start, *place[1:, within]] = quantity.exact[chosen[within]]
            yield planes, values

    def _dips_among(self, voxels: Sequence[slice]) -> Callable[[slice], np.ndarray]:
        """A function that gives, for some planes, the part of ψ that the cells do not resolve."""
        if (dips := self._dips) is None:
            return lambda _: np.zeros(1, np.float32)
        fine, coarse = (
            [each.mean_stencil().of(span) for each, span in zip(cells, voxels, strict=True)]
            for cells in (dips.fine_cells, self._smoothing.cells)
        )
        return lambda planes: (
            _interpolated(dips.fine, fine, planes) - _interpolated(dips.coarse, coarse, planes)
        )[..., None]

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


def _interpolated(field: np.ndarray, stencils: Sequence[Stencil], planes: slice) -> np.ndarray:
    """The last step is along y, where it copies whole rows."""
    along_x, along_y, along_z = stencils
    return along_y.apply(along_z.apply(along_x.of(planes).apply(field, 0), 2), 1)
