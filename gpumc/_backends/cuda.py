"""The backend "cuda": the kernels compiled by NVRTC and launched through CuPy."""

import time
from typing import Any

import numpy as np

from gpumc._backends.cuda_device import CudaDevice
from gpumc._backends.cuda_launch import (
    LAUNCH,
    REDUCTION_BLOCK,
    SAVED_WORDS,
    STACK_WORDS,
    TRACK_BYTES,
    TRANSPORT_BLOCK,
    WARPS_PER_BLOCK,
)
from gpumc._backends.cuda_source import reduction_source, transport_source
from gpumc._backends.interface import Poll, has_failed
from gpumc._backends.packing import PackedScene, address_of, bricked_bins
from gpumc._backends.point_passes import point_count, point_passes
from gpumc._base.limits import MAX_BINS
from gpumc._base.xp import Array, to_host
from gpumc._kernel.abi import Counter, Feature, Job, Trigger, map_tables
from gpumc._kernel.variants import variant_for
from gpumc._prepare.build import Tables
from gpumc._tables.bricks import Bricks
from gpumc._tables.layout import Layout

# A launch this short is far below a display's watchdog limit, and is quick to interrupt.
_LAUNCH_SECONDS = 0.1
_MOST_ROUNDS, _MOST_GROWTH = 1 << 20, 4
# The smallest tallies, up to this many bins, have copies that the threads spread over. All the
# copies together fit any GPU's level-2 cache.
_MOST_COPIED_BINS, _BINS_OF_ALL_COPIES, _MOST_COPIES = 4096, 1 << 17, 4096
# These are entries in a warp's stack. With splitting or fission there is no bound on its contents.
# Otherwise it holds a few particles for each lane, and is too deep to ever count as crowded.
_DEEP_STACK, _SHALLOW_STACK = 4096, 512
# A warp runs partly empty while its last histories end. With one history for each resident thread
# that doubles the instructions, and with eight it adds about a tenth.
_HISTORIES_PER_THREAD, _THREADS_PER_MULTIPROCESSOR = 8, 768
# The rows of single histories may take this fraction of the free memory. Their reduction makes a
# few temporary arrays of the same size.
_ROWS_FRACTION = 1 / 16


class CudaBackend(CudaDevice):
    name = "cuda"
    first_rounds = 16

    def __init__(self, device: int | None = None) -> None:
        super().__init__(device)
        self.full_job = _HISTORIES_PER_THREAD * _THREADS_PER_MULTIPROCESSOR * self.multiprocessors
        with self.activated():
            self.fold_kernel = self.compile(reduction_source(), "fold")
            self.regions_kernel = self.compile(reduction_source(), "sum_regions")

    def start(self, tables: Tables) -> "CudaTransport":
        return CudaTransport(self, tables)


