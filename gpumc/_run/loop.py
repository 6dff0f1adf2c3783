"""The loop of a run: chunks, batches, checkpoints, and the decision to stop."""

import contextlib
import math
import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from gpumc._base.xp import to_host
from gpumc._kernel.abi import Counter
from gpumc._result.record import OpenBatch, Record, Scores
from gpumc._result.state import State
from gpumc._run.checkpoint import Checkpointer
from gpumc._run.parallel.pool import AbandonedError, Chunk, DevicePool
from gpumc._run.plan import MOST_FOR_EMPTY, Plan
from gpumc._run.precision import FEWEST_BATCHES, PrecisionMonitor
from gpumc._run.progress import Progress
from gpumc._run.signals import Interrupts

_CHUNK_SECONDS = 0.4
_CHUNK_GROWTH = 64
# Chunk sizes are in histories for each device. Vectors and GPUs run partly empty as a chunk drains,
# so only a deadline makes a chunk smaller than the first.
_FIRST_CHUNK, _SMALLEST_CHUNK = 1 << 14, 1 << 8
CUT_OFF_FRACTION = 1e-4  # The run fails if more than this fraction of its histories is cut off.
# From the start, that fraction is taken of the planned histories, up to this many.
_CUT_OFF_HORIZON = 10**6
# Any batch may meet a precision goal, so devices work ahead by at most this fraction of the run.
_AHEAD_OF_PRECISION = 0.5


