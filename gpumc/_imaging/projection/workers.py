"""Shares a study's views among a process's GPUs or among MPI ranks, as they finish them.

The lead's own devices work in threads, so that it can deal and keep views while they are busy.
Only the calling thread uses MPI.
"""

import contextlib
import math
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from gpumc._backends.interface import Poll
from gpumc._imaging.projection.projector import Projector
from gpumc._imaging.projection.view_dealer import ViewDealer
from gpumc._imaging.projection.view_maker import Order, Reply, make_views
from gpumc._run.parallel.communicator import Communicator, MpiComm, wait_until
from gpumc._run.parallel.mail import POLL_SECONDS, Mailbox, drained
from gpumc._run.signals import Interrupts

Made = TypeVar("Made")
Maker = Callable[[int, Poll], Any]

_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BETWEEN_PROBES = 5e-3  # The lead shares its core with a device, so it looks seldom.


class Workers:
    """All ranks make the same calls. A rank of an MPI job has one projector."""

    def __init__(self, comm: Communicator, projectors: Sequence[Projector], progress: bool) -> None:
        self._comm, self._projectors = comm, projectors
        self._line_due = math.inf
        if progress and comm.is_lead:
            self._line_due = time.perf_counter() + _SECONDS_BETWEEN_LINES

    def tell(self, line: str) -> None:
        """Show progress, unless the last line is recent."""
        if (now := time.perf_counter()) > self._line_due:
            self._line_due = now + _SECONDS_BETWEEN_LINES
            print(line, file=sys.stderr, flush=True)

    def share(
        self,
        what: str,
        views: Sequence[int],
        make: Callable[[Projector, int, Poll], Made],
        keep: Callable[[int, Made], None],
    ) -> None:
        """Make something of each view on some device, and keep it on the lead, in any order."""
        comm, makers, kept = self._comm, [partial(make, each) for each in self._projectors], 0

        def keep_and_tell(view: int, made: Made) -> None:
            nonlocal kept
            keep(view, made)
            kept += 1
            self.tell(f"{what}: {kept} of {len(views)} views")

        if comm.size == len(makers) == 1:
            for view in views:
                keep_and_tell(view, makers[0](view, lambda: None))
            return
        with comm.collective(), _signals_put_off() as interrupts:
            if isinstance(comm, MpiComm) and not comm.is_lead:
                _serve(comm, makers[0], interrupts)
                return
            with contextlib.closing(_Crew(comm, makers, interrupts)) as crew:
                _lead(crew, views, keep_and_tell)


@contextlib.contextmanager
def _signals_put_off() -> Iterator[Interrupts]:
    """A signal has its usual effect after this block, and so cuts no exchange short."""
    interrupts = Interrupts()
    with interrupts.caught():
        yield interrupts
    if interrupts.signal:
        signal.raise_signal(interrupts.signal)


class _Crew:
    """The devices as the lead sees them: first its own threads, and then the other ranks."""

    def __init__(self, comm: Communicator, makers: Sequence[Maker], interrupts: Interrupts) -> None:
        self.size = len(makers) + comm.size - 1
        self.stopped = 0  # The number of devices that have said their last word.
        self._mail = Mailbox(comm) if isinstance(comm, MpiComm) else None
        self._orders: list[SimpleQueue[Order]] = [SimpleQueue() for _ in makers]
        self._replies: SimpleQueue[tuple[int, Reply]] = SimpleQueue()
        self._threads = ThreadPoolExecutor(len(makers), "gpumc-gpu")
        self._working = [
            self._threads.submit(self._work, device, make, interrupts)
            for device, make in enumerate(makers)
        ]

    def send(self, device: int, order: Order) -> None:
        if self._mail and device:
            self._mail.send(device, order)
        else:
            self._orders[device].put(order)

    def receive(self) -> list[tuple[int, Reply]]:
        if self._mail:
            replies = self._mail.receive(wait=False)
            replies += drained(self._replies, 0 if replies else _SECONDS_BETWEEN_PROBES)
        else:
            replies = drained(self._replies, POLL_SECONDS)
        self.stopped += sum(reply is None for _, reply in replies)
        return replies

    def close(self) -> None:
        """Drop the views under way, and raise the error of any thread."""
        for device in range(self.size):
            self.send(device, None)
        while self.stopped < self.size:
            self.receive()
        if self._mail:
            wait_until(self._mail.has_sent_all)
        self._threads.shutdown()
        for thread in self._working:
            thread.result()

    def _work(self, device: int, make: Maker, interrupts: Interrupts) -> None:
        make_views(
            make,
            lambda wait: drained(self._orders[device], POLL_SECONDS * wait),
            lambda reply: self._replies.put((device, reply)),
            interrupts,
        )


def _lead(crew: _Crew, views: Sequence[int], keep: Callable[[int, Any], None]) -> None:
    """Deal until all views are kept, or until a device stops, which then raises its reason."""
    dealer, missing = ViewDealer(views, crew.size), len(views)
    for device in range(crew.size):
        crew.send(device, dealer.deal(device))
    while missing and not crew.stopped:
        finished = [(device, reply) for device, reply in crew.receive() if reply]
        for device, reply in finished:
            dealer.finish(device, reply.seconds)
            if more := dealer.deal(device):
                crew.send(device, more)
        for _, reply in finished:
            keep(reply.view, reply.made)
        missing -= len(finished)


def _serve(ranks: MpiComm, make: Maker, interrupts: Interrupts) -> None:
    mail = Mailbox(ranks)
    try:
        make_views(
            make,
            lambda wait: [order for _, order in mail.receive(wait=wait)],
            partial(mail.send, 0),
            interrupts,
        )
    finally:
        wait_until(mail.has_sent_all)
