"""How long a user waits, from the command to its first effect. Each is a new process.

GPUMC_BENCH_CT may name a real scan of about a million voxels, which is then timed too.
"""

import os
import resource
import subprocess
import sys

import numpy as np
import pytest

from gpumc._formats.frame import ImageFrame
from gpumc._formats.images import write_volume
from gpumc._imaging.phantom import torso_phantom

REACHED = 77  # the exit code at the first history
DOSE_UNTIL_TRANSPORT = f"""
import os
from gpumc._cli import main
from gpumc._run.device import DeviceRun
DeviceRun.run = lambda *_: os._exit({REACHED})
main()
"""
# The spectrum at 120 kV is shipped, and that at 125 is computed.
SCANS = [((122, 101, 112), 120, 5), ((512, 512, 300), 120, 15)]
if real_scan := os.environ.get("GPUMC_BENCH_CT"):
    SCANS += [(real_scan, 120, 5), (real_scan, 125, 5)]


@pytest.fixture
def time_python(benchmark, record):
    def time_python(what, arguments, goal, rounds, code=0):
        # Allow bytecode to be cached, as it is in an installed package.
        env = {key: text for key, text in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
        cpu_seconds = []

        def call():
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            end = subprocess.run([sys.executable, *arguments], env=env, capture_output=True)
            cpu_seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
            assert end.returncode == code, end.stderr

        benchmark.pedantic(call, rounds=rounds)
        detail = f"{np.median(cpu_seconds):.2f} s of CPU"
        record(f"{what} (s)", benchmark.stats["median"], at_most=goal, detail=detail)

    return time_python


def write_torso(path, shape):
    """The phantom on another grid, with noise, which makes it as hard to unpack as a scan."""
    torso = torso_phantom()
    nearest = (np.arange(n) * m // n for n, m in zip(shape, torso.values.shape, strict=True))
    values = torso.values[np.ix_(*nearest)]
    values += np.random.default_rng(0).integers(-20, 21, shape, dtype=np.int16)
    write_volume(path, values, ImageFrame.from_box(shape, torso.lower, torso.upper))
    return path


def test_import(time_python):
    time_python("import gpumc", ["-c", "import gpumc"], 0.5, rounds=7)


@pytest.mark.parametrize("words", ["--help", "dose --help"])
def test_help(time_python, words):
    time_python(f"gpumc {words}", ["-m", "gpumc", *words.split()], 0.5, rounds=7)


@pytest.mark.parametrize(("scan", "kvp", "goal"), SCANS, ids=str)
def test_first_history(time_python, tmp_path, scan, kvp, goal):
    name = "GPUMC_BENCH_CT"
    if isinstance(scan, tuple):
        name, scan = " × ".join(map(str, scan)), write_torso(tmp_path / "ct.nii.gz", scan)
    arguments = ["-c", DOSE_UNTIL_TRANSPORT, "dose", scan, f"--kvp={kvp}", "-o", tmp_path / "out"]
    time_python(f"first history at {kvp} kV, {name}", arguments, goal, 1, REACHED)
