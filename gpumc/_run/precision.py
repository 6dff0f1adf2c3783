"""A goal for the relative error, and its measurement after each batch."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gpumc._base.arguments import positive_number
from gpumc._base.errors import InputError
from gpumc._base.types import Index
from gpumc._base.xp import Array, Namespace
from gpumc._model.axes import axes_of
from gpumc._model.base import nearest
from gpumc._model.measures import bin_divisors
from gpumc._model.problem import Problem
from gpumc._result.record import Record
from gpumc._result.verdict import verdict_on
from gpumc._run.smooth_precision import SmoothJudge
from gpumc.statistics import HistoryAccumulator

FEWEST_BATCHES = 10  # an error from fewer is too often small by luck

_SLAB_BINS = 1 << 20


@dataclass(frozen=True, eq=False)
class Precision:
    """A goal for the relative error of a tally, at which a run stops.

    An empty bin never meets the goal, so leave out any bins that no particle can reach.

    Parameters
    ----------
    rel_error : float
        The relative standard error to reach, such as 0.01 for 1 %.
    tally : str, optional
        The name of the tally. The default is the biasing's target, or the problem's only tally.
    above : float, default 0
        Judge only the bins with at least this fraction of the largest value among `bins`.
    bins : NumPy index or mask, optional
        The bins to judge. The default is all.
    average : bool, default False
        Whether to judge the root mean square of the bins' relative errors, instead of the worst.

    Examples
    --------
    >>> cube = gpumc.Geometry((2, 2, 2), (-5, -5, -5), (5, 5, 5), gpumc.Material(1.0, "H2O"))
    >>> source = gpumc.Source((0, 0, 0), energy=60)
    >>> problem = gpumc.Problem(cube, source, gpumc.Tally("dose", "voxels"))
    >>> gpumc.run(problem, precision=gpumc.Precision(0.05, above=0.5), seed=1).stopped_by
    'precision'
    """

    rel_error: float
    tally: str | None = None
    _: KW_ONLY
    above: float = 0.0
    bins: Index | None = None
    average: bool = False

    def __post_init__(self) -> None:
        if positive_number(self.rel_error, "precision") >= 1:
            raise InputError(
                f"precision is a relative error below 1, such as 0.01 for 1 %; got {self.rel_error}"
            )
        if positive_number(self.above, "precision: above", or_zero=True) > 1:
            raise InputError(
                f"precision: above is a share of the largest bin, from 0 to 1; got {self.above}"
            )


class PrecisionMonitor:
    """Measures a record against a goal, on the device that holds the record."""

    def __init__(self, goal: Precision, problem: Problem, xp: Namespace) -> None:
        self.goal, self.tally = goal, _tally_name(goal, problem)
        self._problem, self._xp = problem, xp
        tally = problem.tallies[self.tally]
        shape = tuple(axis.size for axis in axes_of(tally, problem.geometry))
        chosen = _chosen_bins(goal.bins, shape, self.tally)
        self._smooth = None
        if tally.smooth:
            terms = goal.rel_error, goal.above, goal.average
            self._smooth = SmoothJudge(problem.geometry, chosen, *terms)
            return
        self._chosen = xp.asarray(chosen.reshape(-1))
        # From raw sums to values, but for a constant; a bin with no mass holds zero.
        self._weights = None
        if (sizes := bin_divisors(tally, problem.geometry)).ndim:
            np.divide(sizes.max(), sizes, out=sizes, where=sizes > 0)
            weights = sizes.reshape(sizes.shape + (1,) * (len(shape) - sizes.ndim))
            self._weights = xp.asarray(np.broadcast_to(weights, shape).reshape(-1))

    def is_earned(self, record: Record) -> bool:
        """Whether the goal is met beyond doubt.

        A run that has met too few large scores has a low mean and a low error together, so the
        first error under the goal would pick out low runs. The error's upper limit must meet it.
        """
        return (
            len(record.batch_histories) >= FEWEST_BATCHES
            and self.rel_error(record, upper_limit=True) <= self.goal.rel_error
            and not verdict_on(self._problem, record, self.tally).suspicions
        )

    def rel_error(self, record: Record, upper_limit: bool = False) -> float:
        """Infinite while a judged bin is empty.

        The upper limit lies two of its standard deviations higher, where moments tell those.
        """
        tally = record.tallies[self.tally]
        state = tally.histories or tally.batches
        samples = state.histories if tally.histories else tally.batches.batches
        if samples < 2:
            return math.inf
        if self._smooth:
            return self._smooth.rel_error(tally)
        floor = 0.0
        if self.goal.above:
            floor = self.goal.above * max(float(part.max()) for _, part in self._values(state.mean))
        worst = total = count = 0.0
        for bins, values in self._values(state.mean):
            judged = self._chosen[bins] & (values >= floor)
            if (judged & (values == 0)).any():
                return math.inf
            mean = self._xp.where(judged, state.mean[bins], 1.0)
            squares = self._xp.where(judged, state.m2[bins], 0.0) / mean / mean
            if upper_limit and tally.histories:
                squares *= 1 + 2 * self._relative_spread(tally.histories)[bins]
            worst = max(worst, float(squares.max()))
            total += float(squares.sum())
            count += int(judged.sum())
        square = total / count if self.goal.average else worst
        return math.sqrt(square / (state.histories * (samples - 1)))

    def _relative_spread(self, moments: HistoryAccumulator) -> Array:
        """The relative standard deviation of each bin's variance."""
        xp, variance_of_variance = self._xp, moments.variance_of_variance
        return xp.sqrt(xp.where(variance_of_variance > 0, variance_of_variance, 0.0))

    def _values(self, mean: Array) -> Iterator[tuple[slice, Array]]:
        for start in range(0, len(mean), _SLAB_BINS):
            bins = slice(start, start + _SLAB_BINS)
            values = abs(mean[bins]) * self._chosen[bins]
            yield bins, values if self._weights is None else values * self._weights[bins]


def _tally_name(goal: Precision, problem: Problem) -> str:
    name = getattr(problem.bias, "target", None) if goal.tally is None else goal.tally
    if name is None and len(problem.tallies) == 1:
        return next(iter(problem.tallies))
    if name is None:
        names = ", ".join(map(repr, problem.tallies))
        raise InputError(f"precision: name the tally that it is about, one of {names}")
    if not isinstance(name, str) or name not in problem.tallies:
        raise InputError(f"precision: no tally {name!r}; {nearest(str(name), problem.tallies)}")
    return name


def _chosen_bins(index: Any, shape: tuple[int, ...], tally: str) -> np.ndarray:
    chosen = np.zeros(shape, bool)
    try:
        chosen[... if index is None else index] = True
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"precision: bins does not fit tally {tally!r}, of shape {shape}: {error}"
        ) from None
    if not chosen.any():
        raise InputError(f"precision: bins chooses no bin of tally {tally!r}")
    return chosen
