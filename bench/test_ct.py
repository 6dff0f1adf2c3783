"""What a bow-tie and the calibration of a CTDIvol cost."""

import time

import gpumc
from bench.timing import in_turn, ours
from gpumc._imaging.ctdi_phantom import calibrate

HISTORIES = 1e6


def test_the_cost_of_a_bowtie(benchmark, record):
    """An even filter costs only its sampling. A real one also sends more photons into the body."""
    bowties = None, gpumc.BeamFilter([0, 30], [1, 1]), "body"
    problems = (gpumc.ct_exposure(phantom=True, bowtie=bowtie) for bowtie in bowties)
    flat, even, body = in_turn(benchmark, *(ours(problem, HISTORIES) for problem in problems))
    record("time with an even filter, over a flat fan", even.seconds / flat.seconds, at_most=1.1)
    record("time with the body bow-tie, over a flat fan", body.seconds / flat.seconds, at_most=1.1)
    collisions = body.counters["collisions"] / flat.counters["collisions"]
    record("collisions with the body bow-tie, over a flat fan", collisions)


def test_the_time_of_a_calibration(benchmark, record):
    (tube,) = gpumc.ct_exposure(phantom=True, bowtie="body").sources
    start = time.process_time()
    benchmark.pedantic(calibrate, (tube, 10, 32, None, 1), rounds=1)
    record("seconds of CPU to calibrate a CTDIvol", time.process_time() - start, at_most=5)
