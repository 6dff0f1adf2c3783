"""Compiles CUDA source as CuPy would, with NVRTC 12 or 13 and no device."""

import ctypes
import re
import sys
from ctypes import byref, c_char_p, c_int, c_size_t, c_void_p
from dataclasses import dataclass
from functools import cache
from pathlib import Path

VERSIONS = (12, 13)
CUPY_OPTIONS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")


class CompileError(Exception):
    """Carries the compiler's log."""


@dataclass(frozen=True)
class Resources:
    """What ptxas gave a kernel. All but the registers are in bytes."""

    registers: int
    stack: int
    spill_stores: int
    spill_loads: int
    shared: int


@dataclass(frozen=True)
class Compiled:
    ptx: str
    cubin: bytes
    log: str

    def resources(self, kernel: str) -> Resources:
        report = re.search(
            rf"Function properties for {re.escape(kernel)}\n"
            r"\D*(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads\n"
            r".*Used (\d+) registers(?:.*?(\d+) bytes smem)?",
            self.log,
        )
        if not report:
            raise KeyError(f"ptxas says nothing of {kernel}:\n{self.log}")
        stack, stores, loads, registers, shared = map(int, report.groups(default="0"))
        return Resources(registers, stack, stores, loads, shared)


@cache
def compile_cuda(
    source: str, architecture: str = "sm_80", version: int = 12, options: tuple[str, ...] = ()
) -> Compiled:
    nvrtc, program = _library(version), c_void_p()
    flags = [*options, *CUPY_OPTIONS, f"-arch={architecture}", "--ptxas-options=-v"]
    flags.append("--no-cache")  # beside a driver, a cached result would come with no ptxas log
    _check(nvrtc.nvrtcCreateProgram(byref(program), source.encode(), b"kernel.cu", 0, None, None))

    def output(name: str) -> bytes:
        size = c_size_t()
        _check(nvrtc[f"nvrtcGet{name}Size"](program, byref(size)))
        buffer = ctypes.create_string_buffer(size.value)
        _check(nvrtc[f"nvrtcGet{name}"](program, buffer))
        return buffer.raw

    try:
        encoded = (c_char_p * len(flags))(*map(str.encode, flags))
        failed = nvrtc.nvrtcCompileProgram(program, len(flags), encoded)
        log = output("ProgramLog").rstrip(b"\0").decode()
        if failed:
            raise CompileError(log)
        return Compiled(output("PTX").rstrip(b"\0").decode(), output("CUBIN"), log)
    finally:
        nvrtc.nvrtcDestroyProgram(byref(program))


def release(version: int) -> tuple[int, int]:
    """The major and minor number that the library reports."""
    major, minor = c_int(), c_int()
    _check(_library(version).nvrtcVersion(byref(major), byref(minor)))
    return major.value, minor.value


@cache
def _library(version: int) -> ctypes.CDLL:
    for folder in [Path(sys.prefix, f"nvrtc{version}"), *map(Path, sys.path)]:
        for path in folder.glob(f"nvidia/*/lib/libnvrtc.so.{version}"):
            for builtins in path.parent.glob("libnvrtc-builtins.so.*"):
                ctypes.CDLL(builtins)  # NVRTC asks for it by name alone
            return ctypes.CDLL(path)
    raise FileNotFoundError(f"NVRTC {version} is not installed: run `make test-cuda`")


def _check(status: int) -> None:
    if status:
        raise CompileError(f"NVRTC failed with status {status}")
