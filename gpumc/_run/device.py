"""One problem on one device: runs ranges of histories, and folds them into a record."""

import dataclasses
import math

import numpy as np

from gpumc._backends.interface import Backend, Poll, has_failed
from gpumc._base.errors import TransportError
from gpumc._base.xp import Array, Namespace, to_host
from gpumc._kernel.abi import Counter, Job
from gpumc._prepare.build import Tables
from gpumc._result.record import OpenBatch, Record, Scores, TallyRecord, moved, no_counts
from gpumc._run.slots import Slots
from gpumc._tables.layout import ScoreBlock, TallyView
from gpumc.statistics import BatchAccumulator, HistoryAccumulator

MAX_STEPS = 2_000_000

_LARGEST_JOB = 1 << 30
_ADDED_AT_ONCE = 1 << 22
_EDGE_ROUNDING = 1 + 1e-6  # A history's deposits add up to its energy only to within this factor.


def empty_record(tables: Tables, xp: Namespace) -> Record:
    return Record(
        {
            name: TallyRecord(
                BatchAccumulator(0, 0, xp.zeros(view.size), xp.zeros(view.size)),
                HistoryAccumulator(analog=tables.is_analog) if _has_moments(view) else None,
                smoothing=view.block.smoothing,
            )
            for name, view in tables.layout.views.items()
        }
    )


def _has_moments(view: TallyView) -> bool:
    return view.block.per_history and view.pulse_edges is None


