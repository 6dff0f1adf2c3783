"""Lays structs out as C does, with their tables' addresses."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import Job, Pointer, c_types
from gpumc._tables.bricks import Bricks

BRICKED_BINS = np.dtype([(name, np.uint32) for name in ("y_count", "z_count", "inner")])
_JOB_TABLES = [name for name, c_type in c_types(Job).items() if isinstance(c_type, Pointer)]


@functools.cache
def dtype_of(kind: type) -> np.dtype:
    def field_type(c_type: Any) -> Any:
        if isinstance(c_type, Pointer):
            return np.uint64
        return (
            dtype_of(c_type)
            if isinstance(c_type, type) and dataclasses.is_dataclass(c_type)
            else c_type
        )

    return np.dtype([(name, field_type(t)) for name, t in c_types(kind).items()], align=True)


def address_of(array: Array) -> int:
    """The address of a contiguous array. Kernels see only addresses, and would misread strides."""
    if not array.flags.c_contiguous:
        raise ValueError("a kernel's array must be contiguous")
    return int(array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr)


def bricked_bins(bricks: Bricks | None) -> np.ndarray:
    """The struct BrickedBins of kernels/core/reduce.h. Zeros stand for C order."""
    fields = (*bricks.shape[1:], bricks.inner) if bricks else (0, 0, 0)
    return np.array([fields], BRICKED_BINS)


def job_fields(job: Job) -> tuple[Any, ...]:
    """A job's tables lie on the device already, and its caller keeps them alive."""
    fields = {name: getattr(job, name) for name in c_types(Job)}
    for name in _JOB_TABLES:
        fields[name] = 0 if fields[name] is None else address_of(fields[name])
    return tuple(fields.values())


class PackedStruct:
    """A struct as C lays it out. It keeps alive the tables that `place` put on the device."""

    def __init__(self, struct: Any, place: Callable[[np.ndarray], Array]) -> None:
        self._place = place
        self._tables: list[Array] = []
        self.record = self._pack([struct], type(struct))

    def _pack(self, structs: Any, kind: type) -> np.ndarray:
        return np.array([self._fields(struct) for struct in structs], dtype_of(kind))

    def _fields(self, struct: Any) -> tuple[Any, ...]:
        def convert(value: Any, c_type: Any) -> Any:
            if not isinstance(c_type, Pointer):
                return self._fields(value) if dataclasses.is_dataclass(value) else value
            if value is None or len(value) == 0:
                return 0
            if isinstance(value, tuple):
                value = self._pack(value, c_type.target).view(np.uint8)
            self._tables.append(self._place(value))
            return address_of(self._tables[-1])

        kind: type = type(struct)
        return tuple(convert(getattr(struct, n), t) for n, t in c_types(kind).items())


class PackedScene(PackedStruct):
    def with_job(self, job: Job) -> np.ndarray:
        record = self.record.copy()
        record["job"] = job_fields(job)
        return record
