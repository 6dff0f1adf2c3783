"""Compiles C++ to shared libraries, through a cache that processes can share."""

import fcntl
import hashlib
import os
import shlex
import subprocess
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
CPP = HERE / "cpp"
CACHE = Path(os.environ.get("GPUMC_EMULATOR_CACHE") or HERE.parents[1] / "build" / "emulator")


def shared_library(key: str, source: Callable[[], str], flags: Sequence[str]) -> Path:
    """The library built from `source()`, which is called only if `key` is new."""
    command = [*_compiler(), *flags]
    name = hashlib.sha256(f"{_fingerprint()}{command}{key}".encode()).hexdigest()[:24]
    library = CACHE / f"{name}.so"
    if library.exists():
        return library
    CACHE.mkdir(parents=True, exist_ok=True)
    with library.with_suffix(".cpp").open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # a second process waits instead of compiling it too
        if not library.exists():
            file.truncate(0)
            file.write(source())
            file.flush()
            unfinished = library.with_suffix(".part")
            done = subprocess.run(
                [*command, file.name, "-o", unfinished], capture_output=True, text=True
            )
            if done.returncode:
                raise OSError(f"could not compile {file.name}:\n{done.stderr[:4000]}")
            unfinished.replace(library)
    return library


@cache
def _compiler() -> list[str]:
    has_fma = "fma" in Path("/proc/cpuinfo").read_text().split()
    return [
        *shlex.split(os.environ.get("CXX", "c++")),
        *["-std=c++17", "-shared", "-fPIC", "-pipe", f"-I{CPP}"],
        *["-fno-exceptions", "-fno-asynchronous-unwind-tables", "-fno-stack-protector"],
        "-U_FORTIFY_SOURCE",  # it forbids a longjmp from one stack to another
        *["-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-fno-math-errno"],
        *(["-mfma"] if has_fma else []),
    ]


@cache
def _fingerprint() -> str:
    """Changes with the emulator's own source."""
    files = sorted([*HERE.rglob("*.py"), *CPP.iterdir()])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
