"""Checkpoints and signals, in this process and by killing others."""

import contextlib
import os
import resource
import shutil
import signal
import threading

import pytest

import gpumc
from gpumc._backends.arrays import ArrayTransport
from gpumc._run.device import DeviceRun
from gpumc._storage.checkpoint_file import load_checkpoint
from tests.run.support import (
    BATCH,
    ENDLESS_BATCHES,
    GPUMC,
    absorber,
    assert_same,
    call,
    every_kind_of_tally,
    finished,
    interrupt_after,
    saved_batches,
    started,
    wait_for,
)

pytestmark = pytest.mark.filterwarnings("ignore:an error from")


@contextlib.contextmanager
def full_disk(room):
    """Writes beyond `room` bytes of a file fail."""
    earlier = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, earlier[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, earlier)


def test_a_run_resumes_from_the_middle_of_a_batch(backend, tmp_path, monkeypatch):
    def run(**more):
        return gpumc.run(problem, 3000, 5, backend=backend, **more)

    problem, checkpoint = every_kind_of_tally(), tmp_path / "state.h5"
    monkeypatch.setattr("gpumc._run.loop._FIRST_CHUNK", 256)
    monkeypatch.setattr("gpumc._run.loop._CHUNK_SECONDS", 0)
    stops = []
    for histories, number in (1, signal.SIGINT), (1000, signal.SIGTERM):
        with monkeypatch.context() as patch:
            interrupt_after(patch, histories, number)
            with pytest.raises(gpumc.Interrupted, match=number.name) as stop:
                run(checkpoint=checkpoint)
        stops.append(stop.value.result)
        assert load_checkpoint(checkpoint)[1].batch.histories == 256
    assert stops[0] is None
    assert (stops[1].histories, stops[1].batches, stops[1].stopped_by) == (1456, 3, "interrupt")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    resumed = run(checkpoint=checkpoint)
    assert_same(resumed, run(seed=stops[1].seed))


def test_a_precision_goal_stops_at_the_same_batch_after_a_resume(tmp_path, monkeypatch):
    def run(**more):
        return gpumc.run(absorber(), precision=gpumc.Precision(0.01, above=0.5), seed=1, **more)

    with monkeypatch.context() as patch:
        interrupt_after(patch, 20_000)
        with pytest.raises(gpumc.Interrupted), pytest.warns(match="goal is not met"):
            run(checkpoint=tmp_path / "state.h5")
    resumed = run(checkpoint=tmp_path / "state.h5")
    assert (resumed.stopped_by, resumed.warnings) == ("precision", ())
    assert_same(resumed, run())


def test_a_run_goes_on_through_several_time_limits(tmp_path):
    problem, arguments = absorber(), {"histories": 4e6, "batches": 5, "seed": 1}
    for _ in range(3):
        gpumc.run(problem, **arguments, time_limit=0.01, checkpoint=tmp_path / "state.h5")
    resumed = gpumc.run(problem, **arguments, checkpoint=tmp_path / "state.h5")
    assert_same(resumed, gpumc.run(problem, **arguments))


def test_a_finished_checkpoint_runs_nothing_again_and_takes_more(tmp_path, monkeypatch):
    problem, checkpoint = absorber(), tmp_path / "state.h5"
    first = gpumc.run(problem, 1000, 5, checkpoint=checkpoint)
    with monkeypatch.context() as patch:
        patch.delattr(DeviceRun, "run")
        assert_same(gpumc.run(problem, 1000, 5, checkpoint=checkpoint), first)
    assert gpumc.load_result(checkpoint).stopped_by == "checkpoint"
    longer = gpumc.run(problem, 3000, 15, checkpoint=checkpoint)
    assert_same(longer, gpumc.run(problem, 3000, 15, first.seed))


