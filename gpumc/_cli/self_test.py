"""What works on this machine, in lines fit for a bug report."""

import platform
import sys
from collections.abc import Iterator
from importlib import metadata

import numpy as np

import gpumc
from gpumc._backends.choice import BACKENDS, open_backend
from gpumc._backends.cuda import CudaBackend
from gpumc._base.errors import BackendError
from gpumc._base.types import BackendName
from gpumc._kernel.abi import Feature
from gpumc._kernel.variants import built_variants
from gpumc._run.device_check import require_agreement

_PACKAGES = ("numpy", "scipy", "xraylib", "h5py", "SimpleITK", "spekpy", "mpi4py")
_CUDA_PACKAGES = ("cupy", "nvidia-cuda-nvrtc")
# These are the features of the plain, general and biased kernels, for either kind of particle.
_MAIN_KERNELS = (Feature(0), Feature.GENERAL, Feature.GENERAL | Feature.BIASING)
_ENERGY, _THICKNESS = 100.0, 10.0  # keV, cm
# The attenuation of water at that energy, in 1/cm: Hubbell and Seltzer, NISTIR 5632 (1995).
_WATER_ATTENUATION = 0.1707
_TRIAL_HISTORIES, _SECONDS = 20_000, 1.0
_SIGMAS, _TABLE_ROUNDING = 5.0, 1e-3


def examine() -> Iterator[tuple[str, bool]]:
    """Yield each line, and whether it is free of faults. An absent backend is not a fault."""
    yield f"gpumc {gpumc.__version__}, Python {sys.version.split()[0]}, {platform.platform()}", True
    yield ", ".join(_versions()), True
    for name in BACKENDS:
        try:
            backend = open_backend(name)
        except BackendError as error:
            yield f"{name}: unavailable: {error}", True
            continue
        yield f"{name}: {backend.description}", True
        try:
            if isinstance(backend, CudaBackend):
                yield f"  {backend.software}", True
                yield from _check_kernels(backend)
            yield _try_out(name)
        except Exception as error:  # Report any error, and go on to the next backend.
            yield f"  FAILED: {type(error).__name__}: {error}", False


def _versions() -> Iterator[str]:
    installed = {str(package.name).lower(): package.version for package in metadata.distributions()}
    for name in _PACKAGES:
        yield f"{name} {installed.get(name.lower(), 'absent')}"
    yield from (
        f"{n} {version}" for n, version in installed.items() if n.startswith(_CUDA_PACKAGES)
    )


def _check_kernels(gpu: CudaBackend) -> Iterator[tuple[str, bool]]:
    """Compare the main kernels with a CPU backend, whatever the verdict was before.

    The others take minutes to compile. Each is checked when a run first needs it.
    """
    for variant in built_variants():
        if variant.features & ~(Feature.PHOTONS | Feature.GROUPS) not in _MAIN_KERNELS:
            continue
        try:
            require_agreement(gpu, variant, afresh=True)
        except BackendError as error:
            yield f"  WRONG: {error}", False
        else:
            yield f"  ok: {variant.name} agrees with the CPU", True


def _try_out(backend: BackendName) -> tuple[str, bool]:
    """Send a pencil beam through water, and check its uncollided fraction and energy balance."""
    water = gpumc.Material(1.0, "H2O")
    problem = gpumc.Problem(
        gpumc.Geometry((32, 32, 32), (-5, -5, 0), (5, 5, _THICKNESS), fill=water),
        gpumc.Source((0, 0, -1), (0, 0, 1), _ENERGY),
        {
            "deposited": gpumc.Tally("energy", "voxels"),
            "escaped": gpumc.Tally(
                "energy_current", gpumc.Faces(("x-", "x+", "y-", "y+", "z-", "z+")), scatter=True
            ),
        },
    )
    result = gpumc.run(problem, _TRIAL_HISTORIES, 5, seed=1, backend=backend)
    while result.seconds < _SECONDS / 4:
        histories = int(result.histories * min(_SECONDS / result.seconds, 100))
        result = gpumc.run(problem, histories, 5, seed=1, backend=backend)

    expected = np.exp(-_WATER_ATTENUATION * _THICKNESS)
    transmitted = result["escaped"].mean[-1, 0] / _ENERGY
    error = np.sqrt(expected * (1 - expected) / result.histories)
    balance = (result["deposited"].mean.sum() + result["escaped"].mean.sum()) / _ENERGY
    is_right = abs(transmitted - expected) < _SIGMAS * error + _TABLE_ROUNDING * expected
    is_right &= abs(balance - 1) < 1e-5
    return (
        f"  {'ok' if is_right else 'WRONG'}: transmission {transmitted:.4f} ± {error:.4f} "
        f"(NIST {expected:.4f}), energy balance {balance:.6f}, "
        f"{result.histories / result.seconds / 1e6:.2f} million histories/s"
    ), bool(is_right)
