"""The warnings that a finished run, or a pooled one, calls for."""

import math

from gpumc._kernel.abi import Counter
from gpumc._model.problem import Problem
from gpumc._model.tally import Points
from gpumc._result.diagnostics import problems_of
from gpumc._result.provenance import Provenance
from gpumc._result.record import Record
from gpumc._result.verdict import reliable_below, verdict_on
from gpumc._run.eigenvalue.warnings import HEADINGS
from gpumc._run.precision import PrecisionMonitor
from gpumc._tables.departures import is_biased

_FEWEST_BATCHES = 5
_UNMET = "the precision goal is not met"
_UNCONVERGED = "the biased run has not converged"
_HEAVY_TAIL = "a tally has not converged"


def record_warnings(record: Record) -> list[str]:
    messages = []
    batches = len(record.batch_histories)
    if batches < _FEWEST_BATCHES and not all(tally.histories for tally in record.tallies.values()):
        messages.append(
            f"an error from {batches} batches is itself very uncertain: "
            f"use at least {_FEWEST_BATCHES}"
        )
    if cut_off := record.counters[Counter.CUT_OFF]:
        messages.append(f"{cut_off} particle(s) were cut off after max_steps steps")
    # Aimed copies can reach a geometry that the source's own particles miss.
    collisions, missed = record.counters[[Counter.COLLISIONS, Counter.MISSED]]
    if missed > 0.99 * record.histories and not (record.counters[Counter.SPLITS] and collisions):
        messages.append(
            "nearly every source particle misses the geometry: check positions (cm) and aim"
        )
    return messages


def convergence_warnings(problem: Problem, record: Record) -> list[str]:
    """An analog tally is warned of only where its error could mislead: a large one says enough."""
    if is_biased(problem):
        heading, problems = _UNCONVERGED, list(problems_of(problem, record))
    else:
        heading, problems = _HEAVY_TAIL, []
        for name, tally in problem.tallies.items():
            checks, suspicions, _ = verdict_on(problem, record, name)
            looks_reliable = checks.rel_error[-1] < reliable_below(tally)
            if suspicions and (looks_reliable or isinstance(tally.over, Points)):
                problems.append(f"tally {name!r}: {', '.join(suspicions)}")
    return [f"{heading}, so its errors may be too small: {'; '.join(problems)}"] if problems else []


def goal_warnings(monitor: PrecisionMonitor, rel_error: float, record: Record) -> list[str]:
    if rel_error <= monitor.goal.rel_error:
        return []
    start = f"{_UNMET} after {record.histories:,} histories: tally {monitor.tally!r} has"
    if rel_error == math.inf:
        return [
            f"{start} a bin with no score. Judge a part of the tally, bias toward it, or ask for "
            "more histories"
        ]
    needed = record.histories * (rel_error / monitor.goal.rel_error) ** 2
    return [
        f"{start} a relative error of {rel_error:.3g}, and {monitor.goal.rel_error:g} would take "
        f"about {needed:.2g} histories"
    ]


def lasting_warnings(provenance: Provenance, record: Record) -> tuple[str, ...]:
    """Those that still hold once more histories are added."""
    passing = record_warnings(record)
    return tuple(
        text
        for text in provenance.warnings
        if text not in passing
        and not text.startswith((_UNMET, _UNCONVERGED, _HEAVY_TAIL, *HEADINGS))
    )


def version_warnings(provenance: Provenance) -> list[str]:
    if ";" not in provenance.version:
        return []
    return [f"the histories come from several versions of gpumc ({provenance.version})"]
