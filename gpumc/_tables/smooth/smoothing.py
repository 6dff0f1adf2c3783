"""What the bins of a smooth tally mean. A result keeps this with them."""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._model.densities import solid_densities
from gpumc._model.geometry import Geometry
from gpumc._model.measures import bin_masses
from gpumc._tables.smooth.absorbers import Absorbers
from gpumc._tables.smooth.blocks import Blocks
from gpumc._tables.smooth.cells import Cells, softened, typical
from gpumc._tables.smooth.dips import Dips, dips_in


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The cells, the moments and the exact voxels of one tally.

    A backend scores [z, x, y][moment], and then the energy of each voxel of each exact block. Each
    of these has `inner` bins, for the tally's further axes.

    A record keeps [field][x, y, z], and then the same exact voxels. The first fields are the
    moments per unit volume. Then comes one for each of `pairs`: a typical voxel's moment, or the
    sum of two. Their spread over the batches gives the covariances that a voxel's error needs.
    """

    cells: tuple[Cells, ...]
    materials: tuple[int, ...]  # A moment is the dose to one of these, times its scale.
    scales: np.ndarray
    coefficients: np.ndarray  # [moment][material]
    blocks: Blocks
    exact: np.ndarray  # the flat indices of the exact blocks, in rising order
    inner: int
    absorbers: Absorbers
    _measures: list[tuple[np.ndarray, Dips | None]] = dataclasses.field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(cells.count for cells in self.cells)

    @property
    def moments(self) -> int:
        return len(self.materials)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each moment with itself, and then each two different ones."""
        moments = range(self.moments)
        return [*zip(moments, moments, strict=True), *itertools.combinations(moments, 2)]

    @property
    def scored_bins(self) -> int:
        return self._bins_with(self.moments)

    @property
    def recorded_bins(self) -> int:
        return self._bins_with(self.moments + len(self.pairs))

    @functools.cached_property
    def exact_voxels(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices [axis][voxel] of the exact voxels, and their places among the exact bins."""
        voxels = self.blocks.voxels_in(self.exact)
        inside = np.flatnonzero((voxels < np.array(self.blocks.voxels)[:, None]).all(axis=0))
        return voxels[:, inside], inside

    def measures(self, geometry: Geometry) -> tuple[np.ndarray, Dips | None]:
        """The masses of the exact voxels in g, and the dips. Both are worked out only once."""
        if not self._measures:
            dips = dips_in(geometry, self.cells, self.absorbers.absorption)
            self._measures.append((_masses_at(geometry, self.exact_voxels[0]), dips))
        return self._measures[0]

    def agrees_with(self, other: "Smoothing | None") -> bool:
        """Whether the two give their bins the same meaning."""
        return other is not None and (
            (self.cells, self.materials, self.blocks)
            == (other.cells, other.materials, other.blocks)
            and np.array_equal(self.exact, other.exact)
            and np.array_equal(self.scales, other.scales)
        )

    def recorded(self, scored: Array) -> Array:
        """The bins of a record, from those of a backend. Both may lie on a device."""
        xp, count = namespace_of(scored), self.moments
        recorded = xp.empty(self.recorded_bins)
        fields, exact = self.split(recorded)
        first_exact = len(scored) - exact.size
        exact[...] = scored[first_exact:].reshape(exact.shape)
        x, y, z = np.ix_(*(np.diff(cells.edges) for cells in self.cells))
        moments = scored[:first_exact].reshape(z.size, x.size, y.size, count, self.inner)
        moments = moments.transpose(3, 1, 2, 0, 4)
        fields[:count] = moments / xp.asarray(x * y * z)[..., None]
        fields[:count] = softened(fields[:count], self.cells, first_axis=1)
        blended = typical(fields[:count], self.cells, first_axis=1)
        for field, (first, second) in enumerate(self.pairs, start=count):
            fields[field] = blended[first] if first == second else blended[first] + blended[second]
        return recorded

    def split(self, recorded: Array) -> tuple[Array, Array]:
        """Views of a record's bins: [field][x, y, z][inner], and [exact voxel][inner]."""
        first_exact = len(recorded) - len(self.exact) * self.blocks.size * self.inner
        return (
            recorded[:first_exact].reshape(-1, *self.shape, self.inner),
            recorded[first_exact:].reshape(len(self.exact) * self.blocks.size, self.inner),
        )

    def _bins_with(self, fields: int) -> int:
        return (fields * math.prod(self.shape) + len(self.exact) * self.blocks.size) * self.inner


def _masses_at(geometry: Geometry, voxels: np.ndarray) -> np.ndarray:
    """In g. A scan's masses are not worked out whole, since they would be its largest array."""
    if not voxels.size:
        return np.zeros(0)
    if geometry.interpolation == "trilinear":
        return bin_masses("voxels", geometry)[tuple(voxels)]
    media, place = geometry._media, tuple(voxels)
    has_map = media.density_map is not None
    density = geometry.density[place] if has_map else media.own_densities[media.labels[place]]
    masses = np.multiply(density, np.prod(geometry.voxel_size), dtype=float)
    if geometry.solids:
        cover = geometry._overlay.voxel_cover
        lower, upper = np.array([(span.start, span.stop) for span in cover.owners.window]).T[
            ..., None
        ]
        inside = ((voxels >= lower) & (voxels < upper)).all(axis=0)
        place = tuple(voxels[:, inside] - lower)
        masses[inside] *= cover.bare_fractions()[place]
        masses[inside] += cover.integral_of(solid_densities(geometry))[place]
    return masses
