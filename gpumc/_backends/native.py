"""The backend "native": the kernels on the CPU's vectors, on threads that run without the GIL."""

import contextlib
import ctypes
import itertools
import math
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, partial
from typing import Any

import numpy as np

from gpumc._backends.interface import Poll
from gpumc._backends.packing import PackedScene, address_of, bricked_bins, dtype_of, job_fields
from gpumc._base import limits
from gpumc._base.aligned import aligned_zeros
from gpumc._base.errors import BackendError, InputError
from gpumc._base.native_library import chosen_width, load_library
from gpumc._base.xp import Namespace
from gpumc._kernel.abi import Counter, Job, Scene, Source, Tally
from gpumc._kernel.variants import built_variants, variant_for
from gpumc._prepare.build import Tables
from gpumc._tables.bricks import Bricks

# Each thread has a private copy of the smallest tallies, up to this many bytes for all threads
# together. Other tallies are shared and added to atomically, so that memory does not grow with the
# number of threads.
_OWN_BYTES = 128 << 20
_POLL_SECONDS = 0.05
_MIN_SECONDS_PER_THREAD = 5e-4
_MIN_BINS_PER_THREAD = 1 << 17
_FEW_BINS = 1 << 12  # NumPy sums this many sooner than a call to the library is prepared.


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _declare(library: ctypes.CDLL) -> ctypes.CDLL:
    expected = sum(dtype_of(kind).itemsize for kind in (Scene, Source, Tally))
    is_current = library.gpumc_struct_bytes() == expected and hasattr(library, "gpumc_has_variant")
    features = (int(variant.features) for variant in built_variants())
    if not (is_current and all(map(library.gpumc_has_variant, features))):
        raise BackendError("the compiled library is of another version: run `make native`")
    pointer, integer = ctypes.c_void_p, ctypes.c_int
    long, double = ctypes.c_longlong, ctypes.c_double
    signatures: dict[str, tuple[Any, list[Any]]] = {
        "transport": (
            integer,
            [pointer, integer, pointer, pointer, integer, pointer, long, pointer],
        ),
        "fold": (double, [pointer, pointer, pointer, long, double, double]),
        "fold_bricks": (double, [pointer, pointer, pointer, pointer, long, long, double, double]),
        "collect": (None, [pointer, pointer, long]),
        "sum_regions": (None, [pointer, pointer, long, pointer]),
    }
    for name, (result, arguments) in signatures.items():
        function = getattr(library, f"gpumc_{name}")
        function.restype, function.argtypes = result, arguments
    return library


class NativeBackend:
    name = "native"
    full_job = 0
    xp: Namespace = np

    def __init__(self, threads: int | None = None) -> None:
        self._library = _declare(load_library())
        self.threads = threads or usable_cores()
        self.description = f"{chosen_width()}, {self.threads} thread{'s' * (self.threads > 1)}"

    def activated(self) -> contextlib.AbstractContextManager[object]:
        return contextlib.nullcontext()

    def require_memory(self, n_bytes: int, what: str) -> None:
        limits.require_memory(n_bytes, what)

    def start(self, tables: Tables) -> "NativeTransport":
        return NativeTransport(self._library, self.threads, tables)