class CudaTransport:
    def __init__(self, backend: CudaBackend, tables: Tables) -> None:
        self._backend, self._xp = backend, backend.xp
        xp, layout = backend.xp, tables.layout
        self._passes = self._upload(tables)
        variant = variant_for(tables.features)
        self._kernel = backend.compile(transport_source(variant.features), "transport")
        self.sums = xp.zeros(self._bins_with_rows(layout))
        ends = [0] + [block.bins.stop for block in layout.blocks if not block.per_history]
        copied_bins = max(end for end in ends if end <= _MOST_COPIED_BINS)
        copies = min(_BINS_OF_ALL_COPIES // max(copied_bins, 1), _MOST_COPIES)
        copies = 1 << copies.bit_length() - 1
        self._copies = xp.zeros(copies * copied_bins).reshape(copies, copied_bins)
        is_plain = not variant.features & (Feature.GENERAL | Feature.BIASING)
        queues_tracks = is_plain and tables.scene.tallies_on(Trigger.ON_TRACK)
        track_bytes = TRACK_BYTES[Feature.SOLIDS in variant.features]
        self._shared_bytes = WARPS_PER_BLOCK * track_bytes if queues_tracks else 0

        # Launch as many blocks as can be resident at once, provided that their stacks fit.
        self._depth = _DEEP_STACK if tables.branches else _SHALLOW_STACK
        stack_words = WARPS_PER_BLOCK * STACK_WORDS * self._depth
        block_bytes = 4 * (stack_words + TRANSPORT_BLOCK * SAVED_WORDS)
        resident = backend.resident_blocks(self._kernel, TRANSPORT_BLOCK, self._shared_bytes)
        self._blocks = max(min(resident, backend.free_memory() // 2 // block_bytes), 1)
        backend.require_memory(self._blocks * block_bytes, "the stack of secondary particles")
        self._stacks = xp.empty(self._blocks * stack_words, np.uint32)
        self._saved = xp.empty(self._blocks * TRANSPORT_BLOCK * SAVED_WORDS, np.uint32)
        # The first launch has no timing to go by, and a round traces a ray to every point detector.
        self._rounds = max(backend.first_rounds // (1 + point_count(tables.scene)), 1)

    def _bins_with_rows(self, layout: Layout) -> int:
        """The length of `sums`, with rows for as many single histories as fill the GPU."""
        if not layout.history_bins:
            return layout.size
        affordable = int(_ROWS_FRACTION * self._backend.free_memory()) // 8
        rows = min(affordable, MAX_BINS - layout.batch_bins) // layout.history_bins
        rows = max(min(rows, self._backend.full_job), layout.max_histories)
        return layout.batch_bins + rows * layout.history_bins

    def _upload(self, tables: Tables) -> list[PackedScene]:
        """Tables go to a GPU once for each problem, and voxels once for each geometry."""
        device, voxels = self._backend.device, tables.scene.grid.voxels
        gpu_voxels, xp = tables.cache.gpu_voxels, self._xp
        # The passes share their tables. Keeping each host array here keeps its id unique.
        placed: dict[int, tuple[np.ndarray, Array]] = {}

        def place(table: np.ndarray) -> Array:
            if id(table) not in placed:
                copy = gpu_voxels[device] if table is voxels else xp.asarray(table)
                placed[id(table)] = table, copy
            return placed[id(table)][1]

        if device not in tables.packed:
            sizes = [-voxels.nbytes] if device in gpu_voxels else []
            map_tables(tables.scene, lambda table: sizes.append(table.nbytes))
            self._backend.require_memory(sum(sizes), "the geometry with its tables")
            if device not in gpu_voxels:
                gpu_voxels[device] = self._xp.asarray(voxels)
            tables.packed[device] = [
                PackedScene(each, place) for each in point_passes(tables.scene)
            ]
        return tables.packed[device]

    def run(self, job: Job, max_cut_off: int, poll: Poll) -> np.ndarray:
        counters = self._run_pass(self._passes[0], job, max_cut_off, poll)
        for scene in self._passes[1:]:  # These repeat the histories, which are counted already.
            if has_failed(counters, max_cut_off):
                break
            poll()
            again = self._run_pass(scene, job, max_cut_off, poll)
            if has_failed(again, max_cut_off):
                return again
        return counters

    def _run_pass(self, packed: PackedScene, job: Job, max_cut_off: int, poll: Poll) -> np.ndarray:
        xp = self._xp
        blocks = min(self._blocks, -(-job.histories // TRANSPORT_BLOCK))
        counters = np.zeros(len(Counter), np.int64)
        if blocks == 0:  # CuPy would run an empty grid as one block.
            return counters
        scene = packed.with_job(job)
        next_history = xp.zeros(1, np.uint64)
        rounds, resumes = self._rounds, False
        copies, copied_bins = self._copies.shape
        while True:
            counted = xp.zeros(len(Counter) + 1, np.int64)
            arrays = self.sums, self._copies, counted, next_history, self._saved, self._stacks
            sizes = self._depth, copied_bins, copies - 1, rounds
            fields = *map(address_of, arrays), *sizes, resumes
            start = time.perf_counter()
            self._kernel(
                (blocks,),
                (TRANSPORT_BLOCK,),
                (scene, np.array([fields], LAUNCH)),
                shared_mem=self._shared_bytes,
            )
            *counts, unfinished = to_host(counted)
            counters += counts
            resumes = True
            if not unfinished or has_failed(counters, max_cut_off):
                return counters
            growth = min(_LAUNCH_SECONDS / (time.perf_counter() - start), _MOST_GROWTH)
            rounds = int(np.clip(rounds * growth, 1, _MOST_ROUNDS))
            # A launch with few threads at work says nothing of how long a full one may be.
            if 2 * unfinished > self._blocks * TRANSPORT_BLOCK or rounds < self._rounds:
                self._rounds = rounds
            poll()

    def collect(self) -> None:
        if bins := self._copies.shape[1]:
            self.sums[:bins] += self._copies.sum(axis=0)
            self._copies[...] = 0

    def fold(
        self,
        sums: Array,
        mean: Array,
        m2: Array,
        histories: int,
        fraction: float,
        bricks: Bricks | None = None,
    ) -> float:
        total = self._xp.zeros(1)
        scalars = np.int64(len(mean)), np.float64(histories), np.float64(fraction)
        arguments = sums, mean, m2, *scalars, total, bricked_bins(bricks)
        self._reduce(self._backend.fold_kernel, len(mean), *arguments)
        return float(total.get()[0])

    def sum_regions(self, values: Array, labels: Array, count: int) -> Array:
        regions = self._xp.zeros(count)
        arguments = values, labels, np.int64(len(values)), regions
        self._reduce(self._backend.regions_kernel, len(values), *arguments)
        return regions

    def close(self) -> None:
        del self._stacks, self._saved

    def _reduce(self, kernel: Any, bins: int, *arguments: Any) -> None:
        # CuPy checks no arguments: it would pass a Python float as a double, and ignore strides.
        raw = [
            a if isinstance(a, np.generic | np.ndarray) else np.uint64(address_of(a))
            for a in arguments
        ]
        if blocks := min(-(-bins // REDUCTION_BLOCK), 8 * self._backend.multiprocessors):
            kernel((blocks,), (REDUCTION_BLOCK,), tuple(raw))
