"""What an eigenvalue run keeps of its generations, beside the sums of its tallies."""

import copy
from dataclasses import dataclass, field

import numpy as np

LINEAGE_AGES = 8, 16  # generations


@dataclass(eq=False)
class FissionCounts:
    """Counts on a coarse mesh over the fuel, which has M cells in C order."""

    births: np.ndarray  # [M]: the particles that started in each cell
    transfers: np.ndarray  # [M to][M from]: the fission particles that they made in each cell
    # [age][M to][M from]: particles by their cell, and by that of their ancestor of each age.
    lineage: np.ndarray

    @classmethod
    def zeros(cls, cells: int) -> "FissionCounts":
        matrix = (cells, cells)
        return cls(np.zeros(cells), np.zeros(matrix), np.zeros((len(LINEAGE_AGES), *matrix)))


@dataclass(eq=False)
class Batch:
    """Whole generations. A source is the fraction of a generation's particles in each cell."""

    generations: int
    seconds: float
    first_source: np.ndarray
    next_source: np.ndarray  # of the generation that follows the batch
    mean_source: np.ndarray  # midway between each generation and the next
    scores: dict[str, np.ndarray]  # by tally: the mean raw score of a history in each flat bin

    @classmethod
    def joined(cls, parts: list["Batch"]) -> "Batch":
        """One batch from several that follow each other."""
        if len(parts) == 1:
            return parts[0]
        generations = sum(part.generations for part in parts)

        def mean(arrays: list[np.ndarray]) -> np.ndarray:
            pairs = zip(arrays, parts, strict=True)
            total = sum(array.astype(float) * part.generations for array, part in pairs)
            return np.asarray(total / generations, arrays[0].dtype)

        return cls(
            generations,
            sum(part.seconds for part in parts),
            parts[0].first_source,
            parts[-1].next_source,
            mean([part.mean_source for part in parts]),
            {name: mean([part.scores[name] for part in parts]) for name in parts[0].scores},
        )


@dataclass(eq=False)
class Chain:
    """One sequence of generations. A merged or extended result has several, each independent."""

    particles: int
    shape: tuple[int, ...]  # of the coarse mesh
    lower: tuple[float, ...]  # cm
    upper: tuple[float, ...]
    counts: FissionCounts
    inactive: int = 0  # generations so far
    inactive_seconds: float = 0.0
    is_active: bool = False
    # The generation after which the source is next judged, or zero once it has settled.
    next_check: int = 1
    dominance_ratio: float = 0.0
    # Pairs of a generation and the ratio that the matrix had by then.
    ratio_course: tuple[tuple[int, float], ...] = ()
    # These two are by generation, the inactive ones included.
    k: list[float] = field(default_factory=list)  # by the absorption estimator
    entropy: list[float] = field(default_factory=list)  # bits, of the source that it leaves
    batches: list[Batch] = field(default_factory=list)

    @property
    def active(self) -> int:
        """The generations in finished batches."""
        return sum(batch.generations for batch in self.batches)

    def copy(self) -> "Chain":
        """The arrays are shared, since they are only ever replaced."""
        twin = copy.copy(self)
        twin.k, twin.entropy, twin.batches = list(self.k), list(self.entropy), list(self.batches)
        return twin

    def add_batch(self, batch: Batch, most: int) -> None:
        """Beyond `most` batches, the two shortest neighbours are joined, to bound the memory."""
        self.batches.append(batch)
        if len(self.batches) > most:
            lengths = np.array([each.generations for each in self.batches])
            first = int((lengths[:-1] + lengths[1:]).argmin())
            self.batches[first : first + 2] = [Batch.joined(self.batches[first : first + 2])]


@dataclass(eq=False)
class BankState:
    """What a checkpoint needs in order to go on with the last chain."""

    births: np.ndarray  # [particle][4]: the sites of the next generation
    ancestors: np.ndarray  # [particle]: the cell of an ancestor, for `FissionCounts.lineage`
    # Of the open batch: its first source, and the sum of its sources.
    first_source: np.ndarray
    source_sum: np.ndarray
