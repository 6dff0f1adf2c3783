"""A run in words."""

from typing import TYPE_CHECKING

from gpumc._tables.departures import is_biased
from gpumc._views.summary.blocks import Summary, Table
from gpumc._views.summary.generations import summarise_k
from gpumc._views.summary.physics import describe_physics
from gpumc._views.summary.problem import file_rows
from gpumc._views.summary.tally import summarise_tally

if TYPE_CHECKING:
    from gpumc._result.result import Result

_ENDINGS = {
    "time": "; stopped at the time limit",
    "precision": "; stopped on reaching the precision",
    "empty": "; stopped because nothing scored",
    "interrupt": "; interrupted",
    "checkpoint": "; a checkpoint of an unfinished run",
}


def summarise_result(result: "Result") -> Summary:
    parts = list(map(summarise_tally, result.values()))
    if result.problem.eigenvalue is not None:
        parts.insert(0, summarise_k(result.k))
    if is_biased(result.problem):
        parts.append(Summary("Biasing", str(result.diagnostics).splitlines()))
    files = [Table(rows)] if (rows := file_rows(result.problem)) else []
    lines = [describe_run(result)]
    if not result.problem.groups:
        lines.append(f"physics: {describe_physics(result.problem)}")
    if rate := result.problem._rate:
        lines.append(f"rates are for {rate:.4g} source particles a second; arrays are per particle")
    return Summary(result.problem.title or "Result", [*lines, *files, *parts])


def describe_run(result: "Result") -> str:
    seed = "several seeds" if result.seed is None else f"seed {result.seed}"
    return (
        f"{result.histories:,} histories in {result.batches} batches, {result.seconds:.3g} s on "
        f"{result.backend}, {seed}{_ENDINGS.get(result.stopped_by, '')}"
    )
