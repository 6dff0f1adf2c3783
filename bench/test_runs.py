"""What the run layer costs. Each test prints its figures.

Use an idle machine with at least two cores.
"""

import math
import signal
import sys
import time

import numpy as np
import pytest

import gpumc
from gpumc._run.checkpoint import Checkpointer
from tests.problems import assert_agrees, one_group
from tests.runs.support import (
    CUBE_TOML,
    GPUMC,
    absorber,
    call,
    finished,
    mpiexec,
    saved_batches,
    started,
    wait_for,
)

HISTORIES = 10**7


def kobayashi_3ii():
    """Problem 3, case ii, of NEA/NSC/DOC(2000)4: a dog-leg duct in a scattering shield."""
    labels = np.zeros((6, 10, 6), int)
    labels[0, 1:6, 0] = labels[1:4, 5, 0] = labels[3, 5, 1:4] = labels[3, 6:, 3] = 1
    geometry = gpumc.Geometry(
        labels=labels,
        legend=[one_group(0.1, 0.05), one_group(1e-4, 5e-5)],
        lower=[0, 0, 0],
        upper=[60, 100, 60],
        reflective=["x-", "y-", "z-"],
    )
    source = gpumc.Source(position=gpumc.Box([0, 0, 0], [10, 10, 10]), direction="isotropic")
    leak = gpumc.Tally("current", gpumc.Faces(["x+", "y+", "z+"]))
    return gpumc.Problem(geometry, source, {"flux": gpumc.Tally("flux", "voxels"), "leak": leak})


def in_python(launcher, code, folder):
    """The numbers that the code prints."""
    prelude = "import os, resource, time, gpumc; from bench.test_runs import *\n"
    end = call([*launcher, sys.executable, "-c", prelude + code], folder)
    assert end.returncode == 0, end.stderr
    return [float(word) for word in end.stdout.split()]


def report(benchmark, capsys, text, **figures):
    benchmark.extra_info.update(figures)
    with capsys.disabled():
        print(f"\n{text.format(**figures)}")


def test_two_threads_and_two_ranks(benchmark, capsys, tmp_path):
    """The wall time of `run`, the best of three, without the start of Python and MPI."""

    def seconds(ranks, threads):
        code = f"""
problem, times = kobayashi_3ii(), []
for histories in 1000, HISTORIES, HISTORIES, HISTORIES:
    start = time.perf_counter()
    result = gpumc.run(problem, histories, seed=1, backend="native", threads={threads})
    times.append(time.perf_counter() - start)
if os.environ.get("PMI_RANK", "0") == "0":
    print(min(times[1:]), result["flux"].mean.sum())
"""
        return in_python(mpiexec(ranks) if ranks > 1 else [], code, tmp_path)

    cases = (1, 1), (1, 2), (2, 1)
    times, sums = zip(*benchmark.pedantic(lambda: [seconds(*case) for case in cases]), strict=True)
    assert sums == pytest.approx([sums[0]] * 3, rel=1e-10)
    text = "one thread {rate:.3g}/s; two threads × {threads:.2f}; two ranks × {ranks:.2f}"
    one, threads, ranks = times
    report(benchmark, capsys, text, rate=HISTORIES / one, threads=one / threads, ranks=one / ranks)


@pytest.mark.parametrize("shape", [(6, 10, 6), (128, 128, 128)], ids=["360 bins", "128³ bins"])
def test_checkpoint(benchmark, capsys, tmp_path, monkeypatch, shape):
    """Each save is timed, with its flush to disk, against the default interval of a minute."""
    save, times = Checkpointer.save, []

    def timed_save(*arguments):
        start = time.perf_counter()
        save(*arguments)
        times.append(time.perf_counter() - start)

    monkeypatch.setattr(Checkpointer, "save", timed_save)
    mesh = gpumc.Mesh(shape, [0, 0, 0], [60, 100, 60])
    problem, path = (
        kobayashi_3ii().replace(tallies=gpumc.Tally("flux", mesh)),
        tmp_path / "state.h5",
    )
    arguments = {"time_limit": 3, "checkpoint": path, "checkpoint_interval": 0.5}
    result = benchmark.pedantic(gpumc.run, (problem,), arguments)
    assert 0 < gpumc.load_result(path).histories <= result.histories
    text = "a checkpoint of {megabytes:.2f} MB takes {seconds:.3f} s: {share:.2%} of a minute"
    size, seconds = path.stat().st_size / 1e6, max(times[1:])
    report(benchmark, capsys, text, megabytes=size, seconds=seconds, share=seconds / 60)


