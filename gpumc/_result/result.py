"""The result of a run."""

import os
from collections.abc import Iterator, Mapping

from gpumc._base.errors import InputError
from gpumc._kernel.abi import Counter
from gpumc._model.base import nearest
from gpumc._model.problem import Problem
from gpumc._result.diagnostics import Diagnostics, diagnose
from gpumc._result.k_effective import KEffective
from gpumc._result.provenance import HistoryRange, Provenance
from gpumc._result.record import Record
from gpumc._result.tally_result import TallyResult


class Result(Mapping[str, TallyResult]):
    """The tallies of a run by name, and the record of how they were made.

    It is a read-only mapping from each tally's name to its `TallyResult`. `run`, `merge` and
    `load_result` return one; it is not meant to be constructed directly.

    Attributes
    ----------
    problem : Problem
        The problem that was run.

    Examples
    --------
    >>> cube = gpumc.Geometry((2, 2, 2), (-5, -5, -5), (5, 5, 5), gpumc.Material(1.0, "H2O"))
    >>> source = gpumc.Source((0, 0, 0), energy=60)
    >>> problem = gpumc.Problem(cube, source, gpumc.Tally("dose", "voxels"))
    >>> result = gpumc.run(problem, histories=1000, seed=1)
    >>> list(result), result.histories, result.batches, result.stopped_by
    (['dose'], 1000, 20, 'histories')
    """

    def __init__(
        self, problem: Problem, record: Record, provenance: Provenance, *, writes: bool = True
    ) -> None:
        self.problem = problem
        self._record, self._provenance = record, provenance
        self._writes = writes  # false on all MPI ranks but the first
        self._tallies: dict[str, TallyResult] = {}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its problem to an HDF5 file, which `load_result` reads.

        The file is replaced whole or not at all. Of the MPI ranks that shared a run, only the first
        writes.

        Parameters
        ----------
        path : path
            The file to write.

        Examples
        --------
        >>> result.save("cube.h5")
        """
        from gpumc._storage.result_file import save_result

        if self._writes:
            save_result(self, path)

    def report(
        self,
        path: str | os.PathLike[str],
        particles: float | None = None,
        *,
        air_kerma: float | None = None,
    ) -> None:
        """Write a report as one self-contained HTML page.

        By default its values are per source particle.

        Parameters
        ----------
        path : path
            The file to write.
        particles : float, optional
            The number of source particles to scale the values to.
        air_kerma : float, optional
            The air kerma in Gy to scale the values to, as in `TallyResult.scaled`.

        Examples
        --------
        >>> result.report("cube.html", particles=1e12)
        """
        from gpumc._views.report.report import write_report

        if self._writes:
            write_report(self, path, particles, air_kerma)

    def __repr__(self) -> str:
        from gpumc._views.summary.result import summarise_result

        return summarise_result(self).text()

    def _repr_html_(self) -> str:
        from gpumc._views.summary.result import summarise_result

        return summarise_result(self).html()

    @property
    def k(self) -> KEffective:
        """The multiplication factor of an eigenvalue problem, with the course of its run."""
        if self.problem.eigenvalue is None:
            raise InputError("only an eigenvalue problem has a k: add the table [eigenvalue]")
        return KEffective(self._record)

    @property
    def seed(self) -> int | None:
        """The seed, or None if runs with several seeds were merged: see `history_ranges`."""
        seeds = {span.seed for span in self.history_ranges}
        return seeds.pop() if len(seeds) == 1 else None

    @property
    def history_ranges(self) -> tuple[HistoryRange, ...]:
        """The histories that were run, as ranges with a ``seed``, a ``start`` and a ``stop``."""
        return self._provenance.history_ranges

    @property
    def stopped_by(self) -> str:
        """The reason why the run ended.

        It is "histories", "time" or "precision" for a goal that was reached, "empty" if a judged
        bin never scored, and "interrupt" after a signal. A result that was read from a checkpoint
        has "checkpoint", and a pooled one has "merge".
        """
        return self._provenance.stopped_by

    @property
    def backend(self) -> str:
        """The name of the backend. A merged result lists several, separated by semicolons."""
        return self._provenance.backend

    @property
    def device(self) -> str:
        """A description of the hardware that the backend ran on."""
        return self._provenance.device

    @property
    def version(self) -> str:
        """The version of gpumc that made the result."""
        return self._provenance.version

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the warnings that the run gave."""
        return self._provenance.warnings

    @property
    def setup_seconds(self) -> float:
        """The wall time in seconds of building the tables, with any adjoint calculation."""
        return self._provenance.setup_seconds

    @property
    def histories(self) -> int:
        """The number of source particles that were simulated, without inactive generations."""
        return self._record.histories

    @property
    def batches(self) -> int:
        """The number of batches into which the histories were divided."""
        return len(self._record.batch_histories)

    @property
    def seconds(self) -> float:
        """The wall time in seconds of transport and batch statistics, without the set-up."""
        return sum(self._record.batch_seconds)

    @property
    def counters(self) -> dict[str, int]:
        """The numbers of events in the whole run, by name.

        The names are "collisions", "null_collisions", "crossings" (of majorant regions and
        reflective boundaries), "escaped", "missed" (never entered the geometry), "secondaries",
        "rouletted", "cut_off" and "splits".
        """
        failures = Counter.OVERFLOWS, Counter.BOUND_VIOLATIONS  # a result has none
        counts = self._record.counters
        shown = (kind for kind in Counter if kind not in failures and kind <= Counter.SPLITS)
        return {kind.name.lower(): int(counts[kind]) for kind in shown}

    @property
    def diagnostics(self) -> Diagnostics:
        """The statistics of null collisions and weights, and the checks of convergence."""
        return diagnose(self.problem, self._record)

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
