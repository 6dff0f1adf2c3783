"""What the run layer costs. Use an idle machine with at least two cores."""

import signal
import time

import numpy as np
import pytest

import gpumc
from bench.models import kobayashi_3ii
from bench.processes import in_python
from gpumc._run.checkpoint import Checkpointer
from tests.run.support import (
    CUBE_TOML,
    GPUMC,
    call,
    finished,
    mpiexec,
    saved_batches,
    started,
    wait_for,
)

HISTORIES, ROUNDS = 10**7, 9


def test_two_threads_and_two_ranks(benchmark, record, tmp_path):
    """The wall time of `run`, without the start of Python and MPI: the median over rounds.

    Two unrelated runs of half the histories show how much the machine's two cores can give.
    """
    code = f"""
from mpi4py.MPI import COMM_WORLD as world
problem = kobayashi_3ii()

def timed(histories, threads, mpi, takes_part=True):
    world.barrier()
    start, total = time.perf_counter(), 0
    if takes_part:
        result = gpumc.run(problem, histories, None, 1, "native", threads, mpi=mpi)
        total = result["result"].mean.sum()
    done = world.Ibarrier()
    while not done.Test():  # a plain barrier would keep a core busy
        time.sleep(0.005)
    if world.rank == 0:
        print(time.perf_counter() - start, total)

for _ in range({ROUNDS}):
    timed({HISTORIES}, 1, False, world.rank == 0)
    timed({HISTORIES}, 2, False, world.rank == 0)
    timed({HISTORIES}, 1, True)
    timed({HISTORIES // 2}, 1, False)
"""
    printed = benchmark.pedantic(in_python, (code, tmp_path, mpiexec(2)))
    times, totals = np.reshape(printed, (ROUNDS, 4, 2)).T
    assert totals[:3] == pytest.approx(totals[0, 0], rel=1e-10)
    cases = ("two threads", 1.8), ("two ranks", 1.8), ("two unrelated runs", None)
    for (case, goal), speedups in zip(cases, times[0] / times[1:], strict=True):
        detail = "quartiles {:.2f} and {:.2f}".format(*np.quantile(speedups, [0.25, 0.75]))
        record(f"kobayashi_3ii: {case} over one", np.median(speedups), at_least=goal, detail=detail)


@pytest.mark.parametrize("shape", [(6, 10, 6), (128, 128, 128)], ids=["360 bins", "128³ bins"])
def test_checkpoint(benchmark, record, tmp_path, monkeypatch, shape):
    """Each save is timed, with its flush to disk, against the default interval of a minute."""
    save, times = Checkpointer.save, []

    def timed_save(*arguments):
        start = time.perf_counter()
        save(*arguments)
        times.append(time.perf_counter() - start)

    monkeypatch.setattr(Checkpointer, "save", timed_save)
    mesh = gpumc.Mesh(shape, [0, 0, 0], [60, 100, 60])
    problem = kobayashi_3ii().replace(tallies=gpumc.Tally("flux", mesh))
    path = tmp_path / "state.h5"
    arguments = {"time_limit": 2, "checkpoint": path, "checkpoint_interval": 0.2}
    result = benchmark.pedantic(gpumc.run, (problem,), arguments)
    assert 0 < gpumc.load_result(path).histories <= result.histories
    size, seconds = path.stat().st_size / 1e6, max(times[1:] or times)  # the first imports h5py
    what = f"checkpoint of {size:.2f} MB, % of the run"
    record(what, 100 * seconds / 60, at_most=3, detail=f"{seconds:.3f} s each")


@pytest.mark.parametrize(("ranks", "name"), [(1, "native"), (2, "native"), (1, "numpy")])
def test_time_to_stop(benchmark, record, tmp_path, ranks, name):
    """From SIGTERM to the exit, with the checkpoint and the result written."""

    def stop():
        process.send_signal(signal.SIGTERM)
        finished(process)

    (tmp_path / "cube.toml").write_text(CUBE_TOML)
    line = f"run cube.toml --time-limit 1h --backend {name} --checkpoint state.h5 -o out.h5"
    command = [*(mpiexec(ranks) if ranks > 1 else []), *GPUMC, *line.split()]
    with started([*command, "--checkpoint-interval", 1], tmp_path) as process:
        wait_for(lambda: saved_batches(tmp_path / "state.h5") > 5, process)
        benchmark.pedantic(stop)
    assert gpumc.load_result(tmp_path / "out.h5").stopped_by == "interrupt"
    record(f"seconds to stop, {ranks} rank(s) on {name}", benchmark.stats["max"], at_most=2)


def test_exchanges(benchmark, record, tmp_path):
    """The best time, on the lead of two ranks, of a range's messages and of a batch's sum."""
    code = """
from collections import defaultdict
from gpumc._run.parallel import shared_pool
from gpumc._run.parallel.mpi import MpiPool
from gpumc._run.device import DeviceRun

def clock(owner, name, has_counted=lambda _: True):
    method = getattr(owner, name)
    def timed(*arguments, **more):
        start = time.perf_counter()
        answer = method(*arguments, **more)
        if has_counted(answer):
            times[name].append(time.perf_counter() - start)
        return answer
    setattr(owner, name, timed)

clock(MpiPool, "_send")
clock(MpiPool, "_receive", bool)
clock(MpiPool, "_gather_from_workers")
clock(DeviceRun, "fold")
shared_pool._MOST_HANDED_IN = 0  # Among many ranks even a small tally is summed.
for side in 7, 128, 256:
    times, mesh = defaultdict(list), gpumc.Mesh([side] * 3, [0, 0, 0], [60, 100, 60])
    gpumc.run(kobayashi_3ii().replace(tallies=gpumc.Tally("flux", mesh)), 1e6, 10, 1, "native")
    if best := {name: min(seconds) for name, seconds in times.items()}:
        print(side, best["_send"] + best["_receive"], best["_gather_from_workers"], best["fold"])
"""
    figures = benchmark.pedantic(in_python, (code, tmp_path, mpiexec(2)))
    assert figures[::4] == [7, 128, 256]
    for side, leg, gather, fold in zip(*(figures[at::4] for at in range(4)), strict=True):
        detail = f"{8 * side**3:,.0f} bytes; fold {fold * 1e3:.2f} ms, messages {leg * 1e3:.3f} ms"
        record(f"ms to sum {side:.0f}³ bins over two ranks", gather * 1e3, detail=detail)


def test_overhead_of_a_small_run(benchmark, record):
    """Twenty batches of one history each, of a problem that has run before."""
    result = benchmark.pedantic(gpumc.run, (kobayashi_3ii(), 20), rounds=100, warmup_rounds=2)
    assert result.batches == 20
    record("ms for a repeated small run", 1e3 * benchmark.stats["median"], at_most=10)


def test_help(benchmark, tmp_path):
    end = benchmark.pedantic(call, ([*GPUMC, "--help"], tmp_path), rounds=5)
    assert "merge" in end.stdout
