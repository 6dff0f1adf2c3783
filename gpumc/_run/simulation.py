"""One problem on one backend: runs ranges of histories, and folds them into a record."""

import time
from collections.abc import Callable

import numpy as np

from gpumc._backends.interface import Backend, has_failed
from gpumc._errors import TransportError
from gpumc._run.record import Record, TallyRecord
from gpumc._scene.build import Tables
from gpumc._scene.layout import Reading
from gpumc._scene.structs import Counter, Job
from gpumc._xp import Array, Namespace
from gpumc.statistics import BatchAccumulator, HistoryAccumulator

MAX_STEPS = 2_000_000

_JOB_SECONDS = 0.25
_FIRST_JOB = 1 << 14
_LARGEST_JOB = 1 << 30
_CUT_OFF_SHARE = 1e-4  # of histories; more than that is no rare accident
_EDGE_ROUNDING = 1 + 1e-6  # a history's deposits add up to its energy only within this

# Told how many histories have just finished, which may be none. If it raises, the batch is lost.
Advance = Callable[[int], None]


def empty_record(tables: Tables, xp: Namespace) -> Record:
    return Record(
        {
            name: TallyRecord(
                BatchAccumulator(0, 0, xp.zeros(reading.size), xp.zeros(reading.size)),
                HistoryAccumulator(analog=tables.is_analog) if _has_moments(reading) else None,
            )
            for name, reading in tables.layout.readings.items()
        }
    )


def _has_moments(reading: Reading) -> bool:
    return reading.slot.per_history and reading.pulse_edges is None


class Simulation:
    """Use it within `backend.activated()`. After an exception only the record is still good."""

    def __init__(
        self, tables: Tables, backend: Backend, seed: int, max_steps: int = MAX_STEPS
    ) -> None:
        self._layout, self._xp = tables.layout, backend.xp
        self._seed, self._max_steps = seed, max_steps
        self._is_analog = tables.is_analog
        readings = tables.layout.readings
        result_bins = sum(reading.size for reading in readings.values())
        backend.require_memory(8 * (tables.layout.size + 2 * result_bins), "scoring the tallies")
        self._transport = backend.start(tables)
        self._regions = {
            name: backend.xp.asarray(reading.regions)
            for name, reading in readings.items()
            if reading.regions is not None
        }
        self._job_size = _FIRST_JOB

    def close(self) -> None:
        self._transport.close()

    def run_batch(self, first: int, count: int, record: Record, advance: Advance) -> None:
        """Run the histories [first, first + count), and add them to the record as one batch."""
        start = time.perf_counter()
        counters = np.zeros(len(Counter), np.int64)
        allowed = int(_CUT_OFF_SHARE * (record.histories + count)) + 1
        max_cut_off = allowed - int(record.counters[Counter.CUT_OFF])
        by_history = _HistoryScores(self._layout.readings, self._is_analog, self._xp)
        done = 0
        while done < count:
            job = self._next_job(first + done, count - done)
            counters += self._run_job(job, max_cut_off - int(counters[Counter.CUT_OFF]), advance)
            if self._layout.row_bins:
                rows = self._transport.sums[self._layout.batch_bins :]
                rows = rows[: job.histories * self._layout.row_bins].reshape(job.histories, -1)
                by_history.add(rows)
                rows[...] = 0
            done += job.histories
            advance(job.histories)
        self._fold(count, by_history, record)
        record.counters += counters
        record.batch_histories.append(count)
        record.batch_seconds.append(time.perf_counter() - start)

    def _next_job(self, first: int, left: int) -> Job:
        high, low = divmod(first, 1 << 32)
        size = left if left < 1.5 * self._job_size else self._job_size
        size = min(size, self._layout.rows, _LARGEST_JOB, (1 << 32) - low)
        return Job(
            seed=self._seed,
            history_high=high,
            first_history=low,
            histories=size,
            max_steps=self._max_steps,
        )

    def _run_job(self, job: Job, max_cut_off: int, advance: Advance) -> np.ndarray:
        start = time.perf_counter()
        counters = self._transport.run(job, max_cut_off, lambda: advance(0))
        if counters[Counter.OVERFLOWS]:
            raise TransportError(
                "the population of one history runs away: the system is critical or "
                "supercritical, or splitting is too eager"
            )
        if has_failed(counters, max_cut_off):
            raise TransportError(
                f"histories are endless: they fly for ever between mirrors, or pass "
                f"{self._max_steps:,} steps. Open a face or add absorption; if they are only "
                "long, raise max_steps"
            )
        if counters[Counter.BOUND_VIOLATIONS]:
            raise TransportError("a cross section exceeded its majorant; please report this")
        # Small jobs waste the vectors' and the GPU's width as they drain, so they never shrink
        # below the first size: backends poll by themselves.
        rate = job.histories / (time.perf_counter() - start)
        self._job_size = max(min(int(rate * _JOB_SECONDS), 64 * self._job_size), _FIRST_JOB)
        return counters

    def _fold(self, count: int, by_history: "_HistoryScores", record: Record) -> None:
        transport, readings = self._transport, self._layout.readings
        transport.collect()
        # Folding clears the sums, so all that is derived from them comes first.
        sums = dict(by_history.sums)
        in_place = set()
        for name, reading in readings.items():
            if reading.slot.per_history:
                continue
            bins = transport.sums[reading.slot.bins]
            if name in self._regions:
                sums[name] = transport.sum_regions(bins, self._regions[name], reading.size)
            else:
                sums[name] = bins.copy() if reading.slot in in_place else bins
                in_place.add(reading.slot)
        for slot in self._layout.slots:
            if not slot.per_history and slot not in in_place:
                transport.sums[slot.bins] = 0

        for name, tally in record.tallies.items():
            state = tally.batches
            share = count / (state.histories + count)
            total = transport.fold(sums[name], state.mean, state.m2, count, share)
            if not np.isfinite(total):
                raise TransportError(
                    f"tally {name!r} has a score beyond the range of a float: "
                    "the weights diverge, so bias less strongly"
                )
            state.histories += count
            state.batches += 1
            tally.totals.append(total)
            if tally.histories is not None:
                tally.histories.merge(by_history.moments[name])


class _HistoryScores:
    """What a batch takes from the rows of single histories: sums, moments and pulse heights."""

    def __init__(self, readings: dict[str, Reading], is_analog: bool, xp: Namespace) -> None:
        self._xp = xp
        self._readings = {n: reading for n, reading in readings.items() if reading.slot.per_history}
        self.sums = {name: xp.zeros(reading.size) for name, reading in self._readings.items()}
        self.moments = {name: HistoryAccumulator(analog=is_analog) for name in self._readings}

    def add(self, rows: Array) -> None:
        for name, reading in self._readings.items():
            scores = rows[:, reading.slot.bins]
            if reading.pulse_edges is None:
                self.sums[name] += scores.sum(axis=0)
                self.moments[name].add(scores)
            else:
                self._count_pulses(scores, reading.pulse_edges, self.sums[name])

    def _count_pulses(self, deposits: Array, edges: np.ndarray, counts: Array) -> None:
        xp = self._xp
        history, place = (deposits > 0).nonzero()
        # A deposit that is on an edge but for rounding goes where the edge itself would.
        limits = np.append(edges[:-1] / _EDGE_ROUNDING, edges[-1] * _EDGE_ROUNDING)
        channel = xp.searchsorted(xp.asarray(limits), deposits[history, place], side="right") - 1
        inside = (channel >= 0) & (channel < len(edges) - 1)
        xp.add.at(counts, (place * (len(edges) - 1) + channel)[inside], 1.0)
