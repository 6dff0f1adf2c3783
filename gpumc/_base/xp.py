"""The array namespace: the one place that binds `xp` to NumPy or CuPy."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import AbstractContextManager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from typing_extensions import TypeAliasType

from gpumc._base.errors import BackendError

# This is a NumPy or a CuPy array. The two have no common type that a type checker could use.
Array = TypeAliasType("Array", Any)
Namespace: TypeAlias = Any  # the module numpy or cupy

_NO_DEVICE = 100  # cudaErrorNoDevice


def load_cupy() -> Namespace:
    """CuPy, once it is known to see a GPU."""
    try:
        cupy = _import_cupy()
    except OSError as error:
        raise BackendError(
            f"CuPy does not load ({error}): set CUPY_CACHE_DIR to a writable folder"
        ) from error
    except ImportError as error:
        raise BackendError(
            "CuPy is not installed: run `pip install 'gpumc[cuda12]'`, "
            "or 'gpumc[cuda13]' for a driver from 580 on"
        ) from error
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        if getattr(error, "status", None) == _NO_DEVICE:
            raise BackendError(_why_none_is_visible()) from error
        raise BackendError(
            f"no usable NVIDIA driver or GPU ({error}): CUDA 12 needs driver 525 or later and "
            "CUDA 13 needs 580; a container needs `--gpus all` (Docker) or `--nv` (Apptainer)"
        ) from error
    if devices == 0:
        raise BackendError(_why_none_is_visible())
    return cupy


def _why_none_is_visible() -> str:
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return (
            f"no GPU is visible, since CUDA_VISIBLE_DEVICES is {visible!r}: unset it, or give it "
            "a number that `nvidia-smi` lists"
        )
    return (
        "no GPU is visible: see `nvidia-smi`; a batch job must ask for one (--gpus=1 in Slurm), "
        "and a container needs `--gpus all` (Docker) or `--nv` (Apptainer)"
    )


def kernel_cache() -> Path:
    """The folder in which CuPy keeps compiled kernels."""
    return Path(os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy/kernel_cache")


def _import_cupy() -> Namespace:
    """CuPy fails if it cannot keep its kernels in the home folder, as in many containers."""
    if "cupy" not in sys.modules and "CUPY_CACHE_DIR" not in os.environ:
        if not find_spec("cupy"):
            raise ModuleNotFoundError("No module named 'cupy'", name="cupy")
        try:
            (cache := kernel_cache()).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=cache).close()
        except (OSError, RuntimeError):
            os.environ["CUPY_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="gpumc-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
    import cupy

    return cupy


def namespace_of(*arrays: object) -> Namespace:
    """CuPy if any argument is a CuPy array, else NumPy."""
    cupy = sys.modules.get("cupy")
    if cupy is not None and any(isinstance(array, cupy.ndarray) for array in arrays):
        return cupy
    return np


def to_host(array: Array) -> np.ndarray:
    """The array in host memory; a NumPy array is not copied."""
    return np.asarray(array) if namespace_of(array) is np else array.get()


def masked_arithmetic() -> AbstractContextManager[object]:
    """Silence NumPy on lanes that `where` discards. CuPy never warns."""
    return np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore")
