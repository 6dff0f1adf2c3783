"""Real ranks, launched by mpiexec on this machine."""

import os
import signal
import sys
import textwrap
from types import SimpleNamespace

import pytest

import gpumc
from gpumc._run.parallel.communicator import MpiComm, Place
from tests.run.support import (
    BATCH,
    ENDLESS_BATCHES,
    GPUMC,
    assert_same,
    call,
    every_kind_of_tally,
    finished,
    mpiexec,
    saved_batches,
    started,
    wait_for,
)

PRELUDE = """
import os, sys, gpumc
from gpumc._run.device import DeviceRun
rank = int(os.environ["PMI_RANK"])
problem = gpumc.load("cube.toml")
"""
ENDLESS = "gpumc.run(problem, 1e17)"


def script(code, ranks, python=(sys.executable,)):
    return [*mpiexec(ranks), *python, "-c", PRELUDE + textwrap.dedent(code)]


@pytest.mark.parametrize("ranks", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_the_command_gives_the_single_process_result(folder, ranks):
    line = "run cube.toml --histories 1e5 -o out.h5"
    end = call([*mpiexec(ranks), *GPUMC, *line.split()], folder)
    assert end.returncode == 0, end.stderr
    assert end.stdout.count("wrote out.h5") == 1
    result = gpumc.load_result("out.h5")
    assert result.device.startswith(f"{ranks} MPI ranks")
    assert_same(result, gpumc.run(result.problem, 1e5, seed=result.seed))


@pytest.mark.slow
def test_ranks_that_are_told_only_a_port_share_one_run(folder):
    program, *options = mpiexec(2)
    line = "run cube.toml --histories 1e3 -o out.h5"
    end = call([program, "-pmi-port", "-iface", "lo", *options, *GPUMC, *line.split()], folder)
    assert end.stdout.count("wrote out.h5") == 1, end.stderr
    assert gpumc.load_result("out.h5").device.startswith("2 MPI ranks")


@pytest.mark.slow
def test_python_gives_it_on_every_rank(folder, backend, python_command):
    code = f"""
        from tests.run.support import every_kind_of_tally
        problem = every_kind_of_tally()
        gpumc.run(problem, 10, 5, 1, "{backend}").save("fewer than ranks.h5")
        goal = gpumc.Precision(0.06, "by history", bins=0)
        result = gpumc.run(problem, 4000, 20, 1, "{backend}", precision=goal)
        result.save(f"{{rank}}.h5")
        open(f"{{rank}}.txt", "w").write(repr(result["dose"].mean.tolist()))
    """
    end = call(script(code, 3, python_command), folder)
    assert end.returncode == 0, end.stderr
    assert sorted(path.name for path in folder.glob("?.h5")) == ["0.h5"]
    problem, result = every_kind_of_tally(), gpumc.load_result("0.h5")
    texts = [(folder / f"{rank}.txt").read_text() for rank in range(3)]
    assert texts == 3 * [repr(result["dose"].mean.tolist())]
    goal = gpumc.Precision(0.06, "by history", bins=0)
    assert result.stopped_by == "precision"
    assert_same(result, gpumc.run(problem, 4000, 20, 1, backend, precision=goal))
    assert_same(gpumc.load_result("fewer than ranks.h5"), gpumc.run(problem, 10, 5, 1, backend))
    assert ("GPU 0" in result.device and "GPU 1" in result.device) == (backend == "cuda")


@pytest.mark.slow
def test_a_slow_rank_does_less_and_changes_nothing(folder):
    """Scores are handed in as large messages, and then summed. Only one thread may call MPI."""
    code = """
        import mpi4py, time
        from gpumc._run.parallel import shared_pool
        mpi4py.rc.thread_level = "funneled"
        run = DeviceRun.run
        def dawdle(self, first, count, *more):
            counts.append(count)
            time.sleep(count * 5e-5 * (rank == slow))
            return run(self, first, count, *more)
        DeviceRun.run = dawdle
        for slow, side, most in (0, 40, 1e6), (1, 40, 1e6), (1, 8, 0):
            shared_pool._MOST_HANDED_IN = most
            counts, mesh = [], gpumc.Mesh([side] * 3, [-2] * 3, [2] * 3)
            meshed = problem.replace(tallies=gpumc.Tally("flux", mesh))
            result = gpumc.run(meshed, 2e5, 5, 1, "native")
            assert rank != slow or sum(counts) < 1e5
            if rank == 0:
                from tests.run.support import assert_same
                slow = None
                assert_same(result, gpumc.run(meshed, 2e5, 5, 1, "native", mpi=False))
    """
    end = call(script(code, 2), folder)
    assert end.returncode == 0, end.stderr


@pytest.mark.slow
def test_a_checkpoint_passes_between_any_numbers_of_ranks(folder):
    """A signal to one rank alone, a killed rank, and SIGTERM to mpiexec; then one process."""
    line = f"run cube.toml {ENDLESS_BATCHES} --checkpoint state.h5 -o out.h5"
    code = f"""
        open(f"{{rank}}.pid", "w").write(str(os.getpid()))
        sys.argv = "gpumc {line} --checkpoint-interval 0.01".split()
        from gpumc._cli import main
        main()
    """
    for ranks, victim, number in (3, 2, signal.SIGTERM), (2, 1, signal.SIGKILL), (2, None, 15):
        least = saved_batches(folder / "state.h5") + 2
        (folder / "out.h5").unlink(missing_ok=True)
        with started(script(code, ranks), folder) as job:
            wait_for(lambda least=least: saved_batches(folder / "state.h5") >= least, job)
            os.kill(int((folder / f"{victim}.pid").read_text()) if victim else job.pid, number)
            end = finished(job)
        if number == signal.SIGTERM:
            assert gpumc.load_result("out.h5").stopped_by == "interrupt", end.stderr
        assert end.returncode != 0 or victim is None  # mpiexec hides the code if it was signalled
    problem, batches = gpumc.load("cube.toml"), saved_batches(folder / "state.h5") + 2
    resumed = gpumc.run(problem, batches * BATCH, batches, checkpoint="state.h5")
    assert_same(resumed, gpumc.run(problem, batches * BATCH, batches, resumed.seed))


def failing(rank, method):
    return f"""
        def fail(*_): raise MemoryError("out of luck")
        if rank == {rank}: DeviceRun.{method} = fail
        gpumc.run(problem, 1e17, time_limit=1e6)
    """


@pytest.mark.parametrize(
    ("code", "message"),
    [
        pytest.param(failing(1, "run"), "rank 1: MemoryError: out of luck", id="in transport"),
        *(
            pytest.param(code, message, id=name, marks=pytest.mark.slow)
            for name, (code, message) in {
                "in setup": (failing(1, "__init__"), "rank 1: MemoryError: out of luck"),
                "in a reduction": (failing(1, "scores"), "rank 1: MemoryError: out of luck"),
                "the lead, in transport": (failing(0, "run"), "out of luck"),
                "the lead, in a fold": (failing(0, "fold"), "out of luck"),
                "before MPI": (f"rank and gpumc.load('absent'); {ENDLESS}", "no such file"),
                "between runs": (
                    f"gpumc.run(problem, 100); rank and sys.exit(); {ENDLESS}",
                    "rank 1 has ended",
                ),
                "without mpi4py": (
                    f"rank and sys.modules.update(mpi4py=None); {ENDLESS}",
                    "gpumc[mpi]",
                ),
                "another seed": ("gpumc.run(problem, 1e17, seed=rank)", "differ in their seed"),
                "another problem": (
                    "gpumc.run(problem.replace(speeds=[1 + rank]), 1e17)",
                    "differ in their problem",
                ),
            }.items()
        ),
    ],
)
def test_a_failing_rank_ends_the_job_with_its_message(folder, code, message):
    end = call(script(code, 2), folder)
    assert end.returncode != 0
    assert message in end.stderr


@pytest.mark.slow
def test_bad_input_is_reported_once(folder):
    end = call([*mpiexec(3), *GPUMC, "run", "cube.toml", "-o", "absent/out.h5"], folder)
    assert end.returncode == 2
    assert end.stderr == "error: absent/out.h5: cannot be written: there is no folder absent\n"


@pytest.mark.slow
def test_ranks_may_run_by_themselves(folder):
    code = "gpumc.run(problem, 100, seed=rank, mpi=False).save(f'{rank}.h5')"
    assert call(script(code, 2), folder).returncode == 0
    assert gpumc.merge(["0.h5", "1.h5"]).history_ranges == ((0, 0, 100), (1, 0, 100))


@pytest.mark.parametrize(
    "name", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", "PMIX_RANK"]
)
def test_a_launcher_without_mpi4py_is_refused(command, folder, monkeypatch, name):
    monkeypatch.setenv(name, "4")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    code, _, errors = command("run cube.toml -o out.h5")
    assert code == 2
    assert "pip install 'gpumc[mpi]'" in errors
    assert not (folder / "out.h5").exists()
    assert command("run cube.toml --histories 100 --no-mpi -o out.h5")[0] == 0


def test_a_batch_script_is_no_launcher(command, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert command("run cube.toml --histories 100 -o out.h5")[0] == 0


@pytest.mark.slow
def test_the_launcher_of_another_mpi_is_refused(folder):
    line = [*mpiexec(1), *GPUMC, "run", "cube.toml", "-o", "out.h5"]
    end = call(line, folder, {"OMPI_COMM_WORLD_SIZE": "4"})
    assert end.returncode != 0
    assert "MPI sees only one" in end.stderr


@pytest.mark.parametrize(
    ("places", "expected"),
    [
        (3 * [("a", set(range(8)))], [(0, 3), (1, 3), (2, 2)]),
        ([("a", {0, 1}), ("a", {2, 3}), ("b", {0, 1})], [(0, 2), (1, 2), (0, 2)]),
        (3 * [("a", {0})], [(0, 1), (1, 1), (2, 1)]),
    ],
)
def test_ranks_share_the_cores_of_their_node(monkeypatch, places, expected):
    for rank, (node, cores) in enumerate(places):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, cores=cores: cores, raising=False)
        mpi = SimpleNamespace(Get_processor_name=lambda node=node: node)
        ranks = SimpleNamespace(rank=rank, mpi=mpi, allgather=lambda _: places)
        assert MpiComm.place(ranks) == Place(*expected[rank])