def test_memory_is_flat(benchmark, capsys, tmp_path):
    code = """
problem = absorber()
for histories in 1e7, 1e9:
    assert gpumc.run(problem, histories, seed=1).histories == histories
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
    short, long = benchmark.pedantic(in_python, ([], code, tmp_path))
    text = "peak memory: {short:.1f} MiB after 1e7 histories, {long:.1f} MiB after 1e9"
    report(benchmark, capsys, text, short=short, long=long)
    assert long < short + 2


def test_more_histories_than_32_bits_count(benchmark, capsys):
    histories = 2**32 + 10**7
    problem = absorber({"absorbed": gpumc.Tally("absorption")})
    result = benchmark.pedantic(gpumc.run, (problem, histories, 100, 1))
    counters, absorbed = result.counters, result["absorbed"]
    text = "{histories:,} histories: {mean:.7f} ± {error:.7f} absorbed, of {exact:.7f}"
    figures = {"mean": absorbed.mean, "error": absorbed.std_error, "exact": 1 - math.exp(-1)}
    report(benchmark, capsys, text, histories=result.histories, **figures)
    assert result.histories == histories == counters["collisions"] + counters["escaped"]
    assert absorbed.mean * histories == pytest.approx(counters["collisions"], abs=0.01)
    assert_agrees(absorbed, figures["exact"], sharper_than=1e-4)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_time_to_stop(benchmark, capsys, tmp_path, ranks, backend):
    """From SIGTERM to the exit, with the checkpoint and the result written."""

    def stop():
        process.send_signal(signal.SIGTERM)
        finished(process)

    (tmp_path / "cube.toml").write_text(CUBE_TOML)
    line = f"run cube.toml --time-limit 1h --backend {backend} --checkpoint state.h5 -o out.h5"
    command = [*(mpiexec(ranks) if ranks > 1 else []), *GPUMC, *line.split()]
    with started([*command, "--checkpoint-interval", 2], tmp_path) as process:
        wait_for(lambda: saved_batches(tmp_path / "state.h5") > 5, process)
        benchmark.pedantic(stop)
    assert gpumc.load_result(tmp_path / "out.h5").stopped_by == "interrupt"
    text = f"{ranks} rank(s) on {backend} stop in {{seconds:.2f}} s"
    report(benchmark, capsys, text, seconds=benchmark.stats["max"])


def test_reduction(benchmark, capsys, tmp_path):
    """A batch's sum over two ranks, as the lead sees it, by the number of bins."""
    code = """
from gpumc._run.rank_crew import RankCrew
gather = RankCrew.gather
def timed(crew):
    start = time.perf_counter()
    gather(crew)
    times.append(time.perf_counter() - start)
RankCrew.gather = timed
for side in 7, 128, 256:
    times, tally = [], gpumc.Tally("flux", gpumc.Mesh([side] * 3, [0, 0, 0], [60, 100, 60]))
    gpumc.run(kobayashi_3ii().replace(tallies=tally), 1e5, 10, 1, "native")
    if times:
        print(8 * side**3, np.median(times))
"""
    figures = benchmark.pedantic(in_python, (mpiexec(2), code, tmp_path))
    assert len(figures) == 6
    for size, seconds in zip(figures[::2], figures[1::2], strict=True):
        report(benchmark, capsys, f"{size:,.0f} bytes are reduced in {seconds * 1e3:.2f} ms")


def test_overhead_of_a_small_run(benchmark):
    problem = kobayashi_3ii()
    result = benchmark.pedantic(gpumc.run, (problem, 20), rounds=50, warmup_rounds=2)
    assert result.batches == 20


def test_help(benchmark, tmp_path):
    end = benchmark.pedantic(call, ([*GPUMC, "--help"], tmp_path), rounds=5)
    assert "merge" in end.stdout
