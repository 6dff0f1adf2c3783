"""What a run has gathered so far: all that a result or a checkpoint holds of its numbers."""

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
