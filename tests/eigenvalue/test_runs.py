"""Eigenvalue runs on threads and ranks, with goals, checkpoints, files and pooling."""

import signal
import subprocess

import h5py
import numpy as np
import pytest

import gpumc
from gpumc._formats import hdf5
from gpumc._run.plan import make_plan
from tests.eigenvalue.systems import bare_cube
from tests.run.samples.make import FOLDER, REACTOR_ARGUMENTS, reactor
from tests.run.support import (
    GPUMC,
    assert_same,
    call,
    interrupt_after,
    mpiexec,
    saved_batches,
    started,
    wait_for,
)

PROBLEM = """
[eigenvalue]
particles = 2000

[geometry]
shape = [1, 1, 1]
lower = [0, 0, 0]
upper = [12, 12, 12]
fill = { total = [0.33], scatter = [[0.23]], nu_fission = [0.23] }
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "cube.toml").write_text(PROBLEM)
    return tmp_path


def assert_same_chain(ours, theirs):
    np.testing.assert_allclose(ours.k.by_generation, theirs.k.by_generation, rtol=1e-12)
    np.testing.assert_allclose(ours.k.entropy, theirs.k.entropy, rtol=1e-12)
    assert (ours.history_ranges, ours.counters) == (theirs.history_ranges, theirs.counters)
    assert ours.k.mean == pytest.approx(theirs.k.mean, rel=1e-8)
    assert ours.k.std_error == pytest.approx(theirs.k.std_error, rel=1e-4)
    for name, tally in ours.items():
        np.testing.assert_allclose(tally.mean, theirs[name].mean, rtol=1e-10)
        np.testing.assert_allclose(tally.std_error, theirs[name].std_error, rtol=1e-4)


def test_threads_do_not_change_the_answer(monkeypatch):
    monkeypatch.setattr("gpumc._backends.native._MIN_SECONDS_PER_THREAD", 1e-9)
    one, three = (gpumc.run(bare_cube(), 4e4, seed=1, threads=n) for n in (1, 3))
    assert_same_chain(one, three)


@pytest.mark.slow
def test_ranks_do_not_change_the_answer(folder):
    line = "run cube.toml --histories 4e4 --seed 1 -o out.h5"
    end = call([*mpiexec(2), *GPUMC, *line.split()], folder)
    assert end.returncode == 0, end.stderr
    result = gpumc.load_result(folder / "out.h5")
    assert result.device.startswith("2 MPI ranks")
    assert f"k = {result.k.mean:.5f} ± " in end.stdout
    assert_same_chain(result, gpumc.run(result.problem, 4e4, seed=1))


# The run has 6 inactive generations, and then batches of 3.
@pytest.mark.filterwarnings("ignore::gpumc.GpumcWarning")
@pytest.mark.parametrize("generations", [1, 4, 6, 7, 15, 17])
def test_an_interrupted_run_resumes_to_the_same_answer(backend, tmp_path, monkeypatch, generations):
    problem, path = bare_cube(particles=500, inactive=6), tmp_path / "state.h5"
    problem = problem.replace(sources=gpumc.Source((1, 1, 1), energy={"groups": [1, 0]}))
    with monkeypatch.context() as patch:
        interrupt_after(patch, 500 * generations)
        with pytest.raises(gpumc.Interrupted):
            gpumc.run(problem, 15_000, 10, 1, backend, checkpoint=path)
    resumed = gpumc.run(problem, 15_000, 10, 1, backend, checkpoint=path)
    assert_same_chain(resumed, gpumc.run(problem, 15_000, 10, 1, backend))


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_answer(folder):
    line = [
        "run",
        "cube.toml",
        "--histories",
        "4e6",
        "--seed",
        "1",
        "-o",
        "out.h5",
        "--checkpoint",
        "state.h5",
    ]
    with started([*GPUMC, *line, "--checkpoint-interval", "0.05"], folder) as process:
        wait_for(lambda: saved_batches(folder / "state.h5") >= 3, process)
        process.send_signal(signal.SIGKILL)
    assert gpumc.load_result(folder / "state.h5").histories < 4e6
    subprocess.run([*GPUMC, *line], cwd=folder, check=True, capture_output=True)
    result = gpumc.load_result(folder / "out.h5")
    assert_same_chain(result, gpumc.run(result.problem, 4e6, seed=1))


def test_a_checkpoint_goes_on_with_its_own_generations_when_more_histories_are_asked(tmp_path):
    first = gpumc.run(bare_cube(), 2e4, seed=1, checkpoint=tmp_path / "state.h5")
    longer = gpumc.run(bare_cube(), 2e5, checkpoint=tmp_path / "state.h5")
    assert (longer.histories, longer.k.particles) == (200_000, first.k.particles)
    assert list(longer.k.by_generation[: len(first.k.by_generation)]) == list(first.k.by_generation)


def test_a_result_comes_back_from_its_file(tmp_path):
    result = gpumc.run(bare_cube(), 2e4, seed=1)
    result.save(tmp_path / "result.h5")
    loaded = gpumc.load_result(tmp_path / "result.h5")
    assert_same(loaded, result)
    assert loaded.problem == result.problem
    assert str(loaded) == str(result)
    with h5py.File(tmp_path / "result.h5") as file:
        assert list(file["tallies"]) == ["power", "flux"]
        for key in "mean", "std_error", "dominance_ratio", "inactive", "particles":
            assert file["k"].attrs[key] == getattr(loaded.k, key) == getattr(result.k, key)
        np.testing.assert_array_equal(file["k/entropy"], result.k.entropy)


@pytest.mark.filterwarnings("ignore:the histories come from several versions")
def test_the_samples_of_format_3_open_and_resume(tmp_path):
    whole = gpumc.load_result(FOLDER / "reactor-3.h5")
    assert whole.problem == reactor()
    with h5py.File(FOLDER / "reactor-3.h5") as file:
        assert (whole.k.mean, whole.k.std_error) == tuple(
            file["k"].attrs[key] for key in ("mean", "std_error")
        )
    checkpoint = tmp_path / "state.h5"
    checkpoint.write_bytes((FOLDER / "reactor-checkpoint-3.h5").read_bytes())
    resumed = gpumc.run(reactor(), **REACTOR_ARGUMENTS, checkpoint=checkpoint)
    assert resumed.history_ranges == whole.history_ranges
    assert list(resumed.k.by_generation[:-3]) == list(whole.k.by_generation[:-3])
    assert abs(resumed.k.mean - whole.k.mean) < 4.5 * whole.k.std_error


def test_a_checkpoint_whose_sites_lie_outside_the_tables_is_refused(tmp_path):
    gpumc.run(bare_cube(), 2e4, seed=1, checkpoint=(path := tmp_path / "state.h5"))
    with h5py.File(path, "r+") as file:
        births = file["checkpoint/bank/births"][()]
        births[3] = 1e6
        del file["checkpoint/bank/births"]
        hdf5.write_array(file, "checkpoint/bank/births", births)
    with pytest.raises(gpumc.InputError, match="fission bank does not fit"):
        gpumc.run(bare_cube(), 4e4, checkpoint=path)


def test_merged_and_extended_results_pool_independent_chains():
    first, second = (
        gpumc.run(bare_cube(), 4e4, seed=1, first_history=start) for start in (0, 40_000)
    )
    merged = gpumc.merge([first, second])
    assert merged.k.mean == pytest.approx((first.k.mean + second.k.mean) / 2)
    for pick in (lambda result: result.k), (lambda result: result["power"]):
        expected = np.hypot(pick(first).std_error, pick(second).std_error) / 2
        np.testing.assert_allclose(pick(merged).std_error, expected, rtol=1e-6)
    assert first.k.by_generation[0] != second.k.by_generation[0]
    assert_same_chain(gpumc.run(bare_cube(), 4e4, extend=first), merged)
    assert "longest of 2 runs" in str(merged)


@pytest.mark.slow
def test_a_precision_goal_is_about_k_unless_it_names_a_tally():
    of_k = gpumc.run(bare_cube(), precision=0.002, seed=1)
    assert (of_k.stopped_by, of_k.warnings) == ("precision", ())
    assert 0.001 < of_k.k.rel_error <= 0.002
    of_power = gpumc.run(bare_cube(), precision=gpumc.Precision(0.005, "power"), seed=1)
    assert 0.0025 < of_power["power"].rel_error.max() <= 0.005


def test_a_time_limit_that_leaves_no_time_to_settle_says_so():
    with pytest.warns(gpumc.GpumcWarning):
        result = gpumc.run(bare_cube(), time_limit=1e-6, seed=1)
    assert (result.stopped_by, result.batches, result.k.inactive) == ("time", 2, 0)
    assert any("may not have converged" in warning for warning in result.warnings)


def test_many_batches_are_joined_without_changing_the_mean():
    few, many = (gpumc.run(bare_cube(particles=400), 1e5, n, seed=1) for n in (25, 250))
    assert many.batches <= 100
    np.testing.assert_allclose(many["power"].mean, few["power"].mean, rtol=1e-10)
    assert many["power"].std_error.mean() == pytest.approx(few["power"].std_error.mean(), rel=0.2)


@pytest.mark.parametrize(
    ("histories", "batches", "particles", "expected"),
    [
        (None, None, None, (10**6, 50, 5000)),
        (1e9, None, None, (10**9, 50, 2_000_000)),
        (1000, None, None, (1000, 5, 200)),
        (1e4, 20, 3000, (12_000, 4, 3000)),
        (100, None, 3000, (6000, 2, 3000)),
    ],
)
def test_a_plan_has_whole_generations(histories, batches, particles, expected):
    plan = make_plan(histories, batches, None, has_precision=False, first_history=0, bins=1)
    plan = plan.in_generations(particles, has_batches=batches is not None)
    assert (plan.histories, plan.batches, plan.generation) == expected
    assert plan.batch_end(plan.generation) % plan.generation == 0


@pytest.mark.slow
def test_the_report_and_the_plot_show_the_course_of_the_run(tmp_path):
    result = gpumc.run(bare_cube(), 2e4, seed=1)
    assert result.problem.plot().axes
    of_k, of_entropy, of_ratio, *_ = result.k.plot().axes
    np.testing.assert_array_equal(of_k.lines[0].get_ydata(), result.k.by_generation)
    np.testing.assert_array_equal(of_entropy.lines[0].get_ydata(), result.k.entropy)
    assert of_ratio.lines[0].get_ydata()[-1] == pytest.approx(result.k.dominance_ratio, abs=0.05)
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in f"k = {result.k.mean:.5f}", "dominance ratio", "The fission source":
        assert words in page
