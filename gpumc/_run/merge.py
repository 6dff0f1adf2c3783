"""`merge`: one result from several of the same problem."""

import dataclasses
import os
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from gpumc._base.errors import GpumcWarning, InputError
from gpumc._formats.files import PathLike
from gpumc._model.document import fingerprint
from gpumc._result.correlation import estimates_of
from gpumc._result.provenance import Provenance, first_overlap, pooled
from gpumc._result.result import Result
from gpumc._run.eigenvalue.warnings import generation_warnings
from gpumc._run.warnings import (
    convergence_warnings,
    lasting_warnings,
    record_warnings,
    version_warnings,
)
from gpumc._storage.result_file import load_result


def merge(results: Iterable[Result | PathLike]) -> Result:
    """Pool the batches of several results, as if one run had made them all.

    Parameters
    ----------
    results : iterable of Result or path
        The results, or their files, which are read one at a time. They must be of one problem and
        share no history, so their seeds or their ranges of histories must differ.

    Returns
    -------
    Result
        The pooled result.

    Raises
    ------
    InputError
        If the problems differ, or a history would count twice.

    Examples
    --------
    >>> cube = gpumc.Geometry((2, 2, 2), (-5, -5, -5), (5, 5, 5), gpumc.Material(1.0, "H2O"))
    >>> source = gpumc.Source((0, 0, 0), energy=60)
    >>> problem = gpumc.Problem(cube, source, gpumc.Tally("dose", "voxels"))
    >>> gpumc.merge(gpumc.run(problem, 1000, seed=seed) for seed in (1, 2)).histories
    2000
    """
    if isinstance(results, str | os.PathLike | Result) or not isinstance(results, Iterable):
        raise InputError("merge takes a list of results, or of their files")
    parts: list[tuple[str, Provenance]] = []
    record = None
    for label, result in _labelled(results):
        if record is None:
            problem, identity = result.problem, fingerprint(result.problem)
            record = result._record.moved(np.copy)
        else:
            if fingerprint(result.problem) != identity:
                raise InputError(f"{parts[0][0]} and {label} are of different problems")
            _require_disjoint(label, result, parts)
            record.merge(result._record)
        lasting = lasting_warnings(result._provenance, result._record)
        parts.append((label, dataclasses.replace(result._provenance, warnings=lasting)))
        del result  # before the next is read
    if record is None:
        raise InputError("there are no results to merge")

    provenance = pooled([part for _, part in parts], "merge")
    messages = []
    if record.chains:
        estimates = estimates_of(record)
        record, messages = estimates.record, generation_warnings(problem, estimates)
    messages += (
        record_warnings(record)
        + convergence_warnings(problem, record)
        + version_warnings(provenance)
    )
    for message in messages:
        warnings.warn(message, GpumcWarning, stacklevel=2)
    return Result(problem, record, provenance.with_warnings(messages))


def _labelled(results: Iterable[Result | PathLike]) -> Iterator[tuple[str, Result]]:
    for index, result in enumerate(results):
        if isinstance(result, Result):
            yield f"results[{index}]", result
        elif isinstance(result, str | os.PathLike):
            yield str(result), load_result(result)
        else:
            raise InputError(f"results[{index}] is neither a result nor a file: {result!r:.60}")


def _require_disjoint(label: str, result: Result, parts: list[tuple[str, Provenance]]) -> None:
    for other, part in parts:
        if shared := first_overlap(result.history_ranges, part.history_ranges):
            raise InputError(
                f"{other} and {label} both hold the histories {shared.start:,} to {shared.stop:,} "
                f"of seed {shared.seed}, which would count twice: give each job its own seed, "
                "or its own first history"
            )
