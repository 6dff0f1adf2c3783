"""The dip of the fluence within a small absorber, such as a rib, which the cells would fill in.

To first order, absorption μ(r) lowers an isotropic fluence by the factor exp(-ψ), where ψ is μ
convolved with 1 / (4π r²). The cells have measured ψ as far as they resolve it. Only the rest,
which is finer than a cell, is taken from this model.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumc._model.geometry import Geometry
from gpumc._tables.smooth.cells import Cells, pitches_of, softened

_FINER = 3  # ψ is worked out on cells this many times finer, or on the voxels.
# 1 / (4π r²) is √(π/2) times the integral of Gaussians over their width σ. These are the ends of
# the steps in σ, in cells. Wider Gaussians are smooth over a cell, and add nothing.
_WIDTHS = 0.0, 0.1, 0.25, 0.6, 1.5
_TAIL = 3.5  # A Gaussian is cut off at this many σ.
_SHARP = 1e-6  # A Gaussian of this width, in voxels, does not blur.


class Dips(NamedTuple):
    """ψ [x, y, z] on the fine cells, and as the tally's own cells would measure it."""

    fine_cells: list[Cells]
    fine: np.ndarray
    coarse: np.ndarray


def dips_in(geometry: Geometry, cells: Sequence[Cells], absorption: np.ndarray) -> Dips | None:
    """`absorption` is by material, in cm²/g. There are no dips if the cells are the voxels."""
    size = geometry.voxel_size
    if not (side := pitches_of(cells, size).max()):
        return None
    sides = np.minimum(side / _FINER, size * [each.pitch for each in cells])
    fine = list(map(Cells.across, geometry.shape, size, sides))
    edges = [each.edges for each in fine]
    per_cm = _mean_absorption(geometry, edges, absorption)
    dips = np.zeros_like(per_cm)
    for low, high in itertools.pairwise(np.multiply(_WIDTHS, side).tolist()):
        blurs = map(_averaging, edges, edges, (low + high) / 2 / size)
        dips += (np.pi / 2) ** 0.5 * (high - low) * _along_axes(blurs, per_cm)
    means = map(_averaging, [each.edges for each in cells], edges)
    return Dips(fine, dips, softened(np.ascontiguousarray(_along_axes(means, dips)), cells))


def _mean_absorption(
    geometry: Geometry, edges: Sequence[np.ndarray], by_material: np.ndarray
) -> np.ndarray:
    """In 1/cm, between the edges. The voxels are read a plane at a time."""
    media = geometry._media
    scale = media.own_densities if media.density_map is None else 1
    by_material = (by_material * scale).astype(np.float32)
    x, y, z = map(_averaging, edges, (np.arange(count + 1.0) for count in geometry.shape))
    planes = np.empty((x.shape[1], y.shape[0], z.shape[0]), np.float32)
    for index, labels in enumerate(media.labels):
        plane = by_material.take(labels)
        if media.density_map is not None:
            plane *= media.density_map[index]
        planes[index] = _along_axes([y, z], plane)
    return (x @ planes.reshape(len(planes), -1)).reshape(-1, *planes.shape[1:])


def _averaging(edges: np.ndarray, source_edges: np.ndarray, width: float = _SHARP) -> Any:
    """The sparse matrix that blurs bins by a Gaussian, and takes their means over other bins.

    The outer source bins go on for ever.
    """
    from scipy.sparse import csr_array
    from scipy.special import ndtr

    last = len(source_edges) - 1
    first = np.maximum(np.searchsorted(source_edges, edges[:-1] - _TAIL * width) - 1, 0)
    stop = np.minimum(np.searchsorted(source_edges, edges[1:] + _TAIL * width), last)
    window = np.minimum(first[:, None] + np.arange((stop - first).max() + 1), last)

    def integral(ends: np.ndarray) -> np.ndarray:
        gaps = (source_edges[window] - ends[:, None]) / width
        return width * (
            gaps * ndtr(gaps) + np.exp(-np.minimum(gaps**2, 99) / 2) / np.sqrt(2 * np.pi)
        )

    below = (integral(edges[:-1]) - integral(edges[1:])) / np.diff(edges)[:, None]
    below[:, 0], below[window >= stop[:, None]] = 0, 1
    shares = np.diff(below, axis=1).astype(np.float32)
    rows, places = np.nonzero(shares > 0)
    entries = shares[rows, places], (rows, window[rows, places])
    return csr_array(entries, shape=(len(edges) - 1, last))


def _along_axes(matrices: Iterable[Any], values: np.ndarray) -> np.ndarray:
    """Apply one matrix along each axis."""
    for matrix in matrices:
        product = matrix @ values.reshape(len(values), -1)
        values = np.moveaxis(product.reshape(-1, *values.shape[1:]), 0, -1)
    return values