class DeviceRun:
    """The scores of a run on one device, which accumulate until they are folded or cleared.

    Use it within `backend.activated()`. After an exception its scores are invalid.
    """

    def __init__(
        self, tables: Tables, backend: Backend, seed: int, max_steps: int = MAX_STEPS
    ) -> None:
        self.backend = backend
        self._layout, self._xp = tables.layout, backend.xp
        self._job = Job(seed=seed, max_steps=max_steps)
        self._is_analog = tables.is_analog
        self._transport = backend.start(tables)
        self._largest_job = _LARGEST_JOB
        if row := tables.layout.history_bins:
            self._largest_job = (len(self._transport.sums) - tables.layout.batch_bins) // row
        views = tables.layout.views
        self._regions = {
            name: self._xp.asarray(view.regions)
            for name, view in views.items()
            if view.regions is not None
        }
        # If a tally is a whole block unchanged, the block keeps its sums, and any other tally of
        # that block is derived from them at the fold. The remaining tallies get sums of their own.
        self._kept: dict[ScoreBlock, str] = {}
        for name, view in views.items():
            if not view.block.per_history and not view.is_reduced:
                self._kept.setdefault(view.block, name)
        self._derived = {n: each for n, each in views.items() if each.block not in self._kept}
        self._summed = {name: each.block for name, each in self._derived.items() if each.is_reduced}
        sums = {name: self._transport.sums[block.bins] for block, name in self._kept.items()}
        sums |= {name: self._xp.zeros(view.size) for name, view in self._derived.items()}
        self._scores = Scores(sums, self._no_moments())
        # The sums of these tallies stay in bricks until they are folded or saved.
        self._bricks = {
            name: view.block.bricks
            for name, view in views.items()
            if view.block.bricks and view.regions is None and not view.block.per_history
        }

    def close(self) -> None:
        self._transport.close()

    def run(
        self, first: int, count: int, max_cut_off: int, poll: Poll, slots: Slots | None = None
    ) -> np.ndarray:
        """Add the scores of the histories [first, first + count), and return their counters."""
        counters, stop = no_counts(), first + count
        while first < stop:
            size = min(stop - first, self._largest_job, (1 << 32) - first % (1 << 32))
            job = self._job.over(first, size)
            if slots:
                births, sites = slots.part(count - (stop - first), size)
                job = dataclasses.replace(job, births=births, sites=sites)
            counters += self._transport.run(job, max_cut_off - int(counters[Counter.CUT_OFF]), poll)
            self.require_sound(counters, max_cut_off)
            if self._layout.history_bins:
                self._reduce_histories(size)
            first += size
            poll()
        return counters

    def run_for_lead(
        self, first: int, count: int, max_cut_off: int, poll: Poll, sent: Slots | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """As `run`, for a bank on another device. Any sites come back too, in host memory."""
        slots = sent.received(self._xp, count) if sent else None
        counters = self.run(first, count, max_cut_off, poll, slots)
        return counters, to_host(slots.sites) if slots else None

    def require_sound(self, counters: np.ndarray, max_cut_off: int) -> None:
        if counters[Counter.OVERFLOWS]:
            raise TransportError(
                "the population of one history runs away: the system is critical or "
                "supercritical, or splitting is too eager. A critical system has no answer for a "
                "fixed source: add the table [eigenvalue] to find its k and its fission source"
            )
        if has_failed(counters, max_cut_off):
            raise TransportError(
                f"histories are endless: they fly for ever between reflective faces, or pass "
                f"{self._job.max_steps:,} steps. Open a face or add absorption; if they are only "
                "long, raise max_steps"
            )
        if counters[Counter.BOUND_VIOLATIONS]:
            raise TransportError("a cross section exceeded its majorant; please report this")

    def scores(self) -> Scores:
        """Bring the scores up to date, and return the arrays themselves rather than copies."""
        self._transport.collect()
        for name in self._summed:
            self._scores.sums[name] += self._derive(name)
        for block in set(self._summed.values()):
            self._transport.sums[block.bins] = 0
        return self._scores

    def scores_to_save(self) -> Scores:
        """The scores with their voxels in C order, as a checkpoint keeps them."""
        scores = self.scores()
        bricked = self._bricks.keys() & scores.sums.keys()
        plain = {name: self._bricks[name].restore(to_host(scores.sums[name])) for name in bricked}
        return Scores(scores.sums | plain, scores.moments)

    def absorb_saved(self, scores: Scores) -> None:
        bricked = self._bricks.keys() & scores.sums.keys()
        arranged = {name: self._bricks[name].arrange(scores.sums[name]) for name in bricked}
        self.absorb(Scores(scores.sums | arranged, scores.moments))

    def absorb(self, scores: Scores) -> None:
        """Add scores from other histories, which are given in host memory."""
        for name, sums in scores.sums.items():
            for start in range(0, len(sums), _ADDED_AT_ONCE):
                bins = slice(start, start + _ADDED_AT_ONCE)
                self._scores.sums[name][bins] += self._xp.asarray(sums[bins])
        for name, moments in scores.moments.items():
            self._scores.moments[name].merge(moved(moments, self._xp.asarray))

    def clear(self) -> None:
        """Clear the scores. Call `scores` first, which collects those of all threads."""
        for sums in self._scores.sums.values():
            sums[...] = 0
        self._scores.moments = self._no_moments()

    def discard(self) -> None:
        """Forget all that has been scored since the last fold."""
        self.scores()
        self.clear()

    def fold(self, batch: OpenBatch, record: Record) -> None:
        """Move the scores into the record as one batch. The caller records the batch's time."""
        scores = self.scores()
        # Folding clears the sums, so all that is derived from them comes first.
        derived = {name: self._derive(name) for name in record.tallies if name not in scores.sums}
        sums = scores.sums | derived
        for name, tally in record.tallies.items():
            state = tally.batches
            fraction = batch.histories / (state.histories + batch.histories)
            total = self._transport.fold(
                sums[name], state.mean, state.m2, batch.histories, fraction, self._bricks.get(name)
            )
            if not math.isfinite(total):
                raise TransportError(
                    f"tally {name!r} has a score beyond the range of a float: "
                    "the weights diverge, so bias less strongly"
                )
            state.histories += batch.histories
            state.batches += 1
            tally.totals.append(total)
            if tally.histories is not None:
                tally.histories.merge(scores.moments[name])
        scores.moments = self._no_moments()
        record.counters += batch.counters
        record.batch_histories.append(batch.histories)

    def _no_moments(self) -> dict[str, HistoryAccumulator]:
        names = (name for name, view in self._derived.items() if _has_moments(view))
        return {name: HistoryAccumulator(analog=self._is_analog) for name in names}

    def _derive(self, name: str) -> Array:
        view = self._layout.views[name]
        bins = self._transport.sums[view.block.bins]
        if view.block.smoothing:
            return view.block.smoothing.recorded(bins)
        if name in self._regions:
            count = int(view.members[1].max()) + 1 if view.members else view.size
            sums = self._transport.sum_regions(bins, self._regions[name], count)
        else:
            sums = bins.copy()
        if view.members:
            regions, shared = map(self._xp.asarray, view.members)
            self._xp.add.at(sums, regions, sums[shared])
        return sums[: view.size] if view.is_reduced else sums  # Bricks keep their padding.

    def _reduce_histories(self, histories: int) -> None:
        """Take sums, moments and pulse heights from the rows of single histories."""
        rows = self._transport.sums[self._layout.batch_bins :]
        rows = rows[: histories * self._layout.history_bins].reshape(histories, -1)
        for name, view in self._derived.items():
            scores, sums = rows[:, view.block.bins], self._scores.sums[name]
            if view.block.bricks and view.block.per_history:
                scores = view.block.bricks.restore(scores)
            if view.pulse_edges is not None:
                self._count_pulses(scores, view.pulse_edges, sums)
            elif view.block.per_history:
                sums += scores.sum(axis=0)
                self._scores.moments[name].add(scores)
        rows[...] = 0

    def _count_pulses(self, deposits: Array, edges: np.ndarray, counts: Array) -> None:
        xp = self._xp
        history, place = (deposits > 0).nonzero()
        # A deposit that misses an edge only through rounding is binned as the edge would be.
        limits = np.append(edges[:-1] / _EDGE_ROUNDING, edges[-1] * _EDGE_ROUNDING)
        channel = xp.searchsorted(xp.asarray(limits), deposits[history, place], side="right") - 1
        inside = (channel >= 0) & (channel < len(edges) - 1)
        xp.add.at(counts, (place * (len(edges) - 1) + channel)[inside], 1.0)
