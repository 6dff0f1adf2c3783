"""What the plots of one tally share: its bins, the point looked at, and the scale."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpumc._base.arguments import finite_array
from gpumc._base.errors import InputError
from gpumc._base.types import VectorLike
from gpumc._model.densities import solid_densities
from gpumc._model.geometry import Geometry
from gpumc._model.tally import PROTECTION_SCORES
from gpumc._result.bins import Bins, centres_of, edges_of
from gpumc._result.tally_result import TallyResult
from gpumc._views.plots.planes import density_at, within
from gpumc._views.summary.tally import ADDITIVE_SCORES
from gpumc._views.summary.wording import AIR_BELOW, Shown, shown_as


@dataclass(frozen=True, eq=False)
class Subject:
    bins: Bins
    geometry: Geometry
    shown: Shown
    log: bool | None
    adds_up: bool  # Whether the values may be summed over space.
    hides_air: bool  # Whether air is left out of maps, and of the choice of scales.
    focus: dict[str, int]  # The bin of each spatial axis that slices and profiles pass through.
    isodose: tuple[float, ...] | None  # The levels of lines on maps; None asks for round ones.
    over: object = None  # the tally's own
    point: np.ndarray | None = None  # The user's place to slice a tally over solids.
    smooth: float | None = None  # The size of the cells of smooth dose, in cm.

    @property
    def label(self) -> str:
        return f"{self.shown.quantity}\n({self.shown.units})"

    def is_air(self, cut: Mapping[str, int]) -> np.ndarray:
        """Which cells have air at their centres, in the cut that fixes some of x, y and z."""
        space = self.bins.space
        shape = [axis.size for axis in space if axis.name not in cut]
        if not self.hides_air:
            return np.zeros(shape, bool)
        places = [np.atleast_1d(centres_of(a)[cut.get(a.name, slice(None))]) for a in space]
        density = density_at(self.geometry, places)
        if self.geometry.solids:
            solids = self.geometry.solid_at(np.stack(np.meshgrid(*places, indexing="ij"), axis=-1))
            density = np.where(solids < 0, density, solid_densities(self.geometry)[solids])
        return (density < AIR_BELOW).reshape(shape)


def subject_of(
    tally: TallyResult,
    at: VectorLike | None = None,
    log: bool | None = None,
    choices: Mapping[str, object] | None = None,
    isodose: VectorLike | None = None,
) -> Subject:
    bins, geometry = tally._bins.select(choices or {}), tally._problem.geometry
    hides_air = bool(
        tally.tally.score == "dose" and bins.names[:1] == ["x"] and _has_air_and_more(geometry)
    )
    if log is None and geometry._is_scan and tally.tally.score == "dose" and not bins.further:
        log = False
    point = within(geometry, at) if at is not None and bins.names[:1] == ["solid"] else None
    if at is None or point is not None:
        focus = _brightest(bins, geometry if hides_air else None)
    else:
        focus = _bin_at(bins, at)
    adds_up = tally.tally.score in ADDITIVE_SCORES
    shown = shown_as(tally)
    levels = None if shown.is_dose_rate or tally.tally.score in PROTECTION_SCORES else ()
    return Subject(
        bins,
        geometry,
        shown,
        log,
        adds_up,
        hides_air,
        focus,
        levels if isodose is None else _levels(isodose),
        tally.tally.over,
        point,
        tally.tally.smooth,
    )


def _levels(isodose: VectorLike) -> tuple[float, ...]:
    levels = finite_array(isodose, "isodose").ravel()
    if (levels <= 0).any():
        raise InputError("isodose must be positive levels, in the units of the plot")
    return tuple(levels.tolist())


def _has_air_and_more(geometry: Geometry) -> bool:
    density = geometry.density
    return bool(density.min() < AIR_BELOW <= density.max())


def _bin_at(bins: Bins, at: VectorLike) -> dict[str, int]:
    axes = [axis for axis in bins.space if axis.labels is None]
    if not axes:
        raise InputError("at is for tallies over voxels, a mesh, a plane, shells or solids")
    focus = {}
    for axis, place in zip(axes, finite_array(at, "at", (len(axes),)), strict=True):
        edges = edges_of(axis)
        if not edges[0] <= place <= edges[-1]:
            raise InputError(
                f"at: {axis.name} = {place:g} lies outside the tally, "
                f"{edges[0]:g} to {edges[-1]:g} cm"
            )
        focus[axis.name] = int(np.searchsorted(edges[1:-1], place, side="right"))
    return focus


def _brightest(bins: Bins, weighted_by: Geometry | None) -> dict[str, int]:
    """For each axis, the middle one of the layers whose sum is at least half of the largest."""
    axes = [axis for axis in bins.space if axis.labels is None]
    if not axes:
        return {}
    centres = [centres_of(axis) for axis in axes]
    sums = [np.zeros(axis.size) for axis in axes]
    step = max(axes[0].size // 64, 1)
    for start in range(0, axes[0].size, step):
        slab = slice(start, start + step)
        weights = abs(bins.mean[slab]).sum(axis=tuple(range(len(axes), len(bins.axes))))
        if weighted_by is not None:
            weights *= np.nan_to_num(density_at(weighted_by, [centres[0][slab], *centres[1:]]))
        for kept, total in enumerate([sums[0][slab], *sums[1:]]):
            total += weights.sum(axis=tuple(set(range(len(axes))) - {kept}))
    bright = (np.flatnonzero(total >= total.max() / 2) for total in sums)
    return {a.name: int(layers[len(layers) // 2]) for a, layers in zip(axes, bright, strict=True)}


def strongest(bins: Bins, count: int) -> list[tuple[int, ...]]:
    """The indices, along all axes but the first, of the `count` largest curves, in index order."""
    sizes = abs(bins.mean).sum(axis=0)
    chosen = np.sort(np.argsort(-np.ravel(sizes), kind="stable")[:count])
    return [tuple(map(int, np.unravel_index(index, np.shape(sizes)))) for index in chosen]
