"""The lead's side of a run on several devices: it deals out ranges, and runs some itself.

A history does not depend on what runs it, so the dealing changes only the rounding. If the tallies
are small, no device waits at the end of a chunk or batch: it hands in its scores and goes on to the
next, and the lead keeps each chunk's scores apart until the loop comes to it. Large tallies stay on
their devices until they are gathered, so there all devices finish a chunk before the next begins,
though the workers do not wait for the lead to fold a batch. Tallies in between are handed in if the
batch is short, since a gather would then stop all devices too often.
"""

import abc
import functools
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from gpumc._backends.interface import Poll
from gpumc._base.errors import TransportError
from gpumc._result.record import Scores, no_counts
from gpumc._run.device import DeviceRun
from gpumc._run.parallel.dealer import Dealer, FullJob
from gpumc._run.parallel.pool import Booking, Chunk
from gpumc._run.parallel.worker import (
    Failed,
    HandedIn,
    HandIn,
    Order,
    Ran,
    Reply,
    Run,
    full_job_of,
    take_scores,
)

_MOST_HANDED_IN = 8 << 20  # Tallies are small if all workers' copies fit in this many bytes.
# So many times as much is handed in for a batch that lasts no more than these seconds.
_SHORT_BATCH_FACTOR, _SHORT_BATCH_SECONDS = 8, 1.5
# Chunks are booked to last so many seconds, within these limits on their number and their scores.
_SECONDS_AHEAD, _MOST_CHUNKS, _MOST_BYTES_KEPT = 0.5, 64, 128 << 20


@dataclass(eq=False)
class _OpenChunk:
    number: int
    chunk: Chunk
    is_handed_in: bool  # Otherwise the workers keep its scores until a gather.
    dealt: int = 0
    awaited: int = 0  # The number of orders that have yet to be carried out.
    workers: set[int] = field(default_factory=set)
    counters: np.ndarray = field(default_factory=no_counts)
    scores: Scores | None = None
    failure: BaseException | None = None

    @property
    def undealt(self) -> int:
        return self.chunk.histories - self.dealt


