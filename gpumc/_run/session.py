"""Carries out a request: every rank prepares, then the lead runs the loop and the others serve."""

import contextlib
import dataclasses
import functools
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpumc._backends.interface import Backend
from gpumc._base.errors import GpumcWarning, InputError
from gpumc._base.limits import require_memory
from gpumc._base.version import __version__
from gpumc._model.document import fingerprint
from gpumc._model.eigenvalue import K, as_transported
from gpumc._prepare.build import Tables
from gpumc._prepare.unfolding import tables_to_run
from gpumc._result.provenance import Provenance, listing, pooled
from gpumc._result.record import OpenBatch, Record
from gpumc._result.state import State
from gpumc._run.checkpoint import Checkpointer
from gpumc._run.device import MAX_STEPS, DeviceRun, empty_record
from gpumc._run.eigenvalue.bank import BYTES_PER_PARTICLE
from gpumc._run.eigenvalue.loop import GenerationLoop, batches_kept
from gpumc._run.hardware import check_gpus, open_backends
from gpumc._run.loop import BatchLoop
from gpumc._run.older_physics import Kept, kept_by
from gpumc._run.parallel.communicator import Communicator, MpiComm
from gpumc._run.parallel.mpi import MpiPool, serve
from gpumc._run.parallel.multi_gpu import GpuPool
from gpumc._run.parallel.pool import DevicePool, SingleDevice
from gpumc._run.precision import PrecisionMonitor
from gpumc._run.request import Request
from gpumc._run.resume import inherited_state, origin_of, resumed_state
from gpumc._run.signals import Interrupts
from gpumc._run.warnings import (
    convergence_warnings,
    goal_warnings,
    record_warnings,
    version_warnings,
)

# A result needs the record's two arrays, the mean, its error, the bins' masses, and two arrays
# more while it is saved.
_ARRAYS_PER_RESULT = 7
# Asking for the free memory takes a millisecond, so sizes up to this are not checked.
_TRIFLING_BYTES = 1 << 22
_USER_FRAME = 4  # The stack level of the caller of `run`, as seen from `_warn`.


@dataclass(frozen=True, eq=False)
class Outcome:
    record: Record | None  # None if an interrupt left fewer than two batches
    provenance: Provenance
    signal: int  # that interrupted the run, or 0
    kept: Kept


def run_session(request: Request, comm: Communicator) -> Outcome | None:
    """Run the request. Return the outcome on the lead, and None on other ranks."""
    started_at, place = time.perf_counter(), comm.place()
    state = monitor = None
    with comm.collective():
        request = request.checked()
        backends = open_backends(request.backend, request.threads, request.devices, place)
        lead = backends[0]
        kept = kept_by(request) if comm.is_lead else Kept()
    kept = comm.broadcast(kept)
    request = dataclasses.replace(request, problem=kept.applied_to(request.problem))
    full_job = sum(comm.allgather(sum(backend.full_job for backend in backends)))
    request = dataclasses.replace(request, full_job=full_job)
    with comm.collective():
        if comm.is_lead:
            _require_room(request, lead)
            state, monitor = resumed_state(request), _precision_monitor(request, lead)
        origin = state.origin if state else origin_of(request)
        tables = tables_to_run(request.problem)
        check_gpus(backends, tables)
    hardware = _agree(comm, request, backends)
    seed = comm.allgather(origin.seed)[0]
    this_run = Provenance((), *hardware, "", tables.setup_seconds, tables.warnings)

    interrupts = Interrupts()
    with interrupts.caught(), contextlib.ExitStack() as stack:
        with comm.collective():
            _warn(tables.warnings if comm.is_lead else ())
            stack.enter_context(lead.activated())
            device_runs = [_start(each, tables, seed, request, stack) for each in backends]
        with comm.collective():
            if isinstance(comm, MpiComm) and not comm.is_lead:
                serve(comm, device_runs[0], interrupts)
                return None
            with contextlib.closing(_device_pool(comm, device_runs, interrupts)) as pool:
                state = state or inherited_state(request, origin)
                state = state or State(origin, empty_record(tables, lead.xp))
                state.record.require_smoothing(
                    {n: v.block.smoothing for n, v in tables.layout.views.items()}
                )
                _load(state, pool.lead)
                request = dataclasses.replace(request, generation=state.generation)
                plan = request.plan(origin.first_history)
                checkpointer = _checkpointer(request, state, this_run)
                parts = state, plan, pool, monitor, checkpointer, interrupts, started_at
                if request.problem.eigenvalue is None:
                    loop = BatchLoop(*parts)
                else:
                    loop = GenerationLoop(*parts, problem=request.problem)
                stopped_by = loop.run(request.progress)
            record, messages = loop.finish()
            provenance = _describe(state, this_run, stopped_by)
            if len(record.batch_histories) < 2:
                return Outcome(None, provenance, interrupts.signal, kept)
            messages += record_warnings(record) + version_warnings(provenance)
            messages += convergence_warnings(request.problem, record)
            if monitor and loop.rel_error is not None:
                messages += goal_warnings(monitor, loop.rel_error, record)
            messages += kept.warnings()
            _warn(messages)
    return Outcome(record, provenance.with_warnings(messages), interrupts.signal, kept)


