"""Views on several devices. No test depends on how long anything takes."""

import heapq
import signal
import sys
import textwrap
import threading

import numpy as np
import pytest

from gpumc._backends.choice import open_backend
from gpumc._imaging.projection.projector import Projector
from gpumc._imaging.projection.stores import FolderStore
from gpumc._imaging.projection.view_dealer import ViewDealer
from tests.projection.scenes import lumpy, trace
from tests.run.support import call, mpiexec

VIEWS = 12
OPTIONS = {"angles": range(VIEWS), "scatter": "total", "scatter_step": 100, "histories": 500}
OPTIONS |= {"seed": 1, "rays": 1}
PATIENCE = 60  # These seconds pass only if a test fails.


def time_over_ideal(views, seconds, delay=0.0):
    """Deal to devices that take so many `seconds` a view, and get new ones `delay` late."""
    dealer, free, ends, made = ViewDealer(range(views), len(seconds)), [0] * len(seconds), [], []

    def deal(device, now):
        for view in dealer.deal(device):
            free[device] = max(free[device], now) + seconds[device]
            heapq.heappush(ends, (free[device], device, view))

    for device in range(len(seconds)):
        deal(device, 0)
    while ends:
        now, device, view = heapq.heappop(ends)
        made.append(view)
        dealer.finish(device, seconds[device])
        deal(device, now + delay)
    assert sorted(made) == list(range(views))
    return max(free) * sum(1 / each for each in seconds) / views


@pytest.mark.parametrize("seconds", [(1, 3), (3, 1), (1, 1), (0.01, 0.03)])
def test_unequal_devices_finish_together(seconds):
    assert max(time_over_ideal(views, seconds) for views in range(12, 60)) < 1.2


def test_short_views_do_not_wait_for_the_lead():
    assert time_over_ideal(720, (0.01, 0.03), delay=0.04) < 1.1


def test_a_slow_device_leaves_the_last_views_to_a_fast_one():
    assert time_over_ideal(15, (1, 10)) < 1.1


@pytest.mark.parametrize("views", [0, 1, 2, 5, 100])
def test_each_view_is_dealt_once_whatever_the_times(views):
    random = np.random.default_rng(1)
    for _ in range(50):
        dealer, made = ViewDealer(range(views), 3), []
        held = [(device, view) for device in range(3) for view in dealer.deal(device)]
        while held:
            device, view = held.pop(random.integers(len(held)))
            made.append(view)
            dealer.finish(device, 10 ** random.uniform(-3, 1))
            held += [(device, view) for view in dealer.deal(device)]
        assert sorted(made) == list(range(views))


@pytest.fixture
def shared(monkeypatch, tmp_path):
    """A study in a folder, on two devices for which CPUs stand in."""
    monkeypatch.setattr("gpumc._imaging.projection.report.write_report", lambda *_: None)

    def shared(*patches):
        with monkeypatch.context() as patch:
            backends = [open_backend("native", 1) for _ in range(2)]
            patch.setattr("gpumc._imaging.projection.api.open_backends", lambda *_: backends)
            for each in patches:
                patch.setattr(*each)
            return trace(lumpy(), "native", output=tmp_path / "out", **OPTIONS)

    return shared


def assert_as_on_one_device(views):
    alone = trace(lumpy(), "native", **OPTIONS)
    np.testing.assert_array_equal(views.primary, alone.primary)
    np.testing.assert_allclose(views.scatter, alone.scatter, rtol=1e-6)


@pytest.mark.parametrize("stuck", [0, 1])
def test_a_device_that_is_stuck_holds_up_no_other(shared, stuck):
    images, others = Projector.images, threading.Semaphore(0)

    def wait_for_all_others(self, view, scatters):
        if view == stuck:
            assert all(others.acquire(timeout=PATIENCE) for _ in range(VIEWS - 1))
        others.release()
        return images(self, view, scatters)

    assert_as_on_one_device(shared((Projector, "images", wait_for_all_others)))


def fail():
    raise OSError("broken")


@pytest.mark.parametrize(("owner", "method"), [(Projector, "images"), (FolderStore, "keep_view")])
def test_a_failure_ends_the_study_which_then_resumes(shared, tmp_path, owner, method):
    original = getattr(owner, method)

    def fail_at_the_last(self, view, more):
        return fail() if view == VIEWS - 1 else original(self, view, more)

    threads = threading.active_count()
    with pytest.raises(OSError, match="broken"):
        shared((owner, method, fail_at_the_last))
    assert threading.active_count() == threads
    assert any(tmp_path.glob("out/unfinished/view-*.zip"))
    assert_as_on_one_device(shared())


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_an_endless_view_is_dropped_on_an_interrupt_or_a_failure(shared, error):
    scatter = Projector.scatter

    def endless(self, view, poll, tell):
        if view == 0:
            fail() if error is OSError else signal.raise_signal(signal.SIGINT)
        for _ in range(10_000):
            scatter(self, view, poll, tell)
        pytest.fail("the view went on")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(error):
            shared((Projector, "scatter", endless))
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.slow
def test_ranks_go_on_without_a_stuck_one_and_stop_together(tmp_path):
    """Each study is followed by another, which a stray message would spoil."""
    code = """
        import mpi4py, os, signal, time
        from pathlib import Path
        import gpumc
        from gpumc._imaging.projection import report
        from tests.projection.test_sharing import *
        mpi4py.rc.thread_level = "funneled"
        signal.signal(signal.SIGINT, signal.default_int_handler)
        rank, images = int(os.environ["PMI_RANK"]), Projector.images
        report.write_report = lambda *_: None

        def study(act=None):
            def act_first(self, view, scatters):
                if act and rank == odd_one:
                    act()
                return images(self, view, scatters)
            Projector.images = act_first
            return trace(lumpy(), "native", output="out", **OPTIONS)

        def wait_for_all_others():
            while len(list(Path("out/unfinished").glob("view-*.zip"))) < VIEWS - 1:
                time.sleep(0.01)

        alone = trace(lumpy(), "native", mpi=False, **OPTIONS)
        for odd_one in 0, 1:
            views = study(wait_for_all_others)
            np.testing.assert_array_equal(views.primary, alone.primary)
            error = OSError if rank == odd_one else gpumc.TransportError
            with pytest.raises(error, match="broken"):
                study(fail)
            study()
            with pytest.raises(KeyboardInterrupt):
                study(lambda: signal.raise_signal(signal.SIGINT))
            np.testing.assert_allclose(study().scatter, alone.scatter, rtol=1e-6)
    """
    end = call([*mpiexec(2), sys.executable, "-c", textwrap.dedent(code)], tmp_path)
    assert end.returncode == 0, end.stderr
