"""One tally's result, per source particle."""

import numpy as np

from gpumc._errors import InputError
from gpumc._model.axes import Axis, axes_of
from gpumc._model.measures import bin_masses, bin_volumes
from gpumc._model.problem import Problem
from gpumc._model.tally import UNITS, Points, Tally
from gpumc._run.record import Record
from gpumc.statistics import Convergence, Estimate, HistoryAccumulator, check_convergence

GRAY_PER_KEV_PER_GRAM = 1.602176634e-13


class TallyResult(Estimate):
    """`mean` ± `std_error` in `units`, as arrays along `axes`."""

    def __init__(self, name: str, problem: Problem, record: Record) -> None:
        self.name = name
        self.tally: Tally = problem.tallies[name]
        self.axes: tuple[Axis, ...] = axes_of(self.tally, problem.geometry)
        self.units = UNITS[self.tally.score]
        self._problem, self._record = problem, record
        raw = record.tallies[name]
        state = raw.histories or raw.batches
        samples = state.histories if raw.histories else raw.batches.batches
        factor = self._factor()
        error = np.sqrt(self._shaped(state.m2))
        error *= factor
        error *= (state.histories * (samples - 1)) ** -0.5 if samples > 1 else np.nan
        super().__init__(
            self._shaped(state.mean) * factor,
            error,
            degrees_of_freedom=samples - 1,
            seconds=sum(record.batch_seconds),
            reliable_below=0.05 if isinstance(self.tally.over, Points) else 0.1,
        )

    @property
    def moments(self) -> HistoryAccumulator:
        """Of single histories' scores: variance, skewness, kurtosis, variance of the variance."""
        raw = self._record.tallies[self.name].histories
        if raw is None:
            raise InputError(f'tally {self.name!r} needs statistics = "history" for its moments')
        factor = self._factor()
        powers = zip((raw.mean, raw.m2, raw.m3, raw.m4, raw.largest), (1, 2, 3, 4, 1), strict=True)
        mean, m2, m3, m4, largest = (self._shaped(array) * factor**n for array, n in powers)
        return HistoryAccumulator(raw.histories, mean, m2, m3, m4, largest, raw.analog)

    @property
    def convergence(self) -> Convergence:
        """How the sum of all scores settled, batch by batch, before division by volume or mass."""
        record = self._record
        return check_convergence(
            np.array(record.tallies[self.name].totals),
            record.batch_histories,
            record.batch_seconds,
            reliable_below=self.reliable_below,
        )

    def _shaped(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape([axis.size for axis in self.axes])

    def _factor(self) -> np.ndarray:
        """From raw sums to `units`. A bin with no mass or no volume holds zero."""
        score, over = self.tally.score, self.tally.over
        unit = GRAY_PER_KEV_PER_GRAM if self.units == "Gy" else 1.0
        if isinstance(over, Points) or score not in ("dose", "flux", "air_kerma"):
            return np.array(unit)
        measure = bin_masses if score == "dose" else bin_volumes
        sizes = np.asarray(measure(over, self._problem.geometry), float)
        np.divide(unit, sizes, out=sizes, where=sizes > 0)
        return sizes.reshape(sizes.shape + (1,) * (len(self.axes) - sizes.ndim))
