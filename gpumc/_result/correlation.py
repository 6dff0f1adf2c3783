"""Errors that allow for the correlation between generations. docs/eigenvalue.md derives them.

The amplitude s of a slow mode follows s' = ρ s + η, with independent noise η. A batch's mean of s
is correlated with its neighbours', but its mean of η / (1 - ρ) is not, and the two differ only by a
sum that telescopes. So each bin is regressed on the slow amplitudes, and in the fitted part the one
mean replaces the other. That leaves nearly independent batches with the same long-run variance.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumc._model.eigenvalue import K
from gpumc._result.chain import Batch, Chain
from gpumc._result.fission_matrix import FissionMatrix
from gpumc._result.record import Record, TallyRecord
from gpumc.statistics import BatchAccumulator

_BATCHES_PER_MODE, _MOST_MODES = 4, 16
_FEWEST_JOINED = 10  # Batches are never joined into fewer than this.
_NEGLIGIBLE = 0.04  # A mode is left alone if batches miss less than this part of its variance.
_FEWEST_TO_BLEND = 8
_ROUNDING = float(np.finfo(np.float32).eps)  # No k is known better than its cross sections.
_SLAB_BINS = 1 << 16


class Estimates(NamedTuple):
    """The record of an eigenvalue run as its result shows it, and the analyses behind that."""

    record: Record
    analyses: list["ChainAnalysis"]


class ChainAnalysis:
    """The batches of one chain, joined where that helps, and freed of their slow modes."""

    def __init__(self, chain: Chain) -> None:
        modes = FissionMatrix(chain).modes(_MOST_MODES + 1)
        self.chain = chain.copy()
        self.chain.dominance_ratio = float(modes.ratios.max(initial=0))
        lengths = np.array([batch.generations for batch in chain.batches])
        # `missed` is the part of the variance that is missed of the slowest mode that is left in.
        _, cuts, count, self.missed = min(_choices(lengths, modes.ratios), key=lambda each: each[0])
        self.batches = [Batch.joined(chain.batches[a:b]) for a, b in itertools.pairwise(cuts)]
        self.lengths = np.array([batch.generations for batch in self.batches])
        self.ratio_left_in = float(modes.ratios[count:].max(initial=0))
        self._ratios, weights = modes.ratios[:count], modes.weights[:count].T

        # This takes the weighted mean from a column of batches, and gives each the same variance.
        shares, size = self.lengths / self.lengths.sum(), len(self.batches)
        self._centring = np.sqrt(self.lengths)[:, None] * (np.eye(size) - shares)
        amplitudes = np.array([batch.mean_source for batch in self.batches]) @ weights
        changes = np.array([b.next_source - b.first_source for b in self.batches]) @ weights
        telescoping = changes / self.lengths[:, None] * (1 / (1 - self._ratios) - 0.5)
        self._start = self.batches[0].first_source @ weights - shares @ amplitudes
        self._noise = self._centring @ (amplitudes + telescoping)
        regressors = self._centring @ amplitudes
        fit = np.linalg.pinv(regressors, 1e-9)
        self._replacing = np.eye(size) + self._centring @ telescoping @ fit
        self._residual = np.eye(size) - regressors @ fit
        self._freedom = size - 1 - count
        # The fit is itself noisy. This is what that adds, in units of a bin's own variance.
        self._inflation = (self._replacing**2).sum() - size

    def variance(self, scores: np.ndarray) -> np.ndarray:
        """The variance of the mean of scores [batch][bin], times the number of histories."""
        deviations = self._centring @ (scores - scores[0].astype(float))
        own = ((self._residual @ deviations) ** 2).sum(axis=0) / self._freedom
        squares = ((self._replacing @ deviations) ** 2).sum(axis=0) - self._inflation * own
        squares = np.maximum(squares, (deviations**2).sum(axis=0))
        return squares * self.chain.particles / (len(scores) - 1)

    def variances(self, name: str) -> np.ndarray:
        """Of each of a tally's bins, and last of their sum."""
        if name == K:
            k, freedom = self.k_by_batch()
            return np.repeat(self.variance(k[:, None]) * (len(k) - 1) / freedom, 2)
        rows = [batch.scores[name] for batch in self.batches]
        slabs = (slice(start, start + _SLAB_BINS) for start in range(0, len(rows[0]), _SLAB_BINS))
        by_slab = [self.variance(np.array([row[bins] for row in rows])) for bins in slabs]
        return np.concatenate([*by_slab, self.variance(self.sums(name)[:, None])])

    def sums(self, name: str) -> np.ndarray:
        """By batch, a history's mean score over all the bins of a tally."""
        if name == K:
            return self.k_by_batch()[0]
        return np.array([batch.scores[name].sum(dtype=float) for batch in self.batches])

    def k_by_batch(self) -> tuple[np.ndarray, int]:
        """The blend of the two estimators with the least variance, and its degrees of freedom.

        See Urbatsch, Forster, Prael and Beckman, LA-12658 (1995).
        """
        by_generation = np.array(self.chain.k[self.chain.inactive :][: self.lengths.sum()])
        starts = np.cumsum(self.lengths) - self.lengths
        absorption = np.add.reduceat(by_generation, starts) / self.lengths
        if len(absorption) < _FEWEST_TO_BLEND:
            return absorption, len(absorption) - 1
        difference = np.array([batch.scores[K][0] for batch in self.batches]) - absorption
        spread = self._centring @ difference
        # The ridge matters where the two agree to rounding, as in a pure absorber.
        ridge = self.lengths.sum() * (_ROUNDING * absorption.mean()) ** 2
        share = -(spread @ self._centring @ absorption) / (spread @ spread + ridge)
        # The fit takes one degree of freedom, and the noise of the share costs about one more.
        return absorption + np.clip(share, 0, 1) * difference, len(absorption) - 3

    def start_offset(self) -> float:
        """How far the first active source lay from the mean, in standard deviations."""
        if not len(self._ratios) or len(self.batches) < _FEWEST_JOINED:
            return 0.0
        long_run = (self._noise**2).sum(axis=0) / (len(self.batches) - 1)
        spread = np.sqrt(long_run * (1 - self._ratios) / (1 + self._ratios))
        return float((abs(self._start) / np.maximum(spread, np.finfo(float).tiny)).max())


