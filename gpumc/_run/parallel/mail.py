"""Messages between a lead and its workers, which are MPI ranks or threads."""

import contextlib
import time
from collections import defaultdict, deque
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from gpumc._run.parallel.communicator import MpiComm, wait_until

Message = TypeVar("Message")

POLL_SECONDS = 0.05  # An idle device waits no longer than this for a message.


class Mailbox:
    """Messages that hold up neither side, even if they are large and the other rank is busy."""

    def __init__(self, ranks: MpiComm) -> None:
        self._comm, self._status = ranks.comm, ranks.mpi.Status()
        self._leaving: list[Any] = []
        self._arriving: dict[int, deque[Any]] = defaultdict(deque)

    def send(self, rank: int, content: object) -> None:
        request = self._comm.isend(content, rank)
        if not request.Test():
            self._leaving.append(request)

    def has_sent_all(self) -> bool:
        self._leaving = [request for request in self._leaving if not request.Test()]
        return not self._leaving

    def receive(self, *, wait: bool) -> list[tuple[int, Any]]:
        """The messages that have arrived whole, each with its rank, in each rank's order."""
        messages: list[tuple[int, Any]] = []
        deadline = time.perf_counter() + POLL_SECONDS * wait

        def has_mail() -> bool:
            messages.extend(self._arrived())
            return bool(messages) or time.perf_counter() >= deadline

        wait_until(has_mail)
        return messages

    def _arrived(self) -> list[tuple[int, Any]]:
        self.has_sent_all()
        # A probe that finds nothing may itself have brought a message in, so it is tried twice.
        while message := self._probe() or self._probe():
            self._arriving[self._status.source].append(message.irecv())
        messages = []
        for rank, requests in list(self._arriving.items()):
            while requests and (outcome := requests[0].test())[0]:
                messages.append((rank, outcome[1]))
                requests.popleft()
            if not requests:
                del self._arriving[rank]
        return messages

    def _probe(self) -> Any:
        return self._comm.improbe(status=self._status)


def drained(queue: SimpleQueue[Message], seconds: float) -> list[Message]:
    """The messages that other threads have sent, after waiting so long for the first."""
    messages: list[Message] = []
    with contextlib.suppress(Empty):
        while True:
            messages.append(queue.get(not messages, seconds))
    return messages
