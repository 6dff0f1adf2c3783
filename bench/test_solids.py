"""Exact solids: their speed beside OpenMC, their scaling, and what they cost a CT.

Times are CPU seconds on one thread.
"""

import os
import time

import numpy as np
import pytest

import gpumc
from bench import models, solid_models
from bench.processes import in_python
from bench.timing import in_turn
from gpumc._model.measures import bin_divisors
from tests.meshes.bodies import binary_stl, torus
from validation.solids import PROBLEMS
from validation.solids.foil import foil

BATCHES = 50
OPENMC_HISTORIES, MORE = 100_000, 20  # gpumc runs MORE times as many.

SET_UP = """
from bench import solid_models
start = time.process_time()
gpumc.run(solid_models.{}, 100, backend="native", threads=1)
print(time.process_time() - start, peak_bytes())
"""


def timed(problem, histories):
    """A contender whose tables are built beforehand."""
    gpumc.run(problem, 1000, backend="native", threads=1)

    def run():
        start = time.process_time()
        result = gpumc.run(problem, histories, BATCHES, 1, "native", 1, progress=False)
        return {"seconds": time.process_time() - start, "result": result}

    return run


def record_ratio(benchmark, record, what, problems, histories, at_most):
    contenders = (timed(problem, histories) for problem in problems)
    first, second = in_turn(benchmark, *contenders, rounds=2)
    rates = " and ".join(f"{histories / each['seconds'] / 1e6:.3g}" for each in (first, second))
    record(what, first["seconds"] / second["seconds"], at_most=at_most, detail=f"{rates} M/s")
    return first["result"], second["result"]


def record_set_up(record, what, call, folder):
    seconds, peak = in_python(SET_UP.format(call), folder)
    record(f"{what}: set-up, s", seconds, at_most=20)
    record(f"{what}: peak memory, GB", peak / 1e9, at_most=2)


@pytest.mark.parametrize("name", PROBLEMS)
def test_beside_openmc(benchmark, peer, record, name):
    def openmc():
        text = PROBLEMS[name].read_text()
        return peer("openmc_solids", problem=text, histories=OPENMC_HISTORIES, batches=BATCHES)

    problem = gpumc.load(PROBLEMS[name])
    ours, theirs = in_turn(benchmark, timed(problem, MORE * OPENMC_HISTORIES), openmc, rounds=2)
    speed = theirs["seconds"] / ours["seconds"]

    merits = {}
    for key, tally in ours["result"].items():
        volumes = bin_divisors(tally.tally, problem.geometry)
        volumes = np.reshape(volumes, np.shape(volumes) + (1,) * (tally.tally.energy is not None))
        scored = tally.mean > 0
        mean, error = ((values * volumes)[scored] for values in (tally.mean, tally.std_error))
        their_mean, their_error = (
            theirs[f"{key}.{part}"][scored] for part in ("mean", "std_error")
        )
        assert (abs(mean - their_mean) < 5 * np.hypot(error, their_error)).all(), key
        # The figure of merit is 1 / (relative variance × time).
        merits[key] = (their_error / error) ** 2 * speed
    record(
        f"{name}: figure of merit over OpenMC's",
        np.median(np.concatenate(list(merits.values()))),
        at_least=30,
        detail=f"{MORE * speed:.3g} times its {OPENMC_HISTORIES / theirs['seconds']:,.0f}/s; "
        + ", ".join(f"{key} {np.median(merit):.3g}" for key, merit in merits.items()),
    )


@pytest.mark.parametrize("as_mesh", [False, True], ids=["box", "mesh"])
@pytest.mark.parametrize("thick", [5, 0.5], ids="{} mm".format)
def test_a_thinner_foil(benchmark, record, as_mesh, thick):
    foils = [foil(45, mm / 10, as_mesh=as_mesh) for mm in (thick / 100, thick)]
    kind = "mesh" if as_mesh else "box"
    what = f"Time with a {kind} of {thick / 100:g} mm, over one of {thick:g} mm"
    for result in record_ratio(benchmark, record, what, foils, 2e6, 1.1):
        assert result["behind"].mean.item() == pytest.approx(np.exp(-1), rel=0.005)


@pytest.mark.parametrize(
    ("name", "many", "few"),
    [("pebbles", (50, 50, 40), (10, 10, 10)), ("scattered_pebbles", 100_000, 1000)],
    ids=["repeat", "at"],
)
def test_many_copies(benchmark, record, tmp_path, name, many, few):
    record_set_up(record, f"100,000 {name}", f"{name}({many})", tmp_path)
    problems = map(getattr(solid_models, name), (many, few))
    what = f"Time with 100,000 {name}, over 1,000"
    large, small = record_ratio(benchmark, record, what, problems, 2e5, 3)
    # The same source spreads through a hundred times the volume.
    assert 100 * large["result"].mean == pytest.approx(small["result"].mean, rel=0.05)


def test_a_large_mesh(benchmark, record, tmp_path):
    paths = tmp_path / "fine.stl", tmp_path / "coarse.stl"
    for path, around in zip(paths, (1000, 100), strict=True):
        path.write_bytes(binary_stl(torus(around, around // 2)))
    record_set_up(record, "A million triangles", f"ring({str(paths[0])!r})", tmp_path)
    what = "Time with a million triangles, over 10,000"
    fine, coarse = record_ratio(benchmark, record, what, map(solid_models.ring, paths), 5e5, 3)
    assert fine["result"].mean == pytest.approx(coarse["result"].mean, rel=0.02)


def test_a_small_solid_in_a_ct(benchmark, record):
    plain = models.scan(os.environ.get("GPUMC_BENCH_CT"))
    centre = np.add(plain.lower, plain.upper) / 2 + (9, 0, 0)
    implant = gpumc.Solid(models.STEEL, sphere=gpumc.Sphere(centre, 1))
    problems = map(models.exposure, (plain.replace(solids=implant), plain))
    what = "Time of a CT with a steel ball of 2 cm, over that without"
    with_ball, without = record_ratio(benchmark, record, what, problems, 1e6, 1.15)
    assert with_ball["result"].mean.sum() == pytest.approx(without["result"].mean.sum(), rel=0.03)
