"""The loop of a run: chunks, batches, checkpoints, and the decision to stop."""

import contextlib
import math
import time
from dataclasses import dataclass

import numpy as np

from gpumc._base.xp import to_host
from gpumc._kernel.abi import Counter
from gpumc._result.record import OpenBatch, Record, Scores
from gpumc._result.state import State
from gpumc._run.checkpoint import Checkpointer
from gpumc._run.parallel.pool import AbandonedError, DevicePool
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
            end = self.plan.batch_end(state.done)
            self._run_chunk(self._next_chunk(end - state.done))
            if state.done == end:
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

    def _next_chunk(self, left: int) -> int:
        size = left if left < 1.5 * self._chunk else self._chunk
        deadline = self._seconds_left()
        if self.checkpointer:
            deadline = min(deadline, self.checkpointer.seconds_left)
        if deadline < math.inf:
            size = min(size, max(int(self._rate * deadline), _SMALLEST_CHUNK * self.pool.size))
        return size

    def _run_chunk(self, count: int) -> None:
        state, batch = self.state, self.state.batch
        reach = state.record.histories + batch.histories + count
        reckoned = max(reach, min(self.plan.histories, _CUT_OFF_HORIZON))
        cut_off = state.record.counters[Counter.CUT_OFF] + batch.counters[Counter.CUT_OFF]
        allowed = max(int(CUT_OFF_FRACTION * reckoned) + 1 - int(cut_off), 0)

        start = time.perf_counter()
        first = state.origin.first_history + state.done
        counters = self._transport(first, count, allowed)
        seconds = time.perf_counter() - start
        batch.histories += count
        batch.counters += counters
        batch.seconds += seconds

        self._rate = count / seconds
        affordable = min(int(self._rate * _CHUNK_SECONDS), _CHUNK_GROWTH * self._chunk)
        self._chunk = max(affordable, self._first_chunk)
        self._show_progress()

    def _transport(self, first: int, count: int, max_cut_off: int) -> np.ndarray:
        counters = self.pool.run(first, count, max_cut_off, self._poll)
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
        state, start = self.state, time.perf_counter()
        self.pool.gather()
        self.pool.lead.fold(state.batch, state.record)
        state.record.batch_seconds.append(state.batch.seconds + time.perf_counter() - start)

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
