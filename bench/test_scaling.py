"""How the rate depends on vectors, threads, metal and voxels.

GPUMC_BENCH_CT may name a scan, to stand in for the built-in phantom.
"""

import os

import numpy as np
import pytest

import gpumc
from bench import models
from bench.timing import in_turn, ours, rate
from gpumc._base.native_library import usable_widths


@pytest.fixture(scope="module")
def scan():
    return models.scan(os.environ.get("GPUMC_BENCH_CT"))


def total(result):
    return result["result"].mean.sum()


def both(*results):
    return " and ".join(f"{rate(result):.3g}" for result in results) + " M/s"


def nulls(result):
    return result.counters["null_collisions"] / result.counters["collisions"]


@pytest.mark.parametrize("name", ["cube_water", "kobayashi_3ii"])
def test_vector_widths(benchmark, record, monkeypatch, name):
    problem, widths = getattr(models, name)(), usable_widths()

    def at(width):
        def run():
            monkeypatch.setenv("GPUMC_VECTORS", width)
            return ours(problem, 5e6)()

        return run

    widest, *others = in_turn(benchmark, *map(at, widths), rounds=2)
    for width, result in zip(widths[1:], others, strict=True):
        assert total(result) == pytest.approx(total(widest), rel=1e-4)
        record(
            f"{name}: {width} rate over {widths[0]}",
            rate(result) / rate(widest),
            at_least=0.5 if width == "avx2" else None,
            detail=both(result, widest),
        )


def test_two_threads(benchmark, record):
    problem = models.cube_mixed()
    one, two = in_turn(benchmark, *(ours(problem, 2e7, threads=count) for count in (1, 2)))
    assert total(two) == pytest.approx(total(one), rel=1e-9)
    record("cube_mixed: two threads over one", rate(two) / rate(one), at_least=1.8)


def test_one_tungsten_voxel(benchmark, record):
    problems = models.cube_water(), models.cube_with_tungsten_voxel()
    water, metal = in_turn(benchmark, *(ours(problem, 1e7) for problem in problems), rounds=4)
    assert total(metal) == pytest.approx(total(water), rel=2e-3)
    cost = 100 * (metal.seconds / water.seconds - 1)
    record("cube_water: cost of one tungsten voxel, %", cost, at_most=15)


def test_local_majorants_beside_a_steel_hip(benchmark, record, scan):
    geometry = models.with_hip_implant(scan)
    local, whole = in_turn(
        benchmark,
        ours(models.exposure(geometry), 1.5e6),
        ours(models.exposure(geometry, bias=gpumc.Bias(majorant="global")), 2e5),
        rounds=2,
    )
    mass = geometry.density
    energies = [(result["result"].mean * mass).sum() for result in (local, whole)]
    assert energies[0] == pytest.approx(energies[1], rel=0.015)
    record(
        "CT with a steel hip: local majorants over a global one",
        rate(local) / rate(whole),
        at_least=3,
        detail=f"{both(local, whole)}; {nulls(local):.2f} and {nulls(whole):.0f} nulls per real",
    )


@pytest.mark.slow
def test_ten_times_the_voxels(benchmark, record, scan):
    fine = models.resampled(scan, [round(length * 10 ** (1 / 3)) for length in scan.shape])
    runs = (ours(models.exposure(geometry), 1e7, threads=None) for geometry in (scan, fine))
    coarse_result, fine_result = in_turn(benchmark, *runs, rounds=1)
    energies = [
        np.mean(result["result"].mean * result.problem.geometry.density)
        for result in (coarse_result, fine_result)
    ]
    assert energies[0] == pytest.approx(energies[1], rel=0.01)
    record(
        "CT dose: time with ten times the voxels, 1e7 histories",
        fine_result.seconds / coarse_result.seconds,
        at_most=3,
        detail=f"{both(coarse_result, fine_result)} on all cores",
    )
