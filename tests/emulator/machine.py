"""The Python side of the C++ runtime in cpp/."""

import ctypes
import threading
from ctypes import c_bool, c_char, c_uint32, c_uint64, c_void_p
from functools import cache

from .build import CPP, shared_library


class Counts(ctypes.Structure):
    _fields_ = (
        ("instructions", c_uint64),
        ("global_reads", c_uint64),
        ("global_writes", c_uint64),
        ("global_atomics", c_uint64),
        ("shared_atomics", c_uint64),
    )


class Fault(ctypes.Structure):
    _fields_ = (
        ("what", c_char * 160),
        ("address", c_uint64),
        ("line", c_uint32),
        ("block", c_uint32),
        ("thread", c_uint32),
    )


class Launch(ctypes.Structure):
    _fields_ = (
        ("kernel", c_void_p),
        ("parameters", c_void_p),
        ("variables", c_uint64),
        ("arena", c_uint64),
        ("arena_bytes", c_uint64),
        ("extents", c_void_p),
        ("grid", c_uint32 * 3),
        ("block", c_uint32 * 3),
        ("parameter_bytes", c_uint32),
        ("dynamic_shared_start", c_uint32),
        ("shared_bytes", c_uint32),
        ("pauses", c_bool),
        ("flushes", c_bool),
        ("reversed", c_bool),
        ("checks_races", c_bool),
        ("started_at", c_uint32),
        ("written_by", c_void_p),
        ("counts", Counts),
        ("fault", Fault),
    )


class Machine:
    """One device's processor. Launches release the GIL, and queue if they are for one device."""

    def __init__(self, arena_bytes: int):
        self._state = _runtime().emulator_create_machine(arena_bytes)
        if not self._state:
            raise MemoryError("the emulated device could not reserve its address space")
        self._busy = threading.Lock()

    def run(self, launch: Launch) -> None:
        with self._busy:
            _runtime().emulator_run(self._state, launch)


@cache
def _runtime() -> ctypes.CDLL:
    source = "".join(f'#include "{file.name}"\n' for file in sorted(CPP.glob("*.cpp")))
    path = shared_library(source, lambda: source, ["-O2", "-fno-semantic-interposition"])
    runtime = ctypes.CDLL(path, mode=ctypes.RTLD_GLOBAL)  # kernels link against it as they load
    runtime.emulator_create_machine.argtypes = [c_uint64]
    runtime.emulator_create_machine.restype = c_void_p
    runtime.emulator_run.argtypes = [c_void_p, ctypes.POINTER(Launch)]
    runtime.emulator_run.restype = None
    return runtime
