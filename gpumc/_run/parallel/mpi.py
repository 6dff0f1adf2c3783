"""Transport over MPI: rank 0 is the lead, and the other ranks are its workers.

Only the thread that started the run calls MPI, so no more than MPI_THREAD_FUNNELED is needed.
"""

from typing import Any, NamedTuple

import numpy as np

from gpumc._base.xp import to_host
from gpumc._result.record import Scores, moved
from gpumc._run.device import DeviceRun
from gpumc._run.parallel.communicator import MpiComm, wait_until
from gpumc._run.parallel.mail import Mailbox
from gpumc._run.parallel.shared_pool import SharedPool
from gpumc._run.parallel.worker import Failed, Order, Reply, Stop, work
from gpumc._run.signals import Interrupts

_REDUCED_AT_ONCE = 1 << 20


class _Gather(NamedTuple):
    """The lead calls all ranks to sum their scores."""


class _Signal(NamedTuple):
    """A rank tells the lead that it has been interrupted."""

    number: int


class MpiPool(SharedPool):
    def __init__(self, ranks: MpiComm, lead: DeviceRun, interrupts: Interrupts) -> None:
        super().__init__(lead, ranks.size)
        self._ranks, self._interrupts, self._mail = ranks, interrupts, Mailbox(ranks)
        self._stopped = 0

    def _send(self, device: int, orders: list[Order]) -> None:
        self._mail.send(device, orders)

    def _deliver(self) -> None:
        wait_until(self._mail.has_sent_all)

    def _receive(self, *, wait: bool) -> list[tuple[int, Reply]]:
        replies = []
        for rank, content in self._mail.receive(wait=wait):
            if isinstance(content, _Signal):
                self._interrupts.note(content.number)
            elif isinstance(content, Stop):
                self._stopped += 1
            else:
                replies.append((rank, content))
        return replies

    def _gather_from_workers(self) -> None:
        for rank in range(1, self.size):
            self._mail.send(rank, _Gather())
        _reduce(self._ranks, self.lead)

    def close(self) -> None:
        with self._ranks.or_abort():
            for rank in range(1, self.size):
                self._send(rank, [Stop()])
            while self._stopped < self.size - 1:
                self._receive(wait=True)
            self._deliver()


class _Link:
    def __init__(self, ranks: MpiComm, device_run: DeviceRun, interrupts: Interrupts) -> None:
        self.mail = Mailbox(ranks)
        self._ranks, self._device_run, self._interrupts = ranks, device_run, interrupts
        self._has_told = False

    def send(self, reply: Reply) -> None:
        if isinstance(reply, Failed):
            reply = reply._replace(error=self._ranks.portable(reply.error))
        self.mail.send(0, reply)

    def receive(self, *, wait: bool) -> list[Order]:
        if self._interrupts.signal and not self._has_told:
            self.mail.send(0, _Signal(self._interrupts.signal))
            self._has_told = True
        orders: list[Order] = []
        for _, content in self.mail.receive(wait=wait):
            if isinstance(content, _Gather):
                _reduce(self._ranks, self._device_run)
            else:
                orders += content
        return orders


def serve(ranks: MpiComm, device_run: DeviceRun, interrupts: Interrupts) -> None:
    """Work for the lead until the run is over."""
    with ranks.or_abort():
        link = _Link(ranks, device_run, interrupts)
        work(device_run, link)
        wait_until(link.mail.has_sent_all)


def _reduce(ranks: MpiComm, device_run: DeviceRun) -> None:
    """Sum all ranks' scores into the lead's, through host memory, which any MPI can use."""
    comm = ranks.comm
    with ranks.or_abort():
        scores = device_run.scores()
        wait_until(comm.Ibarrier().Test)
        for sums in scores.sums.values():
            for start in range(0, len(sums), _REDUCED_AT_ONCE):
                bins = slice(start, start + _REDUCED_AT_ONCE)
                part = to_host(sums[bins])
                if not ranks.is_lead:
                    comm.Reduce(part, None)
                    continue
                comm.Reduce(ranks.mpi.IN_PLACE, part)
                if not isinstance(sums, np.ndarray):
                    sums[bins] = device_run.backend.xp.asarray(part)
        if scores.moments:
            own = {} if ranks.is_lead else scores.moments
            moments = comm.reduce({n: moved(m, to_host) for n, m in own.items()}, _pool_moments)
            if ranks.is_lead:
                device_run.absorb(Scores({}, moments))
        if not ranks.is_lead:
            device_run.clear()


def _pool_moments(ours: dict[str, Any], theirs: dict[str, Any]) -> dict[str, Any]:
    for name in ours.keys() & theirs.keys():
        ours[name].merge(theirs[name])
    return theirs | ours