class NativeTransport:
    def __init__(self, library: ctypes.CDLL, threads: int, tables: Tables) -> None:
        if "host" not in tables.packed:
            tables.packed["host"] = PackedScene(tables.scene, np.asarray)
        self._library = library
        self._pool = ThreadPoolExecutor(threads, "gpumc")
        self._costs = tables.seconds_per_history
        self._threads_used = 1  # The most threads that a job has used since the last `collect`.
        layout = tables.layout
        self.sums = aligned_zeros(layout.size)
        # The first thread keeps its private bins in `sums` itself, where no other thread touches
        # them.
        self._own_bins = layout.size
        if threads > 1:
            ends = [0] + [block.bins.stop for block in layout.blocks if not block.per_history]
            self._own_bins = max(end for end in ends if 8 * end * (threads - 1) <= _OWN_BYTES)
        # The copies are padded, so that no two threads write to one cache line.
        self._own = [self.sums] + [aligned_zeros(self._own_bins + 16) for _ in range(threads - 1)]

        # All jobs reuse these arguments, since making them anew would cost more than a small job.
        self._packed: PackedScene = tables.packed["host"]
        self._scene = self._packed.with_job(Job())
        self._job = self._scene["job"]
        self._progress = np.zeros(2, np.uint32)  # the next history, and a flag to stop the threads
        self._counters = np.zeros((threads, len(Counter)), np.int64)
        scene = address_of(self._scene), int(variant_for(tables.features).features)
        shared = address_of(self.sums), self._own_bins, address_of(self._progress)
        self._arguments = [(*scene, address_of(own), *shared) for own in self._own]
        self._counter_addresses = [address_of(row) for row in self._counters]

    def run(self, job: Job, max_cut_off: int, poll: Poll) -> np.ndarray:
        self._job[0] = job_fields(job)
        self._progress.fill(0)
        useful_threads = (
            job.histories * self._costs.get(job.max_steps, math.inf) / _MIN_SECONDS_PER_THREAD
        )
        threads = max(int(min(useful_threads, job.histories, len(self._own))), 1)
        self._threads_used = max(self._threads_used, threads)

        def work(thread: int) -> float:
            start = time.perf_counter()
            out_of_memory = self._library.gpumc_transport(
                *self._arguments[thread], max_cut_off, self._counter_addresses[thread]
            )
            if out_of_memory:
                raise MemoryError("no memory is left for the particles in flight")
            return time.perf_counter() - start

        # The job is so short that it can run in this thread, without a poll.
        if useful_threads < 2:
            seconds = work(0)
        else:
            futures: list[Future[float]] = []
            try:
                futures.extend(self._submit(partial(work, thread)) for thread in range(threads))
                while wait(futures, _POLL_SECONDS).not_done:
                    poll()
            finally:
                self._progress[1] = 1
                wait(futures)
            seconds = sum(future.result() for future in futures)
        self._costs[job.max_steps] = seconds / job.histories
        return self._counters[:threads].sum(axis=0) if threads > 1 else self._counters[0].copy()

    def collect(self) -> None:
        def add(bins: slice) -> None:
            sums = self.sums[bins]
            for own in self._own[1 : self._threads_used]:
                self._library.gpumc_collect(address_of(sums), address_of(own[bins]), len(sums))

        if self._threads_used > 1:
            self._over_bins(add, self._own_bins)
        self._threads_used = 1

    def fold(
        self,
        sums: np.ndarray,
        mean: np.ndarray,
        m2: np.ndarray,
        histories: int,
        fraction: float,
        bricks: Bricks | None = None,
    ) -> float:
        if bricks:
            struct, length = bricked_bins(bricks), bricks.shape[2] * bricks.inner
            addresses = [address_of(array) for array in (sums, mean, m2, struct)]

            def fold_columns(bins: slice) -> float:
                columns = bins.start // length, bins.stop // length
                return self._library.gpumc_fold_bricks(*addresses, *columns, histories, fraction)

            return float(sum(self._over_bins(fold_columns, len(mean))))

        starts = address_of(sums), address_of(mean), address_of(m2)

        def fold(bins: slice) -> float:
            arrays = [start + bins.start * sums.itemsize for start in starts]
            return self._library.gpumc_fold(*arrays, bins.stop - bins.start, histories, fraction)

        return float(sum(self._over_bins(fold, len(sums))))

    def sum_regions(self, values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
        if len(values) <= _FEW_BINS:
            return np.bincount(labels, values, count)

        def add(bins: slice) -> np.ndarray:
            regions = np.zeros(count)
            arrays = address_of(values[bins]), address_of(labels[bins])
            self._library.gpumc_sum_regions(*arrays, bins.stop - bins.start, address_of(regions))
            return regions

        return np.sum(self._over_bins(add, len(values)), axis=0)

    def close(self) -> None:
        self._pool.shutdown()

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        try:
            return self._pool.submit(task)
        except RuntimeError as error:  # Each thread's stack counts against `ulimit -v`.
            raise InputError(
                f"{len(self._own)} threads cannot be started under this process's limits on memory "
                "and threads (ulimit -v, ulimit -u): ask for fewer, with --threads or threads="
            ) from error

    def _over_bins(self, task: Callable[[slice], Any], count: int) -> Sequence[Any]:
        parts = min(len(self._own), count // _MIN_BINS_PER_THREAD)
        if parts <= 1:
            return [task(slice(0, count))]
        cuts = [count * part // parts for part in range(parts + 1)]
        futures = [self._submit(partial(task, slice(*ends))) for ends in itertools.pairwise(cuts)]
        return [future.result() for future in futures]
