"""Starts the kernels of kernels/imaging, which trace a projection's rays, on each backend."""

import ctypes
import dataclasses
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, Protocol

import numpy as np

from gpumc._backends.cuda import CudaBackend
from gpumc._backends.cuda_source import projection_source
from gpumc._backends.interface import Backend
from gpumc._backends.native import NativeBackend
from gpumc._backends.packing import PackedScene, PackedStruct, address_of, dtype_of
from gpumc._base.errors import BackendError
from gpumc._base.native_library import load_library
from gpumc._base.xp import Array, masked_arithmetic
from gpumc._kernel.abi import Job, Scene, map_tables
from gpumc._kernel.array.imaging import forced_detection, primary
from gpumc._kernel.view_abi import View
from gpumc._prepare.build import Tables

Kernel = Literal["trace_primaries", "rate_collisions", "force_detections"]

CUDA_BLOCK = 128
_WIDEST_VECTOR = 16
# Each target works through so many items at a time: a few milliseconds of a CPU thread, far less
# than a display's watchdog allows a GPU, and what keeps NumPy's arrays in the cache.
_NATIVE_ITEMS, _CUDA_ITEMS, _ARRAY_ITEMS = 1 << 13, 1 << 20, 1 << 15
_MOST_MASSES = 1 << 24  # Rays in flight keep a float for each material.


class RayKernels(Protocol):
    """The rays through one scene, on one device."""

    def run(self, kernel: Kernel, job: Job, view: View, count: int, output: Array) -> None:
        """Work through `count` items. `output` is a flat array on the device."""

    def close(self) -> None: ...


def ray_kernels(backend: Backend, tables: Tables) -> RayKernels:
    if isinstance(backend, CudaBackend):
        return _CudaRays(backend, tables)
    if isinstance(backend, NativeBackend):
        return _NativeRays(backend.threads, tables.scene)
    return _ArrayRays(backend, tables.scene)


def _ranges(count: int, most: int) -> list[tuple[int, int]]:
    """The first item and the length of each range."""
    return [(first, min(most, count - first)) for first in range(0, count, most)]


class _NativeRays:
    def __init__(self, threads: int, scene: Scene) -> None:
        self._library = load_library()
        view_bytes = getattr(self._library, "gpumc_view_bytes", None)
        if view_bytes is None or view_bytes() != dtype_of(View).itemsize:
            raise BackendError("the compiled library is of another version: run `make native`")
        self._scene, self._materials = PackedScene(scene, np.asarray), scene.material_count
        self._pool = ThreadPoolExecutor(threads, "gpumc-rays")

    def run(self, kernel: Kernel, job: Job, view: View, count: int, output: Array) -> None:
        function: Callable[..., None] = getattr(self._library, f"gpumc_{kernel}")
        scene, packed = self._scene.with_job(job), PackedStruct(view, np.asarray)

        def work(items: tuple[int, int]) -> None:
            arrays = [scene, packed.record, output]
            if kernel == "trace_primaries":
                arrays.append(np.empty(_WIDEST_VECTOR * self._materials, np.float32))
            pointers = [ctypes.c_void_p(address_of(array)) for array in arrays]
            function(*pointers[:2], *items, *pointers[2:])

        list(self._pool.map(work, _ranges(count, _NATIVE_ITEMS)))

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class _CudaRays:
    def __init__(self, backend: CudaBackend, tables: Tables) -> None:
        self._backend, self._source = backend, projection_source()
        voxels, on_gpus = tables.scene.grid.voxels, tables.cache.gpu_voxels
        if backend.device not in on_gpus:
            backend.require_memory(voxels.nbytes, "the geometry")
            on_gpus[backend.device] = backend.xp.asarray(voxels)
        self._scene = PackedScene(
            tables.scene,
            lambda table: backend.xp.asarray(on_gpus[backend.device] if table is voxels else table),
        )
        self._materials = tables.scene.material_count

    def run(self, kernel: Kernel, job: Job, view: View, count: int, output: Array) -> None:
        xp, function = self._backend.xp, self._backend.compile(self._source, kernel)
        scene, packed = self._scene.with_job(job), PackedStruct(view, xp.asarray)
        most, arrays = _CUDA_ITEMS, [output]
        if kernel == "trace_primaries":
            most = min(most, count, _MOST_MASSES // self._materials)
            arrays.append(xp.empty(most * self._materials, np.float32))
        pointers = [np.uint64(address_of(array)) for array in arrays]
        for first, length in _ranges(count, most):
            arguments = scene, packed.record, np.int32(first), np.int32(length), *pointers
            function((-(-length // CUDA_BLOCK),), (CUDA_BLOCK,), arguments)
            xp.cuda.get_current_stream().synchronize()  # An interrupt is noticed between launches.

    def close(self) -> None:
        """There is nothing to release but arrays, which Python frees."""


class _ArrayRays:
    def __init__(self, backend: Backend, scene: Scene) -> None:
        self._xp = backend.xp
        self._scene = map_tables(scene, self._xp.asarray)

    def run(self, kernel: Kernel, job: Job, view: View, count: int, output: Array) -> None:
        scene, view = dataclasses.replace(self._scene, job=job), map_tables(view, self._xp.asarray)
        for first, length in _ranges(
            count, min(_ARRAY_ITEMS, _MOST_MASSES // scene.material_count)
        ):
            items, span = self._xp.arange(first, first + length), slice(first, first + length)
            with masked_arithmetic():
                if kernel == "trace_primaries":
                    output.reshape(-1, count)[:, span] = primary.trace_primaries(scene, view, items)
                elif kernel == "rate_collisions":
                    rated = forced_detection.rate_collisions(scene, view, items)
                    output.reshape(2, -1)[:, span] = rated
                else:
                    forced_detection.force_detections(scene, view, items, output)

    def close(self) -> None:
        """There is nothing to release but arrays, which Python frees."""
