"""Shares a study's views among a process's GPUs and among MPI ranks."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gpumc._imaging.projection.projector import Projector
from gpumc._run.parallel.communicator import Communicator, MpiComm

Made = TypeVar("Made")

_SECONDS_BETWEEN_LINES = 5.0


class Workers:
    """All ranks make the same calls. Each device takes one view in each round."""

    def __init__(self, comm: Communicator, projectors: Sequence[Projector], progress: bool) -> None:
        self._comm, self._projectors = comm, projectors
        counts = comm.allgather(len(projectors))
        self._first = sum(counts[: comm.rank]) if isinstance(comm, MpiComm) else 0
        self._size = sum(counts)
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
        make: Callable[[Projector, int], Made],
        keep: Callable[[int, Made], None],
    ) -> None:
        """Make something of each view on some device, and keep it on the lead."""
        for start in range(0, len(views), self._size):
            own = views[start + self._first :][: len(self._projectors)]
            with self._comm.collective():
                made = list(zip(own, self._on_each_device(make, own), strict=True))
            gathered = list(self._gathered(made))
            with self._comm.collective():
                for view, result in gathered:
                    keep(view, result)
            self.tell(f"{what}: {min(start + self._size, len(views))} of {len(views)} views")

    def _on_each_device(
        self, make: Callable[[Projector, int], Made], views: Sequence[int]
    ) -> list[Made]:
        if len(views) <= 1:
            return list(map(make, self._projectors, views))
        with ThreadPoolExecutor(len(views), "gpumc-gpu") as threads:
            return list(threads.map(make, self._projectors, views))

    def _gathered(self, made: list[tuple[int, Made]]) -> Iterator[tuple[int, Made]]:
        """What all ranks have made on the lead, and nothing elsewhere."""
        if not isinstance(self._comm, MpiComm):
            yield from made
            return
        with self._comm.or_abort():
            by_rank = self._comm.comm.gather(made)
        for part in by_rank or ():
            yield from part
