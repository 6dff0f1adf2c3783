"""Where each tally's bins lie in the one array that a backend adds scores to.

The array starts with the sums of a batch. The smallest tallies come first, since backends keep the
first bins in their fastest memory. Then each history of a job has a row of bins, for the tallies
with single-history statistics.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_BINS
from gpumc._model.axes import axes_of
from gpumc._model.electron_mode import moves_electrons
from gpumc._model.geometry import Geometry
from gpumc._model.problem import Problem
from gpumc._model.regions import Regions
from gpumc._model.tally import PER_MASS, Mesh, Points, Tally
from gpumc._tables.bricks import ALIGNED_BINS, Bricks, bricks_of
from gpumc._tables.departures import is_biased
from gpumc._tables.smooth.smoothing import Smoothing
from gpumc._tables.smooth.tallies import shared_labels, tallies_at_sites

_HISTORY_BINS_AT_ONCE, _HISTORIES_AT_ONCE = 1 << 22, 1 << 20
# Tallies of so few bins keep the moments of single histories unasked, where a heavy tail can occur.
# Each bin costs a history about 10 ns, which is little beside biasing, or a ray to each point.
_MOST_WATCHED_BINS, _MOST_WATCHED_POINT_BINS = 32, 128


@dataclass(frozen=True, eq=False)
class ScoreBlock:
    """Bins that a backend scores. Several of the problem's tallies may read one block."""

    tally: Tally
    size: int
    start: int = 0  # The first bin, counted in the whole array or within a history's row.
    bricks: Bricks | None = None  # If its voxels are in bricks, `size` includes their padding.
    smoothing: Smoothing | None = None

    @property
    def per_history(self) -> bool:
        return self.tally.statistics == "history"

    @property
    def bins(self) -> slice:
        return slice(self.start, self.start + self.size)


@dataclass(frozen=True, eq=False)
class TallyView:
    """How one of the problem's tallies comes from a block."""

    block: ScoreBlock
    size: int
    # The flat labels by which the block's voxels are summed into regions.
    regions: np.ndarray | None = None
    # The edges of pulse height in keV. The block then holds each history's deposits.
    pulse_edges: np.ndarray | None = None
    # Labels from `size` on mark shared voxels. Each pair is a region and a label that counts in it.
    members: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def is_reduced(self) -> bool:
        """Whether the tally's bins are combinations of the block's."""
        return self.regions is not None or bool(self.members or self.block.smoothing)


@dataclass(frozen=True, eq=False)
class Layout:
    blocks: tuple[ScoreBlock, ...]
    views: dict[str, TallyView]
    batch_bins: int
    history_bins: int

    @property
    def max_histories(self) -> int:
        """The most histories that one job may have, so that their rows fit the array."""
        if not self.history_bins:
            return 1 << 30
        room = min(_HISTORY_BINS_AT_ONCE, MAX_BINS - self.batch_bins)
        return max(min(room // self.history_bins, _HISTORIES_AT_ONCE), 1)

    @property
    def size(self) -> int:
        return self.batch_bins + self.history_bins * self.max_histories


def lay_out(problem: Problem, smoothings: Mapping[str, Smoothing]) -> Layout:
    geometry = problem.geometry
    scored = {name: _as_scored(tally, problem) for name, tally in problem.tallies.items()}
    scored |= {name: scored[name].replace(statistics="history") for name in _watched(problem)}
    regions = {
        name: tally.over.regions
        for name, tally in problem.tallies.items()
        if isinstance(tally.over, Regions)
    }
    for name, tally in scored.items():
        # A tally over materials is a sum over voxels. If the voxels are scored anyway, it is
        # derived from them.
        if tally.over == "materials" and not (
            tally._has_axes or geometry.surround or geometry.solids
        ):
            by_voxel = tally.replace(over="voxels")
            if tally.statistics == "batch" and by_voxel in scored.values():
                scored[name], regions[name] = by_voxel, geometry.material_indices

    at_sites = tallies_at_sites(problem, scored)
    scored |= at_sites
    regions = {name: labels for name, labels in regions.items() if name not in at_sites}

    def smoothing_of(tally: Tally) -> Smoothing | None:
        return next((plan for name, plan in smoothings.items() if scored[name] == tally), None)

    def size_of(tally: Tally) -> int:
        if plan := smoothing_of(tally):
            return plan.recorded_bins
        return math.prod(axis.size for axis in axes_of(tally, geometry))

    blocks: list[ScoreBlock] = []
    used = {"batch": 0, "history": 0}
    for tally in sorted(scored.values(), key=size_of):
        if all(block.tally != tally for block in blocks):
            start, plan = used[tally.statistics], smoothing_of(tally)
            size = plan.scored_bins if plan else size_of(tally) + shared_labels(tally)
            blocks.append(_block_of(tally, size, start, geometry, plan))
            used[tally.statistics] = blocks[-1].bins.stop
    views = {
        name: TallyView(
            next(block for block in blocks if block.tally == scored[name]),
            size_of(tally),
            _as_stored(regions[name], geometry) if name in regions else None,
            tally.energy if tally.score == "pulse_height" else None,
            tally.over._members
            if isinstance(tally.over, Regions) and tally.over.overlaps
            else None,
        )
        for name, tally in problem.tallies.items()
    }
    return Layout(tuple(blocks), views, used["batch"], used["history"])


def _block_of(
    tally: Tally, size: int, start: int, geometry: Geometry, smoothing: Smoothing | None
) -> ScoreBlock:
    bricks = bricks_of(geometry.shape, size // math.prod(geometry.shape))
    if tally.over != "voxels" or bricks is None or smoothing:
        return ScoreBlock(tally, size, start, smoothing=smoothing)
    start += -start % ALIGNED_BINS
    if start + bricks.size > MAX_BINS:
        raise InputError(
            f"the tallies take {start + bricks.size:,} bins; the limit is {MAX_BINS:,}"
        )
    return ScoreBlock(tally, bricks.size, start, bricks)


def _as_stored(labels: np.ndarray, geometry: Geometry) -> np.ndarray:
    flat, bricks = labels.astype(np.uint16).reshape(-1), bricks_of(geometry.shape)
    return bricks.arrange(flat) if bricks else flat


def _watched(problem: Problem) -> Iterator[str]:
    """The small tallies of a biased run, and point detectors. A target has the first claim."""
    target = problem.bias.target if problem.bias else None
    used = 0
    for name, tally in sorted(problem.tallies.items(), key=lambda item: item[0] != target):
        has_points = isinstance(tally.over, Points)
        size = math.prod(axis.size for axis in axes_of(tally, problem.geometry))
        fits = used + size <= (_MOST_WATCHED_POINT_BINS if has_points else _MOST_WATCHED_BINS)
        if (
            fits
            and not tally.smooth
            and (has_points or is_biased(problem))
            and not isinstance(tally.over, Regions)
        ):
            used += size
            yield name


def _as_scored(tally: Tally, problem: Problem) -> Tally:
    """The tally whose raw sums give this one. Dose is energy, later divided by mass."""
    over, geometry = tally.over, problem.geometry
    if tally.smooth:
        return tally
    if isinstance(over, Regions) or over == Mesh(geometry.shape, geometry.lower, geometry.upper):
        tally = tally.replace(over="voxels")
    if tally.score == "pulse_height":
        return Tally("energy", tally.over, estimator="collision", statistics="history")
    if tally.score in ("energy", *PER_MASS):
        by_track = tally.score == "kerma" or (tally._by_track and not moves_electrons(problem))
        return tally.replace(score="energy", estimator="track" if by_track else "collision")
    return tally
