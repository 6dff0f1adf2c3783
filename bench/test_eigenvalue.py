"""C5G7 beside OpenMC. Times are CPU seconds on one thread, with the inactive generations."""

import time

import numpy as np

import gpumc
from bench.timing import in_turn
from validation.eigenvalue import PROBLEMS, REFERENCES

# Both codes run 30 inactive generations, and then 20 batches of 20 generations. That is long enough
# for OpenMC's errors to be honest too. Its generations are smaller, so that it takes no longer.
BATCHES, GENERATIONS = 20, 400
OURS, THEIRS = 20_000, 1000


def test_c5g7_beside_openmc(benchmark, peer, record):
    text = PROBLEMS["c5g7_2d"].read_text(encoding="utf-8")
    problem = gpumc.load(PROBLEMS["c5g7_2d"])
    assert problem.eigenvalue == gpumc.Eigenvalue(OURS, inactive=30)

    def openmc():
        smaller = text.replace(f"particles = {OURS}", f"particles = {THEIRS}")
        return peer(
            "openmc_solids", problem=smaller, histories=GENERATIONS * THEIRS, batches=BATCHES
        )

    def run():
        start = time.process_time()
        result = gpumc.run(problem, GENERATIONS * OURS, BATCHES, 1, "native", 1, progress=False)
        return {"seconds": time.process_time() - start, "result": result}

    ours, theirs = in_turn(benchmark, run, openmc, rounds=1)
    k, pins = ours["result"].k, ours["result"]["pins"]
    is_fuel = np.array(REFERENCES["c5g7_2d"]["pins"][0]) > 0
    their_mean, their_error = (theirs[f"pins.{part}"][is_fuel] for part in ("mean", "std_error"))
    sigmas = (pins.mean[is_fuel] - their_mean) / np.hypot(pins.std_error[is_fuel], their_error)
    assert np.sqrt(np.mean(sigmas**2)) < 1.4
    assert abs(k.mean - theirs["k.mean"]) < 4.5 * np.hypot(k.std_error, theirs["k.std_error"])

    # The figure of merit is 1 / (relative variance × time).
    times = theirs["seconds"] / ours["seconds"]
    errors = np.median(their_error / their_mean) / np.median(pins.rel_error[is_fuel])
    rates = (GENERATIONS * n / each["seconds"] for n, each in ((OURS, ours), (THEIRS, theirs)))
    record(
        "C5G7: figure of merit over OpenMC's, in the median pin",
        errors**2 * times,
        at_least=30,
        detail="{:,.0f} and {:,.0f} active histories/s".format(*rates),
    )
