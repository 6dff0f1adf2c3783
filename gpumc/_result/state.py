"""All that a run needs in order to go on."""

from dataclasses import dataclass, field

from gpumc._result.chain import BankState
from gpumc._result.provenance import HistoryRange, Provenance, joined_ranges
from gpumc._result.record import OpenBatch, Record, Scores


@dataclass(frozen=True)
class Origin:
    """Where a run's own histories begin, and which others its record held before them."""

    seed: int
    first_history: int
    inherited: tuple[HistoryRange, ...] = ()

    def own_histories(self, record: Record) -> int:
        if not self.inherited:
            return record.histories
        return record.histories - sum(span.stop - span.start for span in self.inherited)

    def ranges_of(self, record: Record) -> tuple[HistoryRange, ...]:
        stop = self.first_history + self.own_histories(record)
        return joined_ranges([*self.inherited, HistoryRange(self.seed, self.first_history, stop)])


@dataclass(eq=False)
class State:
    origin: Origin
    record: Record
    past: Provenance | None = None  # The provenance of the run that this one resumes or extends.
    batch: OpenBatch = field(default_factory=OpenBatch)
    # The open batch's scores, held only on their way to or from a checkpoint.
    scores: Scores | None = None
    bank: BankState | None = None  # of an eigenvalue run, as its last checkpoint had it

    @property
    def generation(self) -> int | None:
        """The particles in each generation of a resumed eigenvalue run."""
        return None if self.bank is None else len(self.bank.births)

    @property
    def done(self) -> int:
        """How many of the run's own histories are done, including those of the open batch."""
        return self.origin.own_histories(self.record) + self.batch.histories
