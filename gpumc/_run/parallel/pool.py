"""The devices of a run, as its loop sees them. One of them, the lead, holds the record.

A batch is run in chunks of a fraction of a second. Between two chunks the scores can be gathered,
and are then those of all the histories so far, and of no others.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gpumc._backends.interface import Poll
from gpumc._run.device import DeviceRun
from gpumc._run.slots import Slots


class AbandonedError(Exception):
    """Raised by a poll, to leave a chunk unfinished."""


class Chunk(NamedTuple):
    first: int
    histories: int
    max_cut_off: int
    slots: Slots | None = None  # A generation has these, on the lead's device.
    to_batch_end: float = math.inf  # histories, from the first; known if the chunk was booked


# Given the pool's histories a second, this books the chunk after the last one, if it may be begun.
Booking = Callable[[float], Chunk | None]


class DevicePool(Protocol):
    lead: DeviceRun
    size: int

    def run(self, chunk: Chunk, poll: Poll, book: Booking | None = None) -> np.ndarray:
        """Run a chunk, and return its counters.

        Devices may go on to chunks that they `book`. Those must be run next and in order, unless
        the run ends first.
        """

    def gather(self) -> None:
        """Move the scores of the chunks that have been run to the lead."""

    def close(self) -> None: ...


class SingleDevice:
    size = 1

    def __init__(self, lead: DeviceRun) -> None:
        self.lead = lead

    def run(self, chunk: Chunk, poll: Poll, book: Booking | None = None) -> np.ndarray:
        return self.lead.run(chunk.first, chunk.histories, chunk.max_cut_off, poll, chunk.slots)

    def gather(self) -> None:
        """The scores are on the lead already."""

    def close(self) -> None:
        """There is nothing to release."""
