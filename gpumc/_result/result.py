"""The result of a run."""

from collections.abc import Iterator, Mapping

from gpumc._model.base import nearest
from gpumc._model.problem import Problem
from gpumc._result.tally_result import TallyResult
from gpumc._run.record import Record
from gpumc._scene.structs import Counter


class Result(Mapping[str, TallyResult]):
    """The tallies by name, and how they were made."""

    def __init__(self, problem: Problem, record: Record, seed: int, backend: str) -> None:
        self.problem, self.seed, self.backend = problem, seed, backend
        self._record = record
        self._tallies: dict[str, TallyResult] = {}

    @property
    def histories(self) -> int:
        return self._record.histories

    @property
    def batches(self) -> int:
        return len(self._record.batch_histories)

    @property
    def seconds(self) -> float:
        """Of transport and batch statistics."""
        return sum(self._record.batch_seconds)

    @property
    def counters(self) -> dict[str, int]:
        failures = Counter.OVERFLOWS, Counter.BOUND_VIOLATIONS  # a result has none
        counts = self._record.counters
        return {kind.name.lower(): int(counts[kind]) for kind in Counter if kind not in failures}

    def __getitem__(self, name: str) -> TallyResult:
        if name not in self.problem.tallies:
            raise KeyError(f"no tally {name!r}; {nearest(str(name), self.problem.tallies)}")
        if name not in self._tallies:
            self._tallies[name] = TallyResult(name, self.problem, self._record)
        return self._tallies[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.problem.tallies)

    def __len__(self) -> int:
        return len(self.problem.tallies)