def _require_room(request: Request, lead: Backend) -> None:
    """Check memory before transport starts."""
    bins = request.bins
    if request.problem.eigenvalue is not None:
        with lead.activated():
            lead.require_memory(BYTES_PER_PARTICLE * request.plan(0).generation, "the fission bank")
        require_memory(2 * 4 * batches_kept(bins) * bins, "the scores of all batches")
    if 8 * _ARRAYS_PER_RESULT * bins <= _TRIFLING_BYTES:
        return
    with lead.activated():
        lead.require_memory(8 * 3 * bins, "scoring the tallies")
    require_memory(8 * _ARRAYS_PER_RESULT * bins, "the result")


def _precision_monitor(request: Request, lead: Backend) -> PrecisionMonitor | None:
    goal, problem = request.precision, request.problem
    if goal is None:
        return None
    if problem.eigenvalue is None:
        with lead.activated():
            return PrecisionMonitor(goal, problem, lead.xp)
    # The goal is about k, unless it speaks of a tally or its bins. Errors are found on the host.
    if goal.tally is None and goal.bins is None and not (goal.above or goal.average):
        goal = dataclasses.replace(goal, tally=K)
    return PrecisionMonitor(goal, as_transported(problem) if goal.tally == K else problem, np)


def _agree(comm: Communicator, request: Request, backends: list[Backend]) -> tuple[str, str]:
    """Refuse ranks that were given different runs. Return the names of the backends and devices."""
    device = " + ".join(backend.description for backend in backends)
    if comm.size == 1:
        return backends[0].name, device
    with comm.collective():
        terms = {
            "version of gpumc": __version__,
            "problem": fingerprint(request.problem),
            "seed": (request.seed, request.first_history),
            "number of histories, batches or time limit": request.plan(0),
            "max_steps": request.max_steps,
        }
    all_terms, names, devices = zip(*comm.allgather((terms, backends[0].name, device)), strict=True)
    for rank, theirs in enumerate(all_terms):
        for key in (key for key in terms if theirs[key] != all_terms[0][key]):
            raise InputError(
                f"ranks 0 and {rank} differ in their {key}, but all ranks share one run. "
                "If each is meant to run by itself, pass --no-mpi or mpi=False"
            )
    return listing(names), f"{comm.size} MPI ranks: {' / '.join(dict.fromkeys(devices))}"


def _start(
    backend: Backend, tables: Tables, seed: int, request: Request, stack: contextlib.ExitStack
) -> DeviceRun:
    with backend.activated():
        if (n_bytes := 8 * tables.layout.size) > _TRIFLING_BYTES:
            backend.require_memory(n_bytes, "scoring the tallies")
        device_run = DeviceRun(tables, backend, seed, request.max_steps or MAX_STEPS)
    stack.callback(device_run.close)
    return device_run


def _device_pool(
    comm: Communicator, device_runs: list[DeviceRun], interrupts: Interrupts
) -> DevicePool:
    if isinstance(comm, MpiComm):
        return MpiPool(comm, device_runs[0], interrupts)
    return GpuPool(device_runs) if len(device_runs) > 1 else SingleDevice(device_runs[0])


def _load(state: State, lead: DeviceRun) -> None:
    """Put the state on the lead's device."""
    state.record = state.record.moved(lead.backend.xp.asarray)
    if state.scores and state.scores.sums.keys() == lead.scores().sums.keys():
        lead.absorb_saved(state.scores)
    else:  # The open batch has no scores, or another version's layout. It is run again.
        state.batch = OpenBatch()
    state.scores = None


def _checkpointer(request: Request, state: State, this_run: Provenance) -> Checkpointer | None:
    if request.checkpoint is None:
        return None
    describe = functools.partial(_describe, state, this_run)
    path, interval = Path(request.checkpoint), request.checkpoint_interval
    return Checkpointer(path, interval, request.problem, describe, saved=state.done)


def _describe(state: State, this_run: Provenance, stopped_by: str) -> Provenance:
    whole = pooled([state.past, this_run] if state.past else [this_run], stopped_by)
    return dataclasses.replace(whole, history_ranges=state.origin.ranges_of(state.record))


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, GpumcWarning, stacklevel=_USER_FRAME)
