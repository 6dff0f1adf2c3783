"""The backend "numpy": the array engine. It runs on CuPy's arrays just as well."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from gpumc._backends.interface import Poll, has_failed
from gpumc._base import limits
from gpumc._base.xp import Array, Namespace
from gpumc._kernel.abi import Feature, Job, map_tables
from gpumc._kernel.array.core.particle import Sink
from gpumc._kernel.array.transport import rounds
from gpumc._prepare.build import Tables
from gpumc._tables.bricks import Bricks

# The number of particles in flight. A CPU weighs its cache against the cost of each call to NumPy.
_HOST_POOL, _DEVICE_POOL = 3 << 15, 1 << 20
_FOLDED_AT_ONCE = 1 << 15


def _keep_freed_memory() -> None:
    """Stop glibc from giving each round's temporaries back to the system, to fault in again.

    It keeps up to twice the largest block that has been freed, if that was under 32 MiB: see
    M_MMAP_THRESHOLD in mallopt(3). The block is never touched, so it costs nothing elsewhere.
    """
    np.empty(31 << 20, np.uint8)


def _drain(sums: Array, bricks: Bricks | None) -> Iterator[Array]:
    """The sums in C order, in parts that fit the cache. Each is cleared once it has been used."""
    if bricks is None:
        for start in range(0, len(sums), _FOLDED_AT_ONCE):
            yield (part := sums[start : start + _FOLDED_AT_ONCE])
            part[...] = 0
        return
    depth, *across = bricks.shape
    layer = Bricks((2, *across), bricks.inner).size
    layers = max(_FOLDED_AT_ONCE // layer, 1)
    for x in range(0, depth, 2 * layers):
        slab = Bricks((min(2 * layers, depth - x), *across), bricks.inner)
        yield slab.restore(part := sums[x // 2 * layer :][: slab.size])
        part[...] = 0


class ArrayBackend:
    name = "numpy"
    full_job = 0

    def __init__(self, xp: Namespace = np) -> None:
        self.xp = xp
        self.description = f"array engine on {xp.__name__} {xp.__version__}"

    def activated(self) -> contextlib.AbstractContextManager[object]:
        return contextlib.nullcontext()

    def require_memory(self, n_bytes: int, what: str) -> None:
        limits.require_memory(n_bytes, what)

    def start(self, tables: Tables) -> "ArrayTransport":
        return ArrayTransport(self.xp, tables)


class ArrayTransport:
    def __init__(self, xp: Namespace, tables: Tables) -> None:
        self._xp = xp
        self._scene = tables.scene if xp is np else map_tables(tables.scene, xp.asarray)
        self._biased = Feature.BIASING in tables.features
        self.sums = xp.zeros(tables.layout.size)
        if xp is np:
            _keep_freed_memory()

    def run(self, job: Job, max_cut_off: int, poll: Poll) -> np.ndarray:
        sink = Sink(self.sums)
        pool = _HOST_POOL if self._xp is np else _DEVICE_POOL
        for _ in rounds(dataclasses.replace(self._scene, job=job), self._biased, pool, sink):
            if has_failed(sink.counters, max_cut_off):
                break
            poll()
        return sink.counters

    def collect(self) -> None:
        """There is nothing to collect, since scores go straight to `sums`."""

    def fold(
        self,
        sums: Array,
        mean: Array,
        m2: Array,
        histories: int,
        fraction: float,
        bricks: Bricks | None = None,
    ) -> float:
        total, start = float(sums.sum()), 0
        for scores in _drain(sums, bricks):
            bins = slice(start, start + len(scores))
            deviation = scores / histories - mean[bins]
            mean[bins] += deviation * fraction
            m2[bins] += histories * (1 - fraction) * deviation * deviation
            start = bins.stop
        return total

    def sum_regions(self, values: Array, labels: Array, count: int) -> Array:
        regions = self._xp.zeros(count)
        for start in range(0, len(values), _FOLDED_AT_ONCE):
            bins = slice(start, start + _FOLDED_AT_ONCE)
            self._xp.add.at(regions, labels[bins].astype(np.int32), values[bins])
        return regions

    def close(self) -> None:
        """There is nothing to release but arrays, which Python frees."""