@dataclass(eq=False)
class BatchLoop:
    """Runs batches until a goal is met. Use it on the lead, within its backend's `activated()`."""

    state: State
    plan: Plan
    pool: DevicePool
    monitor: PrecisionMonitor | None
    checkpointer: Checkpointer | None
    interrupts: Interrupts
    started_at: float
    rel_error: float | None = None  # by the precision monitor, of the finished batches

    def run(self, show_progress: bool | None) -> str:
        """Run to the end, and return the reason for stopping. The record then holds every batch."""
        self._first_chunk = max(_FIRST_CHUNK * self.pool.size, self.plan.full_job)
        self._rate, self._chunk = 0.0, self._first_chunk
        self._booked: deque[int] = deque()  # the sizes of the chunks under way
        self._stretch, self._lap_start = (0, 0.0), time.perf_counter()
        self._measure()
        self._progress = Progress(show_progress, self.state.done, self._fraction_done())
        with contextlib.closing(self._progress):
            try:
                return self._run_to_goal()
            except AbandonedError:
                self._abandon()
                return "interrupt"

    def finish(self) -> tuple[Record, list[str]]:
        """The record on the host, and any warnings that are this kind of loop's own."""
        return self.state.record.moved(to_host), []

    def _abandon(self) -> None:
        self.state.batch = OpenBatch()
        self._save()

    def _run_to_goal(self) -> str:
        state = self.state
        while not (reason := self._reason_to_stop()):
            done = state.done
            left = self.plan.batch_end(done) - done
            self._run_chunk(count := self._next_chunk(left))
            if count == left:
                self._close_batch()
            if self.checkpointer and self.checkpointer.seconds_left <= 0:
                self._save()
        # The checkpoint keeps the batch open, so that a resumed run ends it where planned.
        self._save()
        if state.batch.histories:
            self._close_batch()
        while reason == "time" and len(state.record.batch_histories) < 2:  # the least for an error
            self._run_chunk(self._next_chunk(self.plan.histories - state.done - 1) or 1)
            self._close_batch()
        return reason

    def _reason_to_stop(self) -> str | None:
        state, plan = self.state, self.plan
        if self.monitor and self.rel_error is not None and not state.batch.histories:
            is_met = self.rel_error <= self.monitor.goal.rel_error
            if is_met and self._is_precision_earned():
                return "precision"
            if plan.is_open_ended and self.rel_error == math.inf and state.done >= MOST_FOR_EMPTY:
                return "empty"
        if state.done >= plan.histories:
            return "histories"
        if self.interrupts.signal:
            return "interrupt"
        return "time" if self._seconds_left() <= 0 else None

    def _is_precision_earned(self) -> bool:
        return self.monitor is not None and self.monitor.is_earned(self.state.record)

    def _seconds_left(self) -> float:
        return (self.plan.time_limit or math.inf) - (time.perf_counter() - self.started_at)

    def _seconds_to_deadline(self) -> float:
        to_save = self.checkpointer.seconds_left if self.checkpointer else math.inf
        return min(self._seconds_left(), to_save)

    def _next_chunk(self, left: int) -> int:
        if self._booked:
            return self._booked[0]
        return self._chunk_size(left, self._chunk, self._rate, self._seconds_to_deadline())

    def _chunk_size(self, left: int, usual: int, rate: float, deadline: float) -> int:
        size = left if left < 1.5 * usual else usual
        if deadline < math.inf:
            size = min(size, max(int(rate * deadline), _SMALLEST_CHUNK * self.pool.size))
        return size

    def _book(self, rate: float) -> Chunk | None:
        """The chunk after those under way, for devices that would otherwise wait."""
        done, under_way = self.state.done, sum(self._booked)
        start, deadline = done + under_way, self._seconds_to_deadline()
        if deadline < math.inf:
            deadline -= under_way / rate if rate else math.inf
        if start >= self.plan.histories or deadline <= 0 or self.interrupts.signal:
            return None
        if self.monitor and under_way > _AHEAD_OF_PRECISION * done:
            return None
        usual = max(int(rate * _CHUNK_SECONDS), self._first_chunk)
        left = self.plan.batch_end(start) - start
        count = self._chunk_size(left, usual, rate, deadline)
        self._booked.append(count)
        first = self.state.origin.first_history + start
        return Chunk(first, count, self._cut_off_allowed(under_way + count), to_batch_end=left)

    def _cut_off_allowed(self, more: int) -> int:
        """How many of so many further histories may be cut off."""
        record, batch = self.state.record, self.state.batch
        reach = record.histories + batch.histories + more
        reckoned = max(reach, min(self.plan.histories, _CUT_OFF_HORIZON))
        cut_off = record.counters[Counter.CUT_OFF] + batch.counters[Counter.CUT_OFF]
        return max(int(CUT_OFF_FRACTION * reckoned) + 1 - int(cut_off), 0)

    def _run_chunk(self, count: int) -> None:
        state, batch = self.state, self.state.batch
        if not self._booked:  # Otherwise devices have been at work since the last lap.
            self._lap()
            self._booked.append(count)
        first = state.origin.first_history + state.done
        counters = self._transport(first, count, self._cut_off_allowed(count))
        self._booked.popleft()
        seconds = self._lap()
        batch.histories += count
        batch.counters += counters
        batch.seconds += seconds

        # A chunk that was begun early seems quick, so the rate is taken since none was booked.
        self._stretch = self._stretch[0] + count, self._stretch[1] + seconds
        if not self._booked:
            self._rate, self._stretch = self._stretch[0] / self._stretch[1], (0, 0.0)
        affordable = min(int(self._rate * _CHUNK_SECONDS), _CHUNK_GROWTH * self._chunk)
        self._chunk = max(affordable, self._first_chunk)
        self._show_progress()

    def _lap(self) -> float:
        """Seconds since the last call."""
        start, self._lap_start = self._lap_start, time.perf_counter()
        return self._lap_start - start

    def _transport(self, first: int, count: int, max_cut_off: int) -> np.ndarray:
        counters = self.pool.run(Chunk(first, count, max_cut_off), self._poll, self._book)
        self.pool.lead.require_sound(counters, max_cut_off)
        return counters

    def _poll(self) -> None:
        if self.interrupts.is_overdue:
            raise AbandonedError
        self._progress.tick()

    def _close_batch(self) -> None:
        self._fold()
        self.state.batch = OpenBatch()
        self._measure()
        self._show_progress()

    def _fold(self) -> None:
        state = self.state
        if not self._booked:
            self._lap()
        self.pool.gather()
        self.pool.lead.fold(state.batch, state.record)
        state.record.batch_seconds.append(state.batch.seconds + self._lap())

    def _show_progress(self) -> None:
        if self._progress.is_shown:
            self._progress.update(self.state.done, self._fraction_done(), self.rel_error)

    def _measure(self) -> None:
        if self.monitor:
            self.rel_error = self.monitor.rel_error(self.state.record)

    def _fraction_done(self) -> float:
        fractions = [self.state.done / self.plan.histories]
        if self.plan.time_limit:
            fractions.append(1 - self._seconds_left() / self.plan.time_limit)
        if self.monitor and self.rel_error is not None:
            batches = len(self.state.record.batch_histories)
            closeness = self.monitor.goal.rel_error / max(
                self.rel_error, self.monitor.goal.rel_error
            )
            fractions.append(min(closeness**2, batches / FEWEST_BATCHES))
        return max(fractions)

    def _save(self) -> None:
        if self.checkpointer and self.state.done > self.checkpointer.saved:
            self.checkpointer.save(self.state, self._gathered_scores)

    def _gathered_scores(self) -> Scores:
        self.pool.gather()
        return self.pool.lead.scores_to_save()
