"""gpumc beside ompmc and OpenMC, on one thread. The answers must agree."""

import numpy as np
import pytest

from bench import models
from bench.timing import BATCHES, in_turn, ours, rate, seconds_of
from tests.conftest import has_gpu

CUDA = ["cuda"] if has_gpu() else []  # The emulated device is never timed.
HISTORIES_PER_SECOND = {"cuda": 2e8, "native": 5e6, "numpy": 3e5}  # to size the runs
OMPMC_HISTORIES = 1_000_000
ROUNDS = 2


@pytest.mark.parametrize(
    ("name", "backend", "goal"),
    [("cube_water", "native", 12), ("cube_mixed", "native", 10), ("cube_water", "numpy", 1)]
    + [(name, backend, None) for backend in CUDA for name in ("cube_water", "cube_mixed")],
)
def test_beside_ompmc(benchmark, peer, record, name, backend, goal):
    problem = getattr(models, name)()
    voxels = models.voxels_of(problem.geometry)

    def ompmc():
        return peer("ompmc", **voxels, histories=OMPMC_HISTORIES, batches=BATCHES)

    histories = 4 * HISTORIES_PER_SECOND[backend]
    result, theirs = in_turn(benchmark, ours(problem, histories, backend), ompmc, rounds=ROUNDS)

    def by_depth(energy):
        return energy.sum(axis=(0, 1)).reshape(8, -1).sum(axis=1)

    # ompmc has no binding in Compton scattering, and other cross sections.
    kev, their_kev = result["result"].mean, 1000 * theirs["mean"]
    assert kev.sum() == pytest.approx(their_kev.sum(), rel=0.015)
    assert by_depth(kev) == pytest.approx(by_depth(their_kev), rel=0.04)
    their_rate = OMPMC_HISTORIES / seconds_of(theirs) / 1e6
    record(
        f"{name}, {backend}: rate over ompmc's",
        rate(result) / their_rate,
        at_least=goal,
        detail=f"{rate(result):.3g} and {their_rate:.3g} M/s; "
        f"energy ratio {kev.sum() / their_kev.sum():.4f}",
    )


@pytest.mark.parametrize("backend", ["native", *CUDA])
@pytest.mark.parametrize(
    ("name", "histories", "more"), [("kobayashi_3ii", 10**6, 20), ("voxel64", 10**5, 50)]
)
def test_beside_openmc(benchmark, peer, record, name, histories, more, backend):
    """gpumc runs `more` times the histories."""
    problem, batches = getattr(models, name)(), 20
    geometry, box = problem.geometry, problem.sources[0].position
    materials = geometry._media.materials

    def openmc():
        return peer(
            "openmc",
            labels=geometry.material_indices,
            total=[material.total[0] for material in materials],
            scatter=[material.scatter[0, 0] for material in materials],
            lower=geometry.lower,
            upper=geometry.upper,
            mirrors=np.array(geometry.reflective, str),
            source=[box.lower, box.upper],
            histories=histories,
            batches=batches,
        )

    more *= HISTORIES_PER_SECOND[backend] / HISTORIES_PER_SECOND["native"]
    run = ours(problem, more * histories, backend, batches=batches)
    result, theirs = in_turn(benchmark, run, openmc, rounds=ROUNDS)

    flux = result["result"]
    assert flux.mean.sum() == pytest.approx(theirs["mean"].sum(), rel=0.015)
    sharp = flux.rel_error * more**0.5 < 0.1
    errors = np.hypot(theirs["std_error"], flux.std_error)
    deviations = (theirs["mean"] - flux.mean)[sharp] / errors[sharp]
    assert np.sqrt(np.mean(deviations**2)) < 1.5

    # The figure of merit is 1 / (relative variance × time). A bin that OpenMC never met counts
    # against gpumc.
    scored = flux.std_error > 0
    variances = (theirs["std_error"][scored] / flux.std_error[scored]) ** 2
    their_rate = histories / seconds_of(theirs) / 1e6
    record(
        f"{name}, {backend}: figure of merit over OpenMC's",
        np.median(variances) * seconds_of(theirs) / result.seconds,
        at_least=40 if backend == "native" else None,
        detail=f"{rate(result):.3g} and {their_rate:.3g} M/s; "
        f"flux ratio {flux.mean.sum() / theirs['mean'].sum():.4f}",
    )