def _choices(lengths: np.ndarray, ratios: np.ndarray) -> Iterator[tuple[float, list, int, float]]:
    """Ways to join the batches: a cost, the cuts, the number of modes to fit, and what is missed.

    The cost is roughly the relative error of a 95 % interval. Half of a bin's variance is taken to
    lie in the slowest mode that is not fitted, and few degrees of freedom widen the interval.
    """
    ends = np.append(0, np.cumsum(lengths))
    joined = range(len(lengths) // 2, _FEWEST_JOINED - 1, -1)
    evenly = (abs(ends[:, None] - np.linspace(0, ends[-1], n + 1)).argmin(axis=0) for n in joined)
    for cuts in [list(range(len(ends))), *(np.unique(each).tolist() for each in evenly)]:
        length = np.diff(ends[cuts])[:, None]
        missed = (2 * ratios * (1 - ratios**length) / (length * (1 - ratios**2))).mean(axis=0)
        count = min(
            int((missed > _NEGLIGIBLE).sum()), len(length) // _BATCHES_PER_MODE, _MOST_MODES
        )
        left = float(missed[count:].max(initial=0))
        yield left / 4 + 1.2 / max(len(length) - 1 - count, 1), cuts, count, left


def estimates_of(record: Record) -> Estimates:
    """Work out a record's batches, errors and k from its chains. It must be in host memory."""
    analyses = [ChainAnalysis(chain) for chain in record.chains if chain.batches]
    sizes = [int(n) * each.chain.particles for each in analyses for n in each.lengths]
    seconds = []
    for each in analyses:  # The inactive generations are shared out among the batches.
        overhead = each.chain.inactive_seconds / each.chain.active
        seconds += [batch.seconds + overhead * batch.generations for batch in each.batches]
    # A chain of one batch is taken to vary as the others do.
    judged = [each for each in analyses if len(each.batches) > 1]
    histories = [each.chain.active * each.chain.particles for each in judged]

    tallies = {}
    for name, tally in record.tallies.items():
        pairs = zip(histories, judged, strict=True)
        variance = sum(count * each.variances(name) for count, each in pairs) / sum(histories)
        mean, sums = tally.batches.mean, np.concatenate([each.sums(name) for each in analyses])
        if name == K:
            mean = np.array([np.average(sums, weights=sizes)])
            variance = variance + sum(sizes) * (_ROUNDING * mean) ** 2
        m2 = np.asarray(variance) * (len(sizes) - 1)
        state = BatchAccumulator(sum(sizes), len(sizes), mean, m2[:-1])
        tallies[name] = TallyRecord(state, None, _totals(sums, np.array(sizes), m2[-1]))
    chains = [each.chain for each in analyses]
    return Estimates(Record(tallies, record.counters, sizes, seconds, chains), analyses)


def _totals(sums: np.ndarray, sizes: np.ndarray, m2: float) -> list[float]:
    """Each batch's total, moved from the mean so far that their plain spread gives this `m2`."""
    deviations = sums - (mean := np.average(sums, weights=sizes))
    plain = sizes @ deviations**2
    return ((mean + deviations * (np.sqrt(m2 / plain) if plain else 1)) * sizes).tolist()
