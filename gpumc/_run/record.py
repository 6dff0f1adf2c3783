"""What a run has gathered so far: all that a result or a checkpoint holds of its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gpumc._scene.structs import Counter
from gpumc.statistics import BatchAccumulator, HistoryAccumulator


@dataclass(eq=False)
class TallyRecord:
    """Raw scores in flat bins, not yet divided by volume or mass."""

    batches: BatchAccumulator
    histories: HistoryAccumulator | None = None
    totals: list[float] = field(default_factory=list)  # over all bins, by batch


@dataclass(eq=False)
class Record:
    tallies: dict[str, TallyRecord]
    counters: np.ndarray = field(default_factory=lambda: np.zeros(len(Counter), np.int64))
    batch_histories: list[int] = field(default_factory=list)
    batch_seconds: list[float] = field(default_factory=list)

    @property
    def histories(self) -> int:
        return sum(self.batch_histories)


def counters_by_name(counters: np.ndarray) -> dict[str, int]:
    return {kind.name.lower(): int(counters[kind]) for kind in Counter}


def counters_from_names(named: Mapping[str, int]) -> np.ndarray:
    """A counter that another version lacked is zero; one that only it had is dropped."""
    return np.array([named.get(kind.name.lower(), 0) for kind in Counter], np.int64)
