"""How near two unequal ranks come to the sum of their rates. Use two idle cores."""

import pytest

from bench.processes import in_python
from tests.run.support import mpiexec

WAYS = "busy core", "SIGSTOP", "narrow vectors", "numpy", "sleep"
# Each case has the way of slowing, the slow rank, the ideal seconds, and the side of a mesh tally.
CASES = [
    ("nothing", 1, 1, 0),
    *((how, rank, 1, 0) for how in WAYS for rank in (0, 1)),
    *(("busy core", rank, 8, 128) for rank in (0, 1)),
]


@pytest.mark.parametrize(("how", "rank", "seconds", "side"), CASES)
def test_one_rank_is_slowed(benchmark, record, tmp_path, how, rank, seconds, side):
    arguments = how, rank, seconds, side, 1 if side else 3
    code = f"from bench.unequal_ranks import measure; measure{arguments}"
    printed = benchmark.pedantic(in_python, (code, tmp_path, mpiexec(2)))
    ratio, side_by_side, slowdown = printed
    assert ratio > 0.5
    record(
        f"rank {rank} slowed by {how}{f', {side}³ bins' * bool(side)}: time over ideal",
        ratio,
        at_most=1.2,
        detail=f"slowed {slowdown:.1f} times; {side_by_side:.2f} by the rates side by side",
    )
