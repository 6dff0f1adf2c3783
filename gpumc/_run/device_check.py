"""Checks a GPU against a CPU backend the first time that a kernel runs on it.

The verdict is kept beside CuPy's compiled kernels, under a name that changes with the device, its
driver and compiler, the version of gpumc and the kernel's source.
"""

import contextlib
import hashlib
import platform
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpumc._backends.choice import open_backend
from gpumc._backends.cuda import CudaBackend
from gpumc._backends.cuda_source import reduction_source, transport_source
from gpumc._backends.interface import Backend
from gpumc._base.errors import BackendError, InputError
from gpumc._base.version import __version__
from gpumc._base.xp import kernel_cache, to_host
from gpumc._formats.output import atomic_write
from gpumc._kernel.abi import Counter, Job
from gpumc._kernel.variants import Variant
from gpumc._prepare.build import Tables, tables_of
from gpumc._run.check_problem import BY_HISTORY, SMOOTH, TOTALS, check_problem

HISTORIES = 3000
# Rounding differs between devices, and now and then turns a decision. The history is then another.
_FEWEST_ALIKE = 0.98
_SCORE_ROUNDING = 1e-3  # of a history's total score in a tally
_SUM_ROUNDING = 1e-4
_COUNT_ALLOWANCE = 0.05
_AGREES = "agrees"


@dataclass(frozen=True)
class _Sample:
    """What a backend makes of the check's histories."""

    rows: dict[str, np.ndarray]  # [history][bin]
    totals: dict[str, float]
    collisions: int


def require_agreement(gpu: CudaBackend, variant: Variant, *, afresh: bool = False) -> None:
    """Raise a report if the GPU disagrees with a CPU backend, or did so when it was checked."""
    path = _verdict_path(gpu, variant)
    verdict = "" if afresh else _recall(path)
    if not verdict:
        verdict = _check(gpu, variant)
        with contextlib.suppress(OSError, InputError):  # The next run will then check again.
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(path) as draft:
                draft.write_text(verdict, "utf-8")
    if verdict != _AGREES:
        raise BackendError(
            f"GPU {gpu.device} gives wrong answers, so gpumc will not use it. Please paste this "
            f"report into a bug:\n{verdict}\n"
            'Until it is fixed, use backend="native". `gpumc doctor` checks the GPU again.'
        )


def _verdict_path(gpu: CudaBackend, variant: Variant) -> Path:
    sources = transport_source(variant.features), reduction_source()
    key = repr((gpu.model, gpu.uuid, gpu.software, __version__, sources))
    return kernel_cache() / "gpumc-checks" / hashlib.sha256(key.encode()).hexdigest()[:32]


def _recall(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""


def _check(gpu: CudaBackend, variant: Variant) -> str:
    try:
        cpu = open_backend("native", threads=1)
    except BackendError:
        cpu = open_backend("numpy")
    tables = tables_of(check_problem(variant.features))
    faults = _faults(_sample(gpu, tables), _sample(cpu, tables))
    if not faults:
        return _AGREES
    lines = [
        f"gpumc {__version__}, Python {platform.python_version()}, {platform.platform()}",
        f"{gpu.model}; {gpu.software}",
        f"kernel {variant.name}, {HISTORIES} histories beside {cpu.name} ({cpu.description})",
        *faults,
    ]
    return "\n".join(f"    {line}" for line in lines)


def _sample(backend: Backend, tables: Tables) -> _Sample:
    layout, xp = tables.layout, backend.xp
    with backend.activated(), contextlib.closing(backend.start(tables)) as transport:
        job = Job(seed=1, histories=HISTORIES, max_steps=10_000)
        counters = transport.run(job, HISTORIES, lambda: None)
        transport.collect()
        rows = to_host(transport.sums[layout.batch_bins :][: HISTORIES * layout.history_bins])
        rows = rows.reshape(HISTORIES, -1)
        totals = {}
        for name in layout.views.keys() - BY_HISTORY:
            block = layout.views[name].block
            sums = transport.sums[block.bins]
            if block.per_history:  # as the smallest tallies of a biased run are
                sums = xp.asarray(rows[:, block.bins].sum(axis=0))
            totals[name] = transport.fold(sums, xp.zeros(len(sums)), xp.zeros(len(sums)), 1, 1.0)
    by_history = {name: rows[:, layout.views[name].block.bins] for name in BY_HISTORY}
    return _Sample(by_history, totals, int(counters[Counter.COLLISIONS]))


def _faults(gpu: _Sample, cpu: _Sample) -> list[str]:
    """The comparisons that fail. Each is written so that a NaN fails it."""
    faults = []
    for name, expected in cpu.rows.items():
        allowed = _SCORE_ROUNDING * abs(expected).sum(axis=1, keepdims=True)
        alike = (abs(gpu.rows[name] - expected) <= allowed).all(axis=1)
        if alike.mean() < _FEWEST_ALIKE or not np.isfinite(gpu.rows[name]).all():
            first = int(alike.argmin())
            faults.append(
                f"{name}: {(~alike).sum()} histories differ; history {first} scores "
                f"{gpu.rows[name][first].sum():.6g}, and {expected[first].sum():.6g} on the CPU"
            )
    # The same histories are in both sums, so even a few lost additions show.
    for name, by_history in TOTALS.items():
        total = gpu.rows[by_history].sum()
        if not abs(gpu.totals[name] - total) <= _SUM_ROUNDING * total:
            faults.append(f"{name}: sums to {gpu.totals[name]:.8g}, its histories to {total:.8g}")
    if (expected_sum := cpu.totals.get(SMOOTH)) and not (
        abs(gpu.totals[SMOOTH] - expected_sum) <= _COUNT_ALLOWANCE * expected_sum
    ):
        faults.append(f"{SMOOTH}: sums to {gpu.totals[SMOOTH]:.6g}, on the CPU {expected_sum:.6g}")
    if abs(gpu.collisions - cpu.collisions) > _COUNT_ALLOWANCE * cpu.collisions:
        faults.append(f"collisions: {gpu.collisions}, and {cpu.collisions} on the CPU")
    return faults
