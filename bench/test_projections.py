"""The time and the memory of `gpumc project`, and what forced detection gains.

GPUMC_BENCH_CT may name a real scan of about a million voxels, in place of the built-in phantom.
"""

import os
import time

import numpy as np
import pytest

import gpumc
from bench.processes import in_python

CT = os.environ.get("GPUMC_BENCH_CT")
COMMAND = """
import sys
from gpumc._cli import main
sys.argv = ["gpumc", "project", {scan!r}, "--angles", {angles!r}, "--seed", "1", "-o", "out", "-q"]
try:
    main()
except SystemExit as end:
    assert not end.code
print(time.process_time(), peak_bytes())
"""


def test_one_view_and_a_whole_turn(benchmark, record, tmp_path):
    def project(angles):
        started_at = time.perf_counter()
        figures = in_python(COMMAND.format(scan=CT or "--phantom", angles=angles), tmp_path)
        return time.perf_counter() - started_at, *figures

    peaks = []
    for name, angles, goal in ("one view", "0", 10), ("8 views", "0:360:45", None):
        seconds, cpu_seconds, peak = project(angles)
        record(f"project, {name} (s)", seconds, at_most=goal, detail=f"{cpu_seconds:.1f} s of CPU")
        peaks.append(peak)
    seconds, cpu_seconds, peak = benchmark.pedantic(project, ["0:360:1"])
    record("project, 360 views (s)", seconds, at_most=600, detail=f"{cpu_seconds:.0f} s of CPU")
    record("its memory over that of 8", peak / peaks[1], at_most=1.1, detail=f"{peak / 1e6:.0f} MB")


@pytest.mark.filterwarnings("ignore::gpumc.GpumcWarning")
@pytest.mark.parametrize("angle", [0, 90])
def test_forced_detection_beside_a_plane_tally(benchmark, record, angle):
    """The time to one mean variance on the same 20 × 15 pixels, on one thread."""
    options = {"angles": angle, "pixels": (20, 15), "pixel_size": 2.048, "rays": 1, "threads": 1}
    study = gpumc.project(CT, phantom=not CT, histories=64, **options)._record.study
    started_at = time.process_time()
    options |= {"histories": 5e5, "seed": 1}
    views = benchmark.pedantic(gpumc.project, [study.problem.geometry], options)
    forced = (time.process_time() - started_at) * np.mean(views.scatter_rel_error**2)

    pose = study.pose_of(0)
    plane = gpumc.Plane((20, 15), pose.middle, pose.normal, pose.v, *study.gantry.sides)
    problem = study.problem.replace(tallies=gpumc.Tally("energy_current", plane, scatter=True))
    started_at = time.process_time()
    tally = gpumc.run(problem, 5e6, seed=1, threads=1)["energy_current"]
    variances = (tally.std_error[..., 1:] ** 2).sum(axis=-1) / tally.mean[..., 1:].sum(axis=-1) ** 2
    analog = (time.process_time() - started_at) * variances.mean()
    record(f"forced detection over analog scatter, at {angle}°", analog / forced, at_least=20)
