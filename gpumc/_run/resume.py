"""The state that a run starts from: nothing, an earlier result, or a checkpoint."""

import dataclasses
import secrets
from pathlib import Path

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.output import remove_drafts, require_writable
from gpumc._model.document import fingerprint
from gpumc._result.provenance import HistoryRange, first_overlap
from gpumc._result.record import OpenBatch, Record
from gpumc._result.state import Origin, State
from gpumc._run.request import Request
from gpumc._run.warnings import lasting_warnings

_START_AFRESH = "To start afresh, delete it or name another file"


def resumed_state(request: Request) -> State | None:
    """The state in the request's checkpoint, if there is one yet. The file is only read."""
    if request.checkpoint is None:
        return None
    path = require_writable(request.checkpoint)
    state = _read_fitting(path, request) if path.exists() else None
    remove_drafts(path)
    return state


def origin_of(request: Request) -> Origin:
    """The run's seed and first history. An extension goes on after the earlier result's last."""
    earlier = request.extend
    if earlier is None:
        seed = secrets.randbits(63) if request.seed is None else request.seed
        return Origin(seed, request.first_history or 0)
    is_same = earlier.problem is request.problem
    if not is_same and fingerprint(earlier.problem) != fingerprint(request.problem):
        raise InputError("the result to extend is of another problem")
    ranges = earlier.history_ranges
    seed = ranges[-1].seed if request.seed is None else request.seed
    first = request.first_history
    if first is None:
        first = max((span.stop for span in ranges if span.seed == seed), default=0)
    planned = HistoryRange(seed, first, first + request.plan(first).histories)
    if shared := first_overlap([planned], ranges):
        raise InputError(
            f"the result to extend holds the histories {shared.start:,} to {shared.stop:,} of "
            f"seed {seed} already: leave first_history out, or give another seed"
        )
    return Origin(seed, first, ranges)


def inherited_state(request: Request, origin: Origin) -> State | None:
    if (earlier := request.extend) is None:
        return None
    record: Record = earlier._record
    warnings = lasting_warnings(earlier._provenance, record)
    past = dataclasses.replace(earlier._provenance, warnings=warnings)
    return State(origin, record.moved(np.copy), past)


def _read_fitting(path: Path, request: Request) -> State:
    from gpumc._storage.checkpoint_file import load_checkpoint

    problem, state = load_checkpoint(path)
    if fingerprint(problem) != fingerprint(request.problem):
        raise InputError(f"{path}: this checkpoint is of another problem. {_START_AFRESH}")
    origin = state.origin
    for key in "seed", "first_history":
        if getattr(request, key) not in (None, getattr(origin, key)):
            raise InputError(
                f"{path}: this checkpoint has {key} {getattr(origin, key)}, "
                f"not {getattr(request, key)}. {_START_AFRESH}"
            )
    if origin.inherited != (request.extend.history_ranges if request.extend else ()):
        raise InputError(
            f"{path}: this checkpoint and this run do not extend the same result. {_START_AFRESH}"
        )
    request = dataclasses.replace(request, generation=state.generation)
    asked = request.plan(origin.first_history).histories
    if (finished := origin.own_histories(state.record)) > asked:
        raise InputError(
            f"{path}: this checkpoint has {finished:,} histories, more than the {asked:,} asked "
            f"for. {_START_AFRESH}"
        )
    if request.extend:  # A raised count must not reach into the inherited histories.
        origin_of(
            dataclasses.replace(request, seed=origin.seed, first_history=origin.first_history)
        )
    if state.done >= asked:
        state.batch, state.scores = OpenBatch(), None
    return state
