"""What a run has gathered so far: all that a result or a checkpoint holds of its numbers."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.xp import Array
from gpumc._kernel.abi import Counter
from gpumc._result.chain import Chain
from gpumc._tables.smooth.smoothing import Smoothing
from gpumc.statistics import BatchAccumulator, HistoryAccumulator

Accumulator = TypeVar("Accumulator", BatchAccumulator, HistoryAccumulator)
Move = Callable[[Array], Array]  # A move takes an array to the host or a device, or copies it.


def no_counts() -> np.ndarray:
    return np.zeros(len(Counter), np.int64)


@dataclass(eq=False)
class TallyRecord:
    """Raw scores in flat bins, not yet divided by volume or mass."""

    batches: BatchAccumulator
    histories: HistoryAccumulator | None = None
    totals: list[float] = field(default_factory=list)  # Each batch's sum over all bins.
    smoothing: Smoothing | None = None  # It says what the bins of a smooth tally are.


@dataclass(eq=False)
class Record:
    """The finished batches."""

    tallies: dict[str, TallyRecord]
    counters: np.ndarray = field(default_factory=no_counts)
    batch_histories: list[int] = field(default_factory=list)
    batch_seconds: list[float] = field(default_factory=list)
    chains: list[Chain] = field(default_factory=list)  # Only an eigenvalue run has any.

    @property
    def histories(self) -> int:
        return next(iter(self.tallies.values())).batches.histories

    def moved(self, move: Move) -> "Record":
        tallies = {
            name: TallyRecord(
                moved(tally.batches, move),
                tally.histories and moved(tally.histories, move),
                list(tally.totals),
                tally.smoothing,
            )
            for name, tally in self.tallies.items()
        }
        batches = list(self.batch_histories), list(self.batch_seconds)
        return Record(tallies, self.counters.copy(), *batches, [c.copy() for c in self.chains])

    def require_smoothing(self, plans: Mapping[str, Smoothing | None]) -> None:
        for name, plan in plans.items():
            if plan and not plan.agrees_with(self.tallies[name].smoothing):
                raise InputError(
                    f"tally {name!r} was smoothed with other moments or other exact voxels, as by "
                    "another version of gpumc, so no histories can be added to it"
                )

    def merge(self, other: "Record") -> None:
        """Append the batches of a record of the same problem, and of other histories."""
        self.require_smoothing({name: tally.smoothing for name, tally in other.tallies.items()})
        for name, tally in self.tallies.items():
            theirs = other.tallies[name]
            tally.batches.merge(theirs.batches)
            tally.totals += theirs.totals
            if tally.histories and theirs.histories:
                tally.histories.merge(theirs.histories)
            else:  # Release 0.1.0 kept moments only where they were asked for.
                tally.histories = None
        self.counters += other.counters
        self.batch_histories += other.batch_histories
        self.batch_seconds += other.batch_seconds
        self.chains += other.chains


@dataclass(eq=False)
class Scores:
    """What the histories of an unfinished batch have scored on one device, by tally."""

    sums: dict[str, Array]
    moments: dict[str, HistoryAccumulator]


@dataclass(eq=False)
class OpenBatch:
    """How far the batch under way has come, on all devices together."""

    histories: int = 0
    seconds: float = 0.0
    counters: np.ndarray = field(default_factory=no_counts)


def moved(state: Accumulator, move: Move) -> Accumulator:
    arrays = {key: move(value) for key, value in vars(state).items() if hasattr(value, "shape")}
    return dataclasses.replace(state, **arrays)


def counters_by_name(counters: np.ndarray) -> dict[str, int]:
    return {kind.name.lower(): int(counters[kind]) for kind in Counter}


def counters_from_names(named: Mapping[str, int]) -> np.ndarray:
    """A counter that the file lacks is zero, and one that this version does not know is dropped."""
    return np.array([named.get(kind.name.lower(), 0) for kind in Counter], np.int64)
