"""An earlier commit of gpumc, built beside this one, to compare with."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from gpumc._base.native_library import chosen_width

ROOT = Path(__file__).parents[1]


def built_commit(commit):
    """The folder of its package, which is built once. GPUMC_BENCH_BASELINE may name one instead."""
    folder = Path(os.environ.get("GPUMC_BENCH_BASELINE", ROOT / "build" / commit))
    if (folder / "gpumc/_lib").exists():
        return folder
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy lacks the history with commit {commit}")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    # The narrowest library tells which of the others the CPU can run.
    cmake, widths = Path(sys.executable).with_name("cmake"), {"vector128", chosen_width()}
    for arguments in ["-S", ".", "-B", "build"], ["--build", "build", "--target", *widths]:
        subprocess.run([cmake, *arguments], cwd=folder, check=True, capture_output=True)
    (folder / "gpumc/_lib").mkdir()
    for library in folder.glob("build/gpumc_*.so"):
        library.rename(folder / "gpumc/_lib" / library.name)
    return folder
