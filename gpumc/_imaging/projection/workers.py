"""Shares a study's views among a process's GPUs and among MPI ranks."""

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
        self._size, self._shows_progress = sum(counts), progress and comm.is_lead

    def share(
        self,
        what: str,
        views: Sequence[int],
        make: Callable[[Projector, int], Made],
        keep: Callable[[int, Made], None],
    ) -> None:
        """Make something of each view on some device, and keep it on the lead."""
        shown_at = time.perf_counter()
        for start in range(0, len(views), self._size):
            own = views[start + self._first :][: len(self._projectors)]
            with self._comm.collective():
                made = list(zip(own, self._on_each_device(make, own), strict=True))
            gathered = list(self._gathered(made))
            with self._comm.collective():
                for view, result in gathered:
                    keep(view, result)
            if self._shows_progress and time.perf_counter() > shown_at + _SECONDS_BETWEEN_LINES:
                done, shown_at = min(start + self._size, len(views)), time.perf_counter()
                print(f"{what}: {done} of {len(views)} views", file=sys.stderr, flush=True)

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
