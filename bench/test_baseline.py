"""This commit beside an earlier one. They run in turn, each in a process of its own.

Times are CPU seconds, except those of two threads and of checkpoints. GPUMC_BENCH_CT may name a
scan, to stand in for the built-in phantom.
"""

import functools
import os

import numpy as np
import pytest

from bench.baseline import BASELINE, ROOT, Tree, built_commit
from bench.merit import Runs, by_block, median_ratio
from bench.scans import CLINICAL_SHAPE
from bench.test_large_runs import write_body
from bench.test_startup import REACHED, write_torso
from bench.timing import in_turn
from tests.run.support import CUBE_TOML

# For each case: the problem, a run's histories and batches, the number of runs, and the goal.
CASES = {
    "cube_water": ("cube_water", 1e7, 10, 5, 1.15),
    "cube_mixed": ("cube_mixed", 1e7, 10, 4, 1.15),
    "voxel64": ("voxel64", 1e6, 10, 7, 1.15),
    "kobayashi_3ii": ("kobayashi_3ii", 4e6, 20, 15, 1.5),
    "cube_water, numpy": ("cube_water", 1e6, 5, 4, 1.25),
    "cube_water, 128 bits": ("cube_water", 2e6, 5, 3, 1),
    "kobayashi_3ii, 128 bits": ("kobayashi_3ii", 1e6, 20, 10, 1),
    "cube_mixed, two threads": ("cube_mixed", 1e7, 10, 3, 1),
    "kobayashi_3ii, two threads": ("kobayashi_3ii", 4e6, 20, 10, 1),
    "one tungsten voxel": ("cube_with_tungsten_voxel", 5e6, 5, 3, 1),
    "CT dose": ("ct", 1e6, 5, 3, 1),
    "CT with a steel hip": ("ct_with_hip", 5e5, 5, 3, 1),
    "CT with ten times the voxels": ("ct_tenfold", 5e5, 5, 2, 1),
}
OPTIONS = {"numpy": {"backend": "numpy"}, "two threads": {"threads": 2}}

PEAK = """
import contextlib, sys
from bench.processes import peak_bytes
from gpumc._cli import app
with contextlib.redirect_stdout(sys.stderr):
    app(sys.argv[1:], standalone_mode=False)
print(peak_bytes())
"""


@pytest.fixture(scope="module")
def trees():
    return Tree(ROOT), Tree(built_commit(BASELINE))


@pytest.fixture
def trials(trees, request, monkeypatch):
    if "128 bits" in request.node.name:
        monkeypatch.setenv("GPUMC_VECTORS", "vector128")
    with trees[0].trials() as ours, trees[1].trials() as theirs:
        yield ours, theirs


@pytest.fixture
def compare_times(benchmark, record):
    def compare_times(what, contenders, rounds):
        ours, theirs = (each["seconds"] for each in in_turn(benchmark, *contenders, rounds=rounds))
        detail = f"{ours:.3g} and {theirs:.3g} s"
        record(f"{what}: time over {BASELINE}'s", ours / theirs, at_most=1, detail=detail)

    return compare_times


@pytest.mark.parametrize("case", CASES)
def test_figure_of_merit(benchmark, record, trials, case):
    """Each run has its own seed. The spread between them checks the errors that the runs state."""
    name, histories, batches, rounds, goal = CASES[case]
    options = OPTIONS.get(case.rpartition(", ")[2], {})

    def one_round(seed, histories, batches):
        return [
            trial("transport", name, histories, batches, 2 * seed + side, **options)
            for side, trial in enumerate(trials)
        ]

    one_round(0, 1000, 5)  # This builds the tables.
    runs = benchmark.pedantic(lambda: [one_round(n + 1, histories, batches) for n in range(rounds)])
    ours, theirs = map(Runs, zip(*runs, strict=True))

    speeds, variance = theirs.seconds / ours.seconds, median_ratio(theirs.variance, ours.variance)
    speed, honesty = np.median(speeds), ours.understatement()
    record(
        f"{case}: figure of merit over {BASELINE}'s",
        speed * variance,
        at_least=goal,
        detail=f"rate × {speed:.3f} ({speeds.min():.2f} to {speeds.max():.2f}), "
        f"variance / {variance:.3f}; {histories / np.median(ours.seconds) / 1e6:.3g} M/s; "
        f"variance by seeds / by batches {honesty:.2f}; "
        f"score ratio {ours.mean.sum() / theirs.mean.sum():.4f}",
    )

    assert 0.7 < honesty < 1.3
    assert ours.mean.sum() == pytest.approx(theirs.mean.sum(), rel=0.01)
    squares = by_block((ours.mean - theirs.mean) ** 2)
    expected = by_block(ours.variance + theirs.variance) / rounds
    assert np.median(squares[expected > 0] / expected[expected > 0]) < 1.3


