"""The arguments of a run, checked as far as they can be without doing any work."""

import dataclasses
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpumc._base.arguments import positive_number, whole_number
from gpumc._base.errors import InputError
from gpumc._formats.files import PathLike
from gpumc._model.axes import axes_of
from gpumc._model.problem import Problem
from gpumc._result.result import Result
from gpumc._run.plan import Plan, make_plan
from gpumc._run.precision import Precision
from gpumc._tables.smooth.plan import cell_bins

_MOST_THREADS = 4096
_SMOOTH_FOLD = 10  # A bin of smooth dose costs this many others at the end of a batch.
_MOST_STEPS = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `run`. After `checked`, counts are ints and `precision` is a Precision."""

    problem: Problem
    histories: float | None = None
    batches: int | None = None
    seed: int | None = None
    backend: str = "auto"
    threads: int | None = None
    devices: str | int | Iterable[int] | None = None
    time_limit: float | None = None
    precision: Any = None
    checkpoint: PathLike | None = None
    checkpoint_interval: float | None = None
    extend: Result | None = None
    first_history: int | None = None
    progress: bool | None = None
    max_steps: int | None = None
    full_job: int = 0  # The session sets this for the plan, once it has opened its devices.
    generation: int | None = None  # A checkpoint sets this, whatever the histories have become.

    def checked(self) -> "Request":
        if not isinstance(self.problem, Problem):
            raise InputError(
                f"run takes a Problem, not {self.problem!r:.60}; read a file with gpumc.load"
            )
        if not isinstance(self.extend, Result | None):
            raise InputError("extend takes a Result; read a file with gpumc.load_result")
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be the path of a file, got {self.checkpoint!r:.60}")
        interval = self.checkpoint_interval
        if interval is not None:
            interval = positive_number(interval, "checkpoint_interval")
            if self.checkpoint is None:
                raise InputError("a checkpoint interval needs a checkpoint file")
        is_goal = isinstance(self.precision, Precision | None)
        checked = dataclasses.replace(
            self,
            seed=_within(self.seed, "seed", 0, 2**64 - 1),
            threads=_within(self.threads, "threads", 1, _MOST_THREADS),
            precision=self.precision if is_goal else Precision(self.precision),
            checkpoint=None if self.checkpoint is None else Path(self.checkpoint),
            checkpoint_interval=interval,
            first_history=_within(self.first_history, "first_history", 0, 2**63 - 1),
            max_steps=_within(self.max_steps, "max_steps", 1, _MOST_STEPS),
        )
        checked.plan(checked.first_history or 0)
        return checked

    @property
    def bins(self) -> int:
        tallies, geometry = self.problem.tallies.values(), self.problem.geometry
        return sum(
            cell_bins(tally, self.problem)
            if tally.smooth
            else math.prod(axis.size for axis in axes_of(tally, geometry))
            for tally in tallies
        )

    def plan(self, first_history: int) -> Plan:
        plan = make_plan(
            self.histories,
            self.batches,
            self.time_limit,
            has_precision=self.precision is not None,
            first_history=first_history,
            bins=self.bins
            * (_SMOOTH_FOLD if any(t.smooth for t in self.problem.tallies.values()) else 1),
            full_job=self.full_job,
            has_checkpoint=self.checkpoint is not None,
        )
        if (eigenvalue := self.problem.eigenvalue) is None:
            return plan
        particles = self.generation or eigenvalue.particles
        return plan.in_generations(particles, has_batches=self.batches is not None)


def _within(value: object, name: str, least: int, most: int) -> int | None:
    if value is None:
        return None
    if (whole := whole_number(value, name, least)) > most:
        raise InputError(f"{name} must be at most {most:,}; got {whole:,}")
    return whole
