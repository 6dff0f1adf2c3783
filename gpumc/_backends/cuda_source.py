"""The CUDA kernels as single strings for NVRTC.

Headers are pasted in, since CuPy's cache of compiled kernels sees the string alone and would
otherwise run stale code after an upgrade. The string is ASCII, since CuPy writes it to a file in
the locale's encoding, which may lack the Greek letters of the comments.
"""

import re
from importlib.resources.abc import Traversable

from gpumc._kernel.abi import Feature
from gpumc._kernel.folder import kernel_folder

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def _expand(name: str, folder: Traversable, seen: set[str]) -> str:
    if name in seen or name.startswith("cpu/"):
        return ""
    seen.add(name)
    text = folder.joinpath(name).read_text(encoding="utf-8").replace("#pragma once", "")
    text = text.encode("ascii", "backslashreplace").decode("ascii")
    return _INCLUDE.sub(lambda include: _expand(include[1], folder, seen), text)


def transport_source(features: Feature) -> str:
    variant = f"#define GPUMC_FEATURES {int(features)}\n"
    return variant + _expand("cuda/transport.cu", kernel_folder(), set())


def reduction_source() -> str:
    return _expand("cuda/reduce.cu", kernel_folder(), set())


def projection_source() -> str:
    return _expand("cuda/projection.cu", kernel_folder(), set())