@pytest.mark.parametrize(
    ("what", "arguments"),
    [("import gpumc", ["-c", "import gpumc"]), ("gpumc --help", ["-m", "gpumc", "--help"])],
    ids=["import", "help"],
)
def test_start(compare_times, trees, tmp_path, what, arguments):
    compare_times(what, [functools.partial(tree.call, arguments, tmp_path) for tree in trees], 9)


@pytest.mark.parametrize(
    ("is_large", "kvp"), [(False, 120), (False, 125), (True, 120)], ids=["120", "125", "large"]
)
def test_first_history(compare_times, trees, trials, tmp_path, is_large, kvp):
    scan = os.environ.get("GPUMC_BENCH_CT")
    if is_large or not scan:
        scan = write_torso(tmp_path / "ct.nii.gz", CLINICAL_SHAPE if is_large else (122, 101, 112))
    line = ["dose", os.path.realpath(scan), f"--kvp={kvp}", "-o", "out"]
    codes = (trial("constant", "bench.test_startup", "DOSE_UNTIL_TRANSPORT") for trial in trials)
    contenders = [
        functools.partial(tree.call, ["-c", code, *line], tmp_path, REACHED)
        for tree, code in zip(trees, codes, strict=True)
    ]
    what = f"first history at {kvp} kV" + ", 512 × 512 × 300" * is_large
    compare_times(what, contenders, 2 if kvp == 120 and not is_large else 1)


def test_a_repeated_small_run(compare_times, trials):
    compare_times("a small run", [functools.partial(trial, "small_run") for trial in trials], 5)


@pytest.mark.parametrize("shape", [(6, 10, 6), (128, 128, 128)], ids=["360 bins", "128³ bins"])
def test_a_checkpoint(compare_times, trials, tmp_path, shape):
    path = tmp_path / "state.h5"
    contenders = [functools.partial(trial, "checkpoint", shape, path) for trial in trials]
    compare_times(f"a checkpoint of {np.prod(shape):,} bins", contenders, 2)


@pytest.mark.parametrize("tally", ["organs", "voxels"])
def test_memory_of_42_million_voxels(benchmark, record, trees, tmp_path, tally):
    def peak(tree):
        line = "run body.toml --histories 5e5 --batches 5 --backend native --threads 1 -o out.h5"
        output = tree.call(["-c", PEAK, *line.split()], tmp_path)["output"]
        (tmp_path / "out.h5").unlink()
        return float(output)

    write_body(tmp_path, tally)
    ours, theirs = benchmark.pedantic(lambda: [peak(tree) for tree in trees])
    what = f"42 million voxels, by {tally}: memory over {BASELINE}'s"
    record(what, ours / theirs, at_most=1, detail=f"{ours / 1e9:.3f} and {theirs / 1e9:.3f} GB")


def test_memory_of_a_small_run(benchmark, record, trees, tmp_path):
    (tmp_path / "cube.toml").write_text(CUBE_TOML)
    code = """
import gpumc
from bench.processes import peak_bytes
gpumc.run(gpumc.load("cube.toml"), 1e6, 100, 1, "native")
print(peak_bytes())
"""
    peaks = benchmark.pedantic(lambda: [tree.call(["-c", code], tmp_path) for tree in trees])
    ours, theirs = (float(each["output"]) for each in peaks)
    detail = f"{ours / 1e6:.1f} and {theirs / 1e6:.1f} MB"
    record(f"a small run: memory over {BASELINE}'s", ours / theirs, at_most=1, detail=detail)