def test_an_extension_resumes(tmp_path, monkeypatch):
    problem, checkpoint = absorber(), tmp_path / "state.h5"
    first = gpumc.run(problem, 5000, 5, 1)
    with monkeypatch.context() as patch:
        interrupt_after(patch, 1500)
        with pytest.raises(gpumc.Interrupted):
            gpumc.run(problem, 5000, 5, extend=first, checkpoint=checkpoint)
    with pytest.raises(gpumc.InputError, match="do not extend the same"):
        gpumc.run(problem, 5000, 5, checkpoint=checkpoint)
    resumed = gpumc.run(problem, 5000, 5, extend=first, checkpoint=checkpoint)
    assert_same(resumed, gpumc.run(problem, 10_000, 10, 1))


def test_a_signal_in_the_middle_of_a_fold_spoils_nothing(monkeypatch):
    problem = every_kind_of_tally()
    whole = gpumc.run(problem, 600, 3, 1, "numpy")
    fold, folds = ArrayTransport.fold, []

    def fold_and_signal(*arguments):
        folds.append(fold(*arguments))
        if len(folds) == 2 * len(problem.tallies) + 1:
            signal.raise_signal(signal.SIGINT)
        return folds[-1]

    monkeypatch.setattr(ArrayTransport, "fold", fold_and_signal)
    with pytest.raises(gpumc.Interrupted) as stop:
        gpumc.run(problem, 2000, 10, 1, "numpy")
    assert_same(stop.value.result, whole)


def test_a_leg_that_would_not_end_is_abandoned(backend, tmp_path, monkeypatch):
    """Its scores are in the sums by then, and must reach neither result nor checkpoint."""
    problem, run = absorber(), DeviceRun.run

    def run_for_hours(self, first, count, *more):
        if first >= 3000:
            signal.raise_signal(signal.SIGTERM)
            count = 10**13
        return run(self, first, count, *more)

    with monkeypatch.context() as patch:
        patch.setattr(DeviceRun, "run", run_for_hours)
        patch.setattr("gpumc._run.signals._GRACE_SECONDS", 0.1)
        with pytest.raises(gpumc.Interrupted) as stop:
            gpumc.run(problem, 5000, 5, 1, backend, checkpoint=tmp_path / "state.h5")
    assert_same(stop.value.result, gpumc.run(problem, 3000, 3, 1, backend))
    resumed = gpumc.run(problem, 5000, 5, 1, backend, checkpoint=tmp_path / "state.h5")
    assert_same(resumed, gpumc.run(problem, 5000, 5, 1, backend))


def test_the_programs_own_handler_and_other_threads_are_left_alone(monkeypatch):
    heard, results = [], []
    thread = threading.Thread(target=lambda: results.append(gpumc.run(absorber(), 1000)))
    thread.start()
    thread.join()
    signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    interrupt_after(monkeypatch, 100)
    results.append(gpumc.run(absorber(), 1000))
    assert heard == [signal.SIGINT]
    assert [result.histories for result in results] == [1000, 1000]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": every_kind_of_tally(61)}, "another problem"),
        ({"seed": 2}, "has seed 1, not 2"),
        ({"first_history": 7}, "has first_history 0, not 7"),
        ({"histories": 50}, "more than the 50 asked"),
        (lambda data: data[: len(data) // 2], "damaged or cut short"),
        (lambda data: b"notes", "not a gpumc checkpoint"),
        (lambda data: b"", "empty"),
    ],
)
def test_a_wrong_or_damaged_checkpoint_is_refused_and_untouched(tmp_path, change, message):
    checkpoint = tmp_path / "state.h5"
    arguments = {"problem": every_kind_of_tally(), "histories": 100, "seed": 1}
    gpumc.run(**arguments, checkpoint=checkpoint)
    if callable(change):
        checkpoint.write_bytes(change(checkpoint.read_bytes()))
    before = checkpoint.read_bytes()
    with pytest.raises(gpumc.InputError, match=message):
        gpumc.run(**arguments | ({} if callable(change) else change), checkpoint=checkpoint)
    assert checkpoint.read_bytes() == before


