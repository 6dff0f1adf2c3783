"""Measurements that any commit can make of itself, served to `baseline.Tree` over pipes.

`gpumc` and `bench` are here those of the commit under test, so only what all have may be used.
"""

import functools
import importlib
import os
import pickle
import sys
import time
import warnings

import numpy as np

import gpumc
from bench import models


def package():
    return gpumc.__file__


def constant(module, name):
    return getattr(importlib.import_module(module), name)


@functools.cache
def _problem(name):
    """A problem of bench/models.py, or dose in the CT as it is, with a steel hip or made finer."""
    if not name.startswith("ct"):
        return getattr(models, name)()
    geometry = models.scan(os.environ.get("GPUMC_BENCH_CT"))
    if name == "ct_with_hip":
        geometry = models.with_hip_implant(geometry)
    elif name == "ct_tenfold":
        geometry = models.resampled(geometry, [round(n * 10 ** (1 / 3)) for n in geometry.shape])
    return models.exposure(geometry)


def transport(name, histories, batches, seed, backend="native", threads=1):
    """The seconds are CPU time for one thread, and wall time for more."""
    problem, clock = _problem(name), time.process_time if threads == 1 else time.perf_counter
    start = clock()
    tally = gpumc.run(problem, histories, batches, seed, backend, threads, progress=False)["result"]
    return {"seconds": clock() - start, "mean": tally.mean, "error": tally.std_error}


def small_run():
    """Twenty batches of one history each."""
    problem, times = _problem("kobayashi_3ii"), []
    for _ in range(30):
        start = time.process_time()
        gpumc.run(problem, 20)
        times.append(time.process_time() - start)
    return {"seconds": np.median(times)}


def checkpoint(shape, path):
    """The wall time of a save, with its flush to disk."""
    from unittest import mock

    from gpumc._run.checkpoint import Checkpointer

    save, times = Checkpointer.save, []

    def timed_save(*arguments):
        start = time.perf_counter()
        save(*arguments)
        times.append(time.perf_counter() - start)

    mesh = gpumc.Mesh(shape, [0, 0, 0], [60, 100, 60])
    problem = _problem("kobayashi_3ii").replace(tallies=gpumc.Tally("flux", mesh))
    with mock.patch.object(Checkpointer, "save", timed_save):
        gpumc.run(problem, threads=1, time_limit=1, checkpoint=path, checkpoint_interval=0.1)
    path.unlink()
    return {"seconds": np.median(times)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpumc.GpumcWarning)
    while sys.stdin.buffer.peek():
        name, arguments, options = pickle.load(sys.stdin.buffer)
        pickle.dump(globals()[name](*arguments, **options), sys.stdout.buffer)
        sys.stdout.flush()
