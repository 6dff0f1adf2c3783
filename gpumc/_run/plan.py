"""How many histories a run may take, and where its batches end.

The ends do not depend on any clock, so they are the same for a resumed run, and for any number of
CPU ranks. Where the user leaves them open, batches are made large enough to fill the run's GPUs.
"""

import dataclasses
from dataclasses import dataclass

from gpumc._base.arguments import positive_number, whole_number
from gpumc._base.errors import InputError

DEFAULT_HISTORIES, DEFAULT_BATCHES = 10**6, 20
LAST_HISTORY = 2**63 - 1
# A run with a precision goal and no other limit stops at the first of these counts, or at the
# second if a judged bin has yet to score.
MOST_FOR_PRECISION, MOST_FOR_EMPTY = 10**9, 10**7

_SMALLEST_GROWING = 1000
# A batch has at least one history per this many bins, so running it costs more than folding it.
_BINS_PER_HISTORY = 100
_GROWTH = 8  # Each batch adds an eighth to the total, so a goal is overshot by at most that much.

# An eigenvalue run has more batches, since some of their freedom goes to its slow modes.
_EIGENVALUE_BATCHES = 50
# In each pair, a generation grows up to the size for as long as the run has the count of them.
_GENERATIONS = (5, 1000), (50, 5000), (400, 2_000_000)
_OPEN_ENDED_GENERATION = 10_000


@dataclass(frozen=True)
class Plan:
    """The limits of a run. Counts are of its own histories, and start from zero."""

    histories: int  # The most histories that the run may take.
    batches: int | None  # The number of equal batches, or None for batches that grow.
    is_counted: bool  # whether the user chose `histories`
    time_limit: float | None
    smallest_batch: int = _SMALLEST_GROWING
    full_job: int = 0  # The fewest histories that keep all the GPUs of the run busy.
    generation: int = 1  # Batches end at multiples of this, which divides `histories`.

    @property
    def is_open_ended(self) -> bool:
        return not self.is_counted and self.time_limit is None

    def batch_end(self, done: int) -> int:
        """The first end of a batch beyond `done` histories."""
        done, total = done // self.generation, self.histories // self.generation
        if self.batches is not None:
            batch = -(-(done + 1) * self.batches // total)
            return total * batch // self.batches * self.generation
        smallest = -(-self.smallest_batch // self.generation)
        largest = max(total // DEFAULT_BATCHES, 1)
        end = 0
        while end <= done:
            end += min(max(end // _GROWTH, smallest), largest)
        return min(end, total) * self.generation

    def in_generations(self, particles: int | None, *, has_batches: bool) -> "Plan":
        """The plan of an eigenvalue run, whose histories are rounded up to whole generations."""
        particles = particles or self._suitable_generation()
        total = max(-(-self.histories // particles), 2)
        batches = self.batches and min(self.batches if has_batches else _EIGENVALUE_BATCHES, total)
        return dataclasses.replace(
            self, histories=total * particles, batches=batches, generation=particles
        )

    def _suitable_generation(self) -> int:
        """A round number. Large generations have less bias, and many of them have surer errors."""
        if self.batches is None and not self.is_counted:
            return max(_OPEN_ENDED_GENERATION, self.full_job)
        most = max(min(self.histories // count, size) for count, size in _GENERATIONS)
        round_numbers = (digit * 10**power for power in range(1, 7) for digit in (1, 2, 5))
        return max((size for size in round_numbers if size <= most), default=10)


def make_plan(
    histories: float | None,
    batches: int | None,
    time_limit: float | None,
    *,
    has_precision: bool,
    first_history: int,
    bins: int,
    full_job: int = 0,
    has_checkpoint: bool = False,
) -> Plan:
    if time_limit is not None:
        time_limit = positive_number(time_limit, "time_limit")
    if batches is not None:
        batches = whole_number(batches, "batches", least=2)
    may_stop_early = has_precision or time_limit is not None
    if histories is None and not may_stop_early:
        histories = DEFAULT_HISTORIES
        if not has_checkpoint:  # A checkpoint's goal must hold on whichever device resumes it.
            histories = max(histories, DEFAULT_BATCHES * full_job)
    if histories is not None:
        most = whole_number(histories, "histories", least=batches or 2)
    elif batches is not None:
        raise InputError("batches divides a number of histories: give that too, or neither")
    else:
        most = MOST_FOR_PRECISION if time_limit is None else LAST_HISTORY // 2
    if first_history + most > LAST_HISTORY:
        raise InputError(f"histories are numbered below 2⁶³, but {first_history + most:,} is asked")
    if batches is None and not may_stop_early:
        batches = min(DEFAULT_BATCHES, most)
    smallest = max(_SMALLEST_GROWING, bins // _BINS_PER_HISTORY, full_job)
    return Plan(most, batches, histories is not None, time_limit, smallest, full_job)
