"""Transport over MPI: the lead rank hands out the parts of each chunk, and the others serve it."""

import enum
import time
from typing import Any

import numpy as np

from gpumc._backends.interface import Poll
from gpumc._base.xp import to_host
from gpumc._result.record import Scores, moved
from gpumc._run.device import DeviceRun
from gpumc._run.parallel.communicator import MpiComm, wait_until
from gpumc._run.parallel.pool import AbandonedError, LoadBalancer, SharedSlots
from gpumc._run.signals import Interrupts
from gpumc._run.slots import Slots

_REDUCED_AT_ONCE = 1 << 20


class Command(enum.IntEnum):
    """The tags of the lead's messages."""

    RUN, ABANDON, GATHER, FINISH = range(4)


class Reply(enum.IntEnum):
    """The tags of messages to the lead. RUN and FINISH are each answered by one DONE or FAILED."""

    DONE, FAILED, SIGNAL = range(3)


class MpiPool:
    def __init__(self, ranks: MpiComm, lead: DeviceRun, interrupts: Interrupts) -> None:
        self.lead, self.size = lead, ranks.size
        self._ranks, self._interrupts = ranks, interrupts
        self._balancer = LoadBalancer(ranks.size)
        self._awaited: set[int] = set()
        self._answers: dict[int, Any] = {}

    def run(
        self, first: int, count: int, max_cut_off: int, poll: Poll, slots: Slots | None = None
    ) -> np.ndarray:
        def listen() -> bool:
            self._read_reports()
            poll()
            return not self._awaited

        def listen_while_working() -> None:
            listen()

        parts = self._balancer.cut(first, count)
        shared = SharedSlots(slots, parts)
        for rank in range(1, self.size):
            self._ask(rank, Command.RUN, (*parts[rank], max_cut_off, shared.to_send(rank)))
        try:
            start = time.perf_counter()
            counters = self.lead.run(*parts[0], max_cut_off, listen_while_working, shared.own)
            self._answers[0] = counters, None, time.perf_counter() - start
            wait_until(listen)
        finally:
            for rank in self._awaited:
                self._ranks.comm.send(None, rank, Command.ABANDON)
            self._await_all()
        answers = (self._answers[rank] for rank in range(self.size))
        by_rank, sites, seconds = zip(*answers, strict=True)
        shared.fill(sites)
        self._balancer.learn(parts, seconds)
        return np.sum(by_rank, axis=0)

    def gather(self) -> None:
        for rank in range(1, self.size):
            self._ranks.comm.send(None, rank, Command.GATHER)
        _reduce(self._ranks, self.lead)

    def close(self) -> None:
        for rank in range(1, self.size):
            self._ask(rank, Command.FINISH)
        self._await_all()

    def _ask(self, rank: int, order: Command, content: object = None) -> None:
        self._ranks.comm.send(content, rank, order)
        self._awaited.add(rank)

    def _read_reports(self, *, raise_failures: bool = True) -> bool:
        """Read the replies that have arrived, and return whether every rank has answered."""
        status = self._ranks.mpi.Status()
        while message := self._ranks.comm.improbe(status=status):
            content = message.recv()
            if status.tag == Reply.SIGNAL:
                self._interrupts.note(content)
                continue
            self._awaited.remove(status.source)
            self._answers[status.source] = content
            if status.tag == Reply.FAILED and raise_failures:
                raise content
        return not self._awaited

    def _await_all(self) -> None:
        with self._ranks.or_abort():
            wait_until(lambda: self._read_reports(raise_failures=False))


def serve(ranks: MpiComm, device_run: DeviceRun, interrupts: Interrupts) -> None:
    """Follow the lead's commands until the run is over."""
    comm, status = ranks.comm, ranks.mpi.Status()
    has_told = False

    def has_order() -> bool:
        nonlocal has_told
        if interrupts.signal and not has_told:
            comm.send(interrupts.signal, 0, Reply.SIGNAL)
            has_told = True
        return bool(comm.iprobe(0))

    def stop_if_ordered() -> None:
        if has_order():
            raise AbandonedError

    def run(first: int, count: int, max_cut_off: int, sent: Slots | None) -> tuple[object, Reply]:
        start = time.perf_counter()
        try:
            outcome = device_run.run_for_lead(first, count, max_cut_off, stop_if_ordered, sent)
        except Exception as error:
            return ranks.portable(error), Reply.FAILED
        return (*outcome, time.perf_counter() - start), Reply.DONE

    with ranks.or_abort():
        while True:
            wait_until(has_order)
            content = comm.recv(source=0, status=status)
            if status.tag == Command.RUN:
                answer, report = run(*content)
                comm.send(answer, 0, report)
            elif status.tag == Command.GATHER:
                _reduce(ranks, device_run)
            elif status.tag == Command.FINISH:
                comm.send(None, 0, Reply.DONE)
                return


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
