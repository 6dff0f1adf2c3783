"""A device other than the lead: it follows the lead's orders in turn, and replies to each."""

import contextlib
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gpumc._backends.interface import Backend
from gpumc._backends.native import NativeBackend
from gpumc._base.xp import to_host
from gpumc._result.record import Scores, moved
from gpumc._run.device import DeviceRun
from gpumc._run.parallel.dealer import FullJob
from gpumc._run.parallel.pool import AbandonedError
from gpumc._run.slots import Slots

_SECONDS_PER_THREAD = 1e-3  # Starting a thread on a job takes about a twentieth of this.


class Run(NamedTuple):
    """Run a range of histories. A chunk is known by its number."""

    chunk: int
    first: int
    histories: int
    max_cut_off: int
    slots: Slots | None


class HandIn(NamedTuple):
    """Send the scores, which are all of this chunk, and clear them."""

    chunk: int


class Stop(NamedTuple):
    """Drop all work at once. The worker sends this back as its last word."""


class Ran(NamedTuple):
    chunk: int
    first: int
    seconds: float
    counters: np.ndarray
    sites: np.ndarray | None


class HandedIn(NamedTuple):
    chunk: int
    scores: Scores


class Failed(NamedTuple):
    """The worker's scores are now invalid, and it follows no order but to stop."""

    chunk: int
    error: BaseException


Order = Run | HandIn | Stop
Reply = FullJob | Ran | HandedIn | Failed | Stop


class Link(Protocol):
    """A worker's connection to the lead. Messages keep their order, and sending never waits."""

    def send(self, reply: Reply) -> None: ...

    def receive(self, *, wait: bool) -> Sequence[Order]: ...


def work(device_run: DeviceRun, link: Link) -> None:
    """Follow orders until told to stop. Use it within the backend's `activated()`."""
    orders: deque[Run | HandIn] = deque()

    def listen(*, wait: bool = False) -> None:
        for order in link.receive(wait=wait):
            if isinstance(order, Stop):
                raise AbandonedError
            orders.append(order)

    def follow(order: Run | HandIn) -> Reply:
        if isinstance(order, HandIn):
            return HandedIn(order.chunk, take_scores(device_run))
        start = time.perf_counter()
        job = order.first, order.histories, order.max_cut_off
        counters, sites = device_run.run_for_lead(*job, listen, order.slots)
        return Ran(order.chunk, order.first, time.perf_counter() - start, counters, sites)

    link.send(full_job_of(device_run.backend))
    reply: Reply | None = None
    with contextlib.suppress(AbandonedError):
        while not isinstance(reply, Failed):
            while not orders:
                listen(wait=True)
            order = orders.popleft()
            try:
                reply = follow(order)
            except AbandonedError:
                raise
            except Exception as error:
                reply = Failed(order.chunk, error)
            link.send(reply)
        while True:
            listen(wait=True)
    link.send(Stop())


def full_job_of(backend: Backend) -> FullJob:
    threads = backend.threads if isinstance(backend, NativeBackend) else 0
    return FullJob(backend.full_job, _SECONDS_PER_THREAD * threads)


def take_scores(device_run: DeviceRun) -> Scores:
    """Move a device's scores to host memory."""
    scores = device_run.scores()
    on_host = Scores(
        {
            name: sums.copy() if isinstance(sums, np.ndarray) else to_host(sums)
            for name, sums in scores.sums.items()
        },
        {name: moved(state, to_host) for name, state in scores.moments.items()},
    )
    device_run.clear()
    return on_host
