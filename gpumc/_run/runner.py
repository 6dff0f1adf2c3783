"""`run`: from a problem to its result."""

import contextlib
import secrets
import time
import warnings

from gpumc._arguments import whole_number
from gpumc._backends.choice import open_backend
from gpumc._errors import GpumcWarning, InputError
from gpumc._model.problem import Problem
from gpumc._result.provenance import HistoryRange, Provenance
from gpumc._result.result import Result
from gpumc._run.simulation import MAX_STEPS, Simulation, empty_record
from gpumc._scene.build import tables_of
from gpumc._scene.structs import Counter
from gpumc._xp import to_host


def run(
    problem: Problem,
    histories: float = 1e6,
    batches: int = 20,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    *,
    progress: bool | None = None,
    first_history: int = 0,
    max_steps: int = MAX_STEPS,
) -> Result:
    """Simulate `histories` source particles in `batches`, whose spread gives the errors."""
    batches = whole_number(batches, "batches", least=2)
    count = whole_number(histories, "histories", least=batches)
    seed = secrets.randbits(63) if seed is None else whole_number(seed, "seed")
    if seed >= 1 << 64:
        raise InputError("seed must be below 2⁶⁴")
    device = open_backend(backend, threads)
    start = time.perf_counter()
    tables = tables_of(problem)
    setup_seconds = time.perf_counter() - start
    for message in tables.warnings:
        warnings.warn(message, GpumcWarning, stacklevel=2)
    with (
        device.activated(),
        contextlib.closing(Simulation(tables, device, seed, max_steps)) as simulation,
    ):
        record = empty_record(tables, device.xp)
        for batch in range(batches):
            first, last = count * batch // batches, count * (batch + 1) // batches
            simulation.run_batch(first_history + first, last - first, record, lambda _: None)
        for tally in record.tallies.values():
            for state in filter(None, (tally.batches, tally.histories)):
                for key, value in vars(state).items():
                    if hasattr(value, "shape"):
                        setattr(state, key, to_host(value))
    if cut_off := record.counters[Counter.CUT_OFF]:
        message = f"{cut_off} particle(s) were cut off after {max_steps:,} steps"
        warnings.warn(message, GpumcWarning, stacklevel=2)
    if record.counters[Counter.MISSED] > 0.99 * count:
        message = "nearly every source particle misses the geometry: check positions (cm) and aim"
        warnings.warn(message, GpumcWarning, stacklevel=2)
    ranges = (HistoryRange(seed, first_history, first_history + count),)
    provenance = Provenance(
        ranges, device.name, device.description, "histories", setup_seconds, tables.warnings
    )
    return Result(problem, record, provenance)
