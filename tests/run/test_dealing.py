"""The dealing of histories, to simulated devices. Each run also checks every batch's scores."""

import numpy as np
import pytest

from tests.run.simulated_devices import Device, SimulatedPool

SLOW = {
    "steadily": Device(rate=1e7 / 3),
    "stopped for 40 ms in 60": Device(speed=lambda time: time % 0.06 < 0.02),
    "half of the time": Device(speed=lambda time: 1 if time % 1 < 0.5 else 1 / 3),
    "an array engine": Device(rate=3e5, overhead=0.01),
}


def run(devices, seconds, batches=20, **how):
    """A run that would ideally take about so many seconds."""
    pool = SimulatedPool(devices)
    histories = sum(device.capacity(seconds) for device in devices)
    pool.run_batches(int(histories / batches), batches, **how)
    return pool


@pytest.mark.parametrize("slow", [0, 1])
@pytest.mark.parametrize("how", SLOW)
@pytest.mark.parametrize(("seconds", "kind"), [(1, "small tallies"), (8, "large tallies")])
def test_a_slow_device_holds_up_no_other(how, slow, seconds, kind):
    devices = [Device(), Device()]
    devices[slow] = SLOW[how]
    assert run(devices, seconds, kind=kind).time_over_ideal() < 1.1


def test_queues_grow_to_outlast_a_lead_that_is_long_away():
    lead = Device(speed=lambda time: time % 0.3 < 0.1)
    assert run([lead, Device()], 5).time_over_ideal() < 1.1


@pytest.mark.parametrize("kind", ["small tallies", "large tallies"])
def test_workers_go_on_while_the_lead_folds(kind):
    pool = run([Device(), Device()], 4, kind=kind, fold_seconds=0.05)
    assert sum(pool.ranges[1]) > 0.9 * Device().capacity(pool.now)


@pytest.mark.parametrize(("seconds", "gathers"), [(10, 1), (60, 20)])
def test_middling_tallies_are_gathered_only_from_long_batches(seconds, gathers):
    pool = run([Device(), SLOW["steadily"]], seconds, kind="middling tallies")
    assert pool.gathers == gathers
    assert pool.time_over_ideal() < 1.1


def test_batches_that_are_handed_in_and_gathered_may_alternate():
    fitful = Device(speed=lambda time: 1 if time % 10 < 5 else 0.3)
    assert 3 < run([fitful, fitful], 40, kind="middling tallies").gathers < 17


def test_a_short_generation_takes_one_exchange():
    pool = run([Device(), Device(rate=1e7 / 3)], 0.4, 200, kind="generations")
    assert pool.messages < 2.2 * 200
    assert sum(pool.ranges[1]) / sum(pool.ranges[0]) == pytest.approx(1 / 3, abs=0.1)


def test_a_device_that_cannot_help_is_left_out():
    pool = run([Device(), SLOW["an array engine"]], 1, 500, kind="generations")
    assert len(pool.ranges[1]) < 6


def test_a_device_that_was_left_out_is_taken_back():
    late = Device(speed=lambda time: 1 if time > 0.1 else 0.002)
    pool = run([Device(), late], 6, 1000, kind="generations")
    assert sum(pool.ranges[1]) > 0.5 * sum(pool.ranges[0])


@pytest.mark.parametrize("kind", ["small tallies", "large tallies"])
def test_gpus_get_jobs_that_fill_them(kind):
    gpus = [Device(rate, full_job=10**7) for rate in (2e8, 4e8, 1e8)]
    pool = run(gpus, 8, kind=kind)
    assert pool.time_over_ideal() < 1.1
    for sizes in map(np.array, pool.ranges):
        assert sizes[sizes >= 10**7].sum() > 0.8 * sizes.sum()


@pytest.mark.parametrize("kind", ["small tallies", "large tallies"])
def test_the_lead_of_many_ranks_only_deals_and_keeps_up(kind):
    ranks = [Device(rate=1e7 / (1 + rank % 3)) for rank in range(64)]
    pool = run(ranks, 1.6, 4, kind=kind)
    assert not pool.ranges[0]
    assert pool.time_over_ideal() < 1.1
    assert pool.messages / pool.now < 8000


@pytest.mark.parametrize("batch", [1, 33, 1000])
def test_batches_may_be_smaller_than_any_range(batch):
    pool = SimulatedPool([Device(), SLOW["steadily"], SLOW["an array engine"]])
    pool.run_batches(batch, 100)
    assert sum(map(sum, pool.ranges)) == 100 * batch
