"""How near two unequal ranks come to the sum of their rates. Use two idle cores."""

import pytest

from bench.processes import in_python
from tests.run.simulated_devices import Device, SimulatedPool
from tests.run.support import mpiexec

WAYS = "busy core", "SIGSTOP", "narrow vectors", "numpy", "sleep"
# Each case has the way of slowing, the slow rank, the ideal seconds, and the side of a mesh tally.
CASES = [
    *((how, rank, 1.5, 0) for how in WAYS for rank in (0, 1)),
    *(("busy core", rank, 6, 128) for rank in (0, 1)),
]


@pytest.mark.parametrize(("how", "rank", "seconds", "side"), CASES)
def test_one_rank_is_slowed(benchmark, record, tmp_path, how, rank, seconds, side):
    arguments = how, rank, seconds, side, 1 if side else 3
    code = f"from bench.unequal_ranks import measure; measure{arguments}"
    printed = benchmark.pedantic(in_python, (code, tmp_path, mpiexec(2)))
    ratio, within, slowdown = printed
    assert ratio > 0.5
    record(
        f"rank {rank} slowed by {how}{f', {side}³ bins' * bool(side)}: time over ideal",
        ratio,
        at_most=1.2,
        detail=f"slowed {slowdown:.1f} times; {within:.2f} by the rates within the run",
    )


@pytest.mark.parametrize("rank", [0, 1])
def test_views_with_one_rank_slowed(benchmark, record, tmp_path, rank):
    code = f"from bench.unequal_ranks import measure_views; measure_views({rank})"
    seconds, ideal = benchmark.pedantic(in_python, (code, tmp_path, mpiexec(2)))
    assert seconds > 0.5 * ideal
    record(f"views, rank {rank} slowed by SIGSTOP: time over ideal", seconds / ideal, at_most=1.2)


@pytest.mark.parametrize("kind", ["small tallies", "large tallies"])
@pytest.mark.parametrize("ranks", [100, 1000])
def test_many_simulated_ranks(benchmark, record, ranks, kind):
    """Ranks of three speeds, for 10 s. The sums of tallies are taken to be free."""
    pool = SimulatedPool([Device(rate=1e7 / (1 + rank % 3)) for rank in range(ranks)])
    batch = int(2 * sum(device.rate for device in pool.devices))
    benchmark.pedantic(pool.run_batches, (batch, 5, kind))
    record(f"{ranks} simulated ranks, {kind}: time over ideal", pool.time_over_ideal())