class SharedPool(abc.ABC):
    """Device 0 is the lead. A subclass carries the messages to and from the others."""

    def __init__(
        self, lead: DeviceRun, size: int, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self.lead, self.size, self._clock = lead, size, clock
        self._dealer = Dealer(size)
        self._dealer.introduce(0, full_job_of(lead.backend))
        self._open: dict[int, _OpenChunk] = {}
        self._current = 0  # The number of the chunk that the loop is waiting for.
        self._book: Booking | None = None
        self._attended_at = 0.0
        self._finished_scores: Scores | None = None  # Those that are on no device.
        # The last chunk that has scores on the lead's device. If the loop has yet to ask for that
        # chunk, the device has no others.
        self._on_lead = -1
        self._workers_have_scores = False  # of finished chunks

    @abc.abstractmethod
    def _send(self, device: int, orders: list[Order]) -> None: ...

    @abc.abstractmethod
    def _deliver(self) -> None:
        """Wait until the orders need no more of the lead to reach their workers."""

    @abc.abstractmethod
    def _receive(self, *, wait: bool) -> Iterable[tuple[int, Reply]]:
        """The replies that have arrived, each with its device."""

    @abc.abstractmethod
    def _gather_from_workers(self) -> None:
        """Move the scores of all workers, which are idle, to the lead."""

    @abc.abstractmethod
    def close(self) -> None: ...

    def run(self, chunk: Chunk, poll: Poll, book: Booking | None = None) -> np.ndarray:
        def attend(*, wait: bool = False) -> None:
            self._dealer.note_absence(self._clock() - self._attended_at)
            for device, reply in self._receive(wait=wait):
                self._note(device, reply)
            self._attended_at = self._clock()
            if current.failure:
                raise current.failure
            poll()
            self._deal_to_workers()

        self._book = book
        if not self._open:
            self._add(chunk)
            self._attended_at = self._clock()
        current = self._open[self._current]
        attend()
        if chunk.slots:  # The workers are idle, and should not wait for their births.
            self._deliver()
        while current.undealt or current.awaited:
            attend(wait=not self._run_on_lead(attend))
        self._finished_scores = _added(self._finished_scores, current.scores)
        self._workers_have_scores |= bool(current.workers) and not current.is_handed_in
        del self._open[self._current]
        self._current += 1
        return current.counters

    def gather(self) -> None:
        # The current chunk has not been asked for yet, so its scores must stay out.
        if self._on_lead >= self._current:
            self._set_aside(self._open.get(self._on_lead))
        self._on_lead = -1
        if self._finished_scores:
            self.lead.absorb(self._finished_scores)
        if self._workers_have_scores:
            self._gather_from_workers()
        self._finished_scores, self._workers_have_scores = None, False
        self._deal_to_workers()

    @functools.cached_property
    def _score_bytes(self) -> int:
        return sum(sums.nbytes for sums in self.lead.scores().sums.values())

    def _hands_in(self, chunk: Chunk) -> bool:
        # Workers that keep scores must be idle at the gather, so they cannot go on ahead.
        if not self._book or self._workers_have_scores:
            return False
        is_short = chunk.to_batch_end <= self._dealer.rate * _SHORT_BATCH_SECONDS
        most = _MOST_HANDED_IN * (_SHORT_BATCH_FACTOR if is_short else 1)
        return self._score_bytes * (self.size - 1) <= most

    def _add(self, chunk: Chunk) -> None:
        number = self._current + len(self._open)
        self._open[number] = _OpenChunk(number, chunk, self._hands_in(chunk))

    def _to_deal(self) -> list[_OpenChunk]:
        """The chunks that have histories left, after booking more if these would soon run out."""
        if any(each.failure for each in self._open.values()):
            return []
        if self._book:
            rate = self._dealer.rate
            most = min(_MOST_CHUNKS, max(_MOST_BYTES_KEPT // max(self._score_bytes, 1), 1))
            while (
                len(self._open) < most
                and all(each.is_handed_in for each in self._open.values())
                and sum(each.undealt for each in self._open.values()) <= rate * _SECONDS_AHEAD
                and (chunk := self._book(rate))
            ):
                self._add(chunk)
        return [each for each in self._open.values() if each.undealt]

    def _deal_to_workers(self) -> None:
        if not (chunks := self._to_deal()):
            return
        now, orders = self._clock(), defaultdict[int, list[Order]](list)
        horizon = self._dealer.horizon(sum(each.undealt for each in chunks), now)
        # Each takes one range in turn, so that a chunk is spread over the workers and ends soon.
        hungry = list(range(1, self.size))
        while hungry:
            asking, hungry = hungry, []
            for device in asking:
                if chunks and (run := self._cut(device, chunks[0], horizon, now, orders)):
                    hungry.append(device)
                    chunks = chunks if self._open[run.chunk].undealt else chunks[1:]
        self._post(orders)

    def _cut(
        self,
        device: int,
        source: _OpenChunk,
        horizon: float,
        now: float,
        orders: dict[int, list[Order]],
    ) -> Run | None:
        """Take the device's next range from a chunk, and add what workers must do to `orders`."""
        if not (size := self._dealer.next_size(device, source.undealt, horizon, now)):
            return None
        first, _, max_cut_off, slots, _ = source.chunk
        slots = slots and slots.part(source.dealt, size)
        run = Run(source.number, first + source.dealt, size, max_cut_off, slots)
        self._dealer.start(device, size, now)
        source.dealt += size
        source.awaited += 1
        if device:
            orders[device].append(run._replace(slots=slots and slots.to_send()))
            source.workers.add(device)
        if source.is_handed_in and not source.undealt:
            source.awaited += len(source.workers)
            for worker in source.workers:
                orders[worker].append(HandIn(source.number))
        return run

    def _post(self, orders: dict[int, list[Order]]) -> None:
        for device, its_orders in orders.items():
            self._send(device, its_orders)

    def _run_on_lead(self, poll: Poll) -> bool:
        """Run the lead's next range, and return whether it had one."""
        if not (chunks := self._to_deal()):
            return False
        now, orders = self._clock(), defaultdict[int, list[Order]](list)
        horizon = self._dealer.horizon(sum(each.undealt for each in chunks), now)
        if not (run := self._cut(0, chunks[0], horizon, now, orders)):
            return False
        self._post(orders)
        if run.chunk > max(self._on_lead, self._current):
            self._set_aside(self._open.get(self._on_lead))
        self._on_lead, start = run.chunk, self._clock()
        try:
            counters = self.lead.run(run.first, run.histories, run.max_cut_off, poll, run.slots)
        except TransportError as error:
            self._note(0, Failed(run.chunk, error))
        else:
            self._note(0, Ran(run.chunk, run.first, self._clock() - start, counters, None))
        return True

    def _set_aside(self, owner: _OpenChunk | None) -> None:
        """Clear the lead's device. Its scores go to an open chunk, or else to the finished ones."""
        scores = take_scores(self.lead)
        if owner:
            owner.scores = _added(owner.scores, scores)
        else:
            self._finished_scores = _added(self._finished_scores, scores)

    def _note(self, device: int, reply: Reply) -> None:
        if isinstance(reply, FullJob):
            self._dealer.introduce(device, reply)
        elif isinstance(reply, Failed):
            # A history that fails counts only if the run gets that far, as on a single device.
            if not isinstance(reply.error, TransportError):
                raise reply.error
            self._open[reply.chunk].failure = self._open[reply.chunk].failure or reply.error
        elif isinstance(reply, HandedIn):
            owner = self._open[reply.chunk]
            owner.scores = _added(owner.scores, reply.scores)
            owner.awaited -= 1
        elif isinstance(reply, Ran):
            self._dealer.finish(device, reply.seconds, self._clock())
            owner = self._open[reply.chunk]
            owner.counters += reply.counters
            owner.awaited -= 1
            if owner.chunk.slots and reply.sites is not None:
                start = reply.first - owner.chunk.first
                owner.chunk.slots.part(start, len(reply.sites)).fill(reply.sites)


def _added(ours: Scores | None, theirs: Scores | None) -> Scores | None:
    if ours and theirs:
        for name, sums in theirs.sums.items():
            ours.sums[name] += sums
        for name, moments in theirs.moments.items():
            ours.moments[name].merge(moments)
    return ours or theirs
