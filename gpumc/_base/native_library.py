"""Finds and loads the compiled library that suits this CPU."""

import ctypes
import functools
import os
from importlib import resources
from importlib.resources.abc import Traversable

from gpumc._base.errors import BackendError

_LANES = {"avx512": 16, "avx2": 8, "vector128": 4}
_WIDTH_VARIABLE = "GPUMC_VECTORS"


def _path(width: str) -> Traversable:
    return resources.files("gpumc") / "_lib" / f"gpumc_{width}.so"


@functools.cache
def _open(width: str) -> ctypes.CDLL:
    path = _path(width)
    if not path.is_file():
        raise BackendError(
            "gpumc was installed without its compiled library: install GCC or Clang, "
            "then reinstall gpumc with `--force-reinstall --no-cache-dir`"
        )
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise BackendError(
            f"the compiled library does not load ({error}): reinstall gpumc on this machine"
        ) from error


@functools.cache
def _is_built(width: str) -> bool:
    """`make native` leaves out AVX-512 where it cannot run, and its folder may be shared."""
    return _path(width).is_file()


def usable_widths() -> list[str]:
    """The vector widths that are built and that this CPU runs, widest first."""
    widest = _open("vector128").gpumc_widest_lanes()
    if widest == 0:
        raise BackendError("this CPU lacks SSE4.2: use the numpy backend")
    return [width for width, lanes in _LANES.items() if lanes <= widest and _is_built(width)]


def chosen_width() -> str:
    """The widest usable width, or the one that GPUMC_VECTORS names."""
    widths = usable_widths()
    width = os.environ.get(_WIDTH_VARIABLE) or widths[0]
    if width not in widths:
        raise BackendError(
            f"{_WIDTH_VARIABLE} is {width!r}, but gpumc here runs {', '.join(widths)}"
        )
    return width


def load_library() -> ctypes.CDLL:
    """The library for the chosen width. Calls into it release the GIL."""
    return _open(chosen_width())
