"""Whole runs on three devices in one process, for which CPUs stand in."""

import math
import random
import threading
import time

import pytest

import gpumc
from gpumc._backends.choice import open_backend
from gpumc._kernel.abi import Counter
from gpumc._run.device import DeviceRun
from gpumc._run.loop import BatchLoop
from gpumc._run.parallel.shared_pool import SharedPool
from tests.run.support import absorber, assert_same, every_kind_of_tally

pytestmark = pytest.mark.filterwarnings("ignore::gpumc.GpumcWarning")
GOAL = gpumc.Precision(0.01, "absorbed", bins=(0, 0, 0))


@pytest.fixture(params=["small tallies", "middling tallies", "large tallies"])
def shared(request, monkeypatch):
    """`gpumc.run` on the three. `before` is called ahead of each range, and may add counts."""

    def shared(*arguments, before=lambda *_: None, **more):
        def run_after(self, first, count, *rest):
            cut_off = before(first, count) or 0
            counters = run(self, first, count, *rest)
            counters[Counter.CUT_OFF] += cut_off
            return counters

        def add_short_or_long(self, chunk):
            add(self, chunk._replace(to_batch_end=lots.choice([0, 0, math.inf])))

        add, lots = SharedPool._add, random.Random(1)
        backends, run = [open_backend("native", 1) for _ in range(3)], DeviceRun.run
        with monkeypatch.context() as patch:
            patch.setattr("gpumc._run.session.open_backends", lambda *_: backends)
            patch.setattr(DeviceRun, "run", run_after)
            if request.param == "large tallies":
                patch.setattr("gpumc._run.parallel.shared_pool._MOST_HANDED_IN", 0)
            if request.param == "middling tallies":  # Batches are taken to be short at random.
                patch.setattr("gpumc._run.parallel.shared_pool._MOST_HANDED_IN", 1)
                patch.setattr("gpumc._run.parallel.shared_pool._SHORT_BATCH_FACTOR", 10**9)
                patch.setattr(SharedPool, "_add", add_short_or_long)
            return gpumc.run(*arguments, **more)

    return shared


def dawdle(is_lead):
    def before(*_):
        if (threading.current_thread() is threading.main_thread()) == is_lead:
            time.sleep(0.002)

    return before


@pytest.mark.parametrize("is_lead", [True, False])
def test_a_slow_device_does_not_change_the_answer(shared, is_lead):
    problem = every_kind_of_tally()
    result = shared(problem, 20_000, 20, 1, before=dawdle(is_lead))
    assert_same(result, gpumc.run(problem, 20_000, 20, 1, "native"))


def test_work_beyond_a_precision_goal_neither_counts_nor_fails(shared):
    alone = gpumc.run(absorber(), seed=1, backend="native", precision=GOAL)

    def fail_beyond(first, _):
        if first >= alone.histories:
            raise gpumc.TransportError("endless")

    assert_same(shared(absorber(), seed=1, precision=GOAL), alone)
    assert_same(shared(absorber(), seed=1, precision=GOAL, before=fail_beyond), alone)


@pytest.mark.parametrize("history", [0, 7777, 19_999])
def test_a_failing_history_ends_the_run(shared, history):
    def fail(first, count):
        if first <= history < first + count:
            raise gpumc.TransportError("endless")

    with pytest.raises(gpumc.TransportError, match="endless"):
        shared(absorber(), 20_000, before=fail)


def test_the_devices_share_one_budget_of_cut_off_histories(shared):
    def cut_off(every):
        return lambda first, count: (first + count) // every - first // every

    assert shared(absorber(), 100_000, before=cut_off(10_000)).counters["cut_off"] == 10
    with pytest.raises(gpumc.TransportError, match="endless"):
        shared(absorber(), 100_000, before=cut_off(8000))


@pytest.mark.parametrize("is_lead", [True, False])
def test_a_checkpoint_within_a_batch_leaves_out_the_work_ahead(
    shared, monkeypatch, tmp_path, is_lead
):
    problem, path = every_kind_of_tally(), tmp_path / "state.h5"
    with monkeypatch.context() as patch:
        patch.setattr("gpumc._run.loop._FIRST_CHUNK", 100)
        patch.setattr("gpumc._run.loop._CHUNK_SECONDS", 0)
        patch.setattr(BatchLoop, "_seconds_left", lambda loop: 1e3 * (loop.state.done < 4500))
        first = shared(problem, 10_000, 5, 1, checkpoint=path, before=dawdle(is_lead))
    assert (first.stopped_by, first.batches) == ("time", 3)
    assert 4500 <= first.histories < 5000
    resumed = shared(problem, 10_000, 5, 1, checkpoint=path)
    assert_same(resumed, gpumc.run(problem, 10_000, 5, 1, "native"))