def test_a_result_is_not_taken_for_a_checkpoint(tmp_path):
    gpumc.run(absorber(), 100).save(tmp_path / "result.h5")
    with pytest.raises(gpumc.InputError, match="a result, not a checkpoint"):
        gpumc.run(absorber(), 100, checkpoint=tmp_path / "result.h5")


@pytest.mark.parametrize("room", [0, 3000, 9000])
def test_a_full_disk_loses_no_earlier_file_and_no_run(tmp_path, room):
    problem, checkpoint, output = every_kind_of_tally(), tmp_path / "state.h5", tmp_path / "out.h5"
    gpumc.run(problem, 500, 5, checkpoint=checkpoint).save(output)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with full_disk(room):
        with pytest.warns(gpumc.GpumcWarning, match="earlier checkpoint is intact"):
            longer = gpumc.run(problem, 1000, 10, checkpoint=checkpoint)
        with pytest.raises(gpumc.InputError, match=r"out\.h5: cannot be written"):
            longer.save(output)
    assert longer.histories == 1000
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "number", [pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGTERM]
)
def test_the_command_keeps_its_batches_when_signalled(folder, number):
    line = (
        "run cube.toml --time-limit 1d --checkpoint state.h5 --checkpoint-interval 0.05 -o out.h5"
    )
    with started([*GPUMC, *line.split()], folder) as process:
        wait_for(lambda: saved_batches(folder / "state.h5") >= 5, process)
        process.send_signal(number)
        end = finished(process)
    assert end.returncode == 128 + number
    assert f"stopped by {number.name}" in end.stderr
    assert "Traceback" not in end.stderr
    result = gpumc.load_result("out.h5")
    assert result.stopped_by == "interrupt"
    state = load_checkpoint(folder / "state.h5")[1]
    assert state.record.histories <= result.histories <= state.done
    counted = gpumc.run(result.problem, result.histories, seed=result.seed)
    assert result["flux"].mean == pytest.approx(counted["flux"].mean, rel=1e-10)


@pytest.mark.slow
def test_the_interval_is_kept_within_a_batch_of_years(folder):
    def saved():
        if not (folder / "state.h5").exists():
            return 0
        return load_checkpoint(shutil.copy(folder / "state.h5", folder / "copy.h5"))[1].done

    line = (
        "run cube.toml --histories 1e17 --checkpoint state.h5 --checkpoint-interval 0.1 -o out.h5"
    )
    with started([*GPUMC, *line.split()], folder) as process:
        wait_for(saved, process)
        first = saved()
        wait_for(lambda: saved() > first, process)
    assert saved_batches(folder / "state.h5") == 0


@pytest.mark.slow
def test_kill_9_at_any_moment_changes_nothing(folder):
    def drafts():
        return set(folder.glob(".draft-*-state.h5"))

    def is_stopped_in_a_write():
        if not drafts():
            return False
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        if not (is_writing := any(draft.stat().st_size for draft in drafts())):
            process.send_signal(signal.SIGCONT)
        return is_writing

    line = "run cube.toml --threads 1 --checkpoint state.h5 -o out.h5"
    endless = f"{line} {ENDLESS_BATCHES} --checkpoint-interval 0.01"
    for kill, batches in enumerate([1, 2, 4, 6]):
        with started([*GPUMC, *endless.split()], folder) as process:
            least = max(batches, saved_batches(folder / "state.h5") + 1)
            wait_for(lambda least=least: saved_batches(folder / "state.h5") >= least, process)
            if kill % 2:
                wait_for(is_stopped_in_a_write, process, pause=0.001)
            process.kill()
            assert finished(process).returncode == -signal.SIGKILL
    assert drafts()
    assert not (folder / "out.h5").exists()
    batches = saved_batches(folder / "state.h5") + 2
    line += f" --histories {batches * BATCH} --batches {batches}"
    assert call([*GPUMC, *line.split()], folder).returncode == 0
    assert not drafts()
    resumed = gpumc.load_result("out.h5")
    assert_same(resumed, gpumc.run(resumed.problem, batches * BATCH, batches, resumed.seed))
