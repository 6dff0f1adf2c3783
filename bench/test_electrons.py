"""Condensed histories beside ompmc's, on one thread and at the same cut-offs."""

import time
from pathlib import Path

import numpy as np
import pytest

import gpumc
from bench.timing import in_turn

BEAMS = Path(__file__).parent / "beams"
BATCHES = 20
MORE = 10  # gpumc runs this many times the histories


@pytest.mark.parametrize(("name", "histories"), [("photons", 200_000), ("electrons", 30_000)])
def test_a_megavolt_beam_beside_ompmc(benchmark, peer, record, name, histories):
    problem = gpumc.load(BEAMS / f"{name}.toml")
    geometry, (source,) = problem.geometry, problem.sources
    gpumc.run(problem, 100, 5, backend="native", progress=False)  # This builds the tables.

    def ours():
        start = time.process_time()
        kev = gpumc.run(problem, MORE * histories, BATCHES, 1, "native", 1, progress=False)[
            "energy"
        ]
        return {"seconds": time.process_time() - start, "mean": kev.mean, "error": kev.std_error}

    def ompmc():
        grid = {"shape": geometry.shape, "lower": geometry.lower, "upper": geometry.upper}
        beam = {"energy": source.energy.bins[0, 0], "charge": source._charge}
        beam["cutoff"] = problem.physics.electron_cutoff
        return peer("ompmc_beam", **grid, **beam, histories=histories, batches=BATCHES)

    found, theirs = in_turn(benchmark, ours, ompmc, rounds=1)
    their_kev = 1000 * theirs["mean"]
    assert found["mean"].sum() == pytest.approx(their_kev.sum(), rel=0.015)

    # The figure of merit is 1 / (mean variance × time), over the voxels above half the peak.
    high = found["mean"] > found["mean"].max() / 2
    variances = np.mean((their_kev * theirs["rel_error"])[high] ** 2) / np.mean(
        found["error"][high] ** 2
    )
    rates = MORE * histories / found["seconds"], histories / theirs["seconds"]
    record(
        f"{problem.title}: figure of merit over ompmc's",
        variances * theirs["seconds"] / found["seconds"],
        at_least=8,
        detail=f"{rates[0]:.3g} and {rates[1]:.3g} histories/s; "
        f"energy ratio {found['mean'].sum() / their_kev.sum():.4f}",
    )
