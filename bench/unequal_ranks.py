"""Times runs on two ranks, of which one is slowed. Both ranks of an MPI job call `measure`."""

import contextlib
import os
import subprocess
import sys
import time
from unittest import mock

import numpy as np

import gpumc
from bench import models
from gpumc._imaging.projection.workers import Workers
from gpumc._run.device import DeviceRun

BATCHES = 20
SECONDS_ALONE = 0.5
PACE = 2e5  # The histories a second of a paced rank, which sleeps for most of that time.

# These helpers end when the rank closes their input, or dies.
BUSY = """
import select, sys
while not select.select([sys.stdin], [], [], 0)[0]:
    sum(range(100_000))
"""
STOPPER = """
import os, select, signal, sys, time
rank = os.getppid()
while not select.select([sys.stdin], [], [], 0.02)[0]:
    os.kill(rank, signal.SIGSTOP)
    time.sleep(0.04)
    os.kill(rank, signal.SIGCONT)
"""


@contextlib.contextmanager
def beside(*programs):
    """Run Python programs on this process's core."""
    with contextlib.ExitStack() as stack:
        for program in programs:
            command = [sys.executable, "-S", "-c", program]
            stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))
        time.sleep(0.1)
        yield


def paced(slowdown):
    """Stretch each range by sleeping, so that its time hardly depends on the machine's load."""
    run = DeviceRun.run

    def run_and_sleep(self, first, count, max_cut_off, poll, slots=None):
        end = time.perf_counter() + slowdown * count / PACE
        counters = run(self, first, count, max_cut_off, poll, slots)
        while (left := end - time.perf_counter()) > 0:
            time.sleep(min(left, 0.05))
            poll()
        return counters

    return mock.patch.object(DeviceRun, "run", run_and_sleep)


@contextlib.contextmanager
def clocked():
    """Collect the histories and the seconds of each range."""
    run, ranges = DeviceRun.run, []

    def timed_run(self, first, count, *more):
        start = time.perf_counter()
        counters = run(self, first, count, *more)
        ranges.append((count, time.perf_counter() - start))
        return counters

    with mock.patch.object(DeviceRun, "run", timed_run):
        yield ranges


def slowed(how, is_slow):
    if how == "sleep":
        return paced(3 if is_slow else 1)
    if is_slow and how == "busy core":
        return beside(BUSY, BUSY)
    if is_slow and how == "SIGSTOP":
        return beside(STOPPER)
    if is_slow and how == "narrow vectors":
        return mock.patch.dict(os.environ, GPUMC_VECTORS="vector128")
    return contextlib.nullcontext()


def measure(how, slow_rank, seconds, side=0, rounds=3):
    """Print the shared run's median time over two ideals, and the slowdown.

    The first ideal comes from the ranks' rates in runs of their own, made in turn. The second comes
    from their rates of transport within the shared run, so other load hardly changes it. That run
    ideally takes `seconds`. With a `side`, it has a tally of that many bins cubed.
    """
    from mpi4py.MPI import COMM_WORLD

    rank, problem = COMM_WORLD.rank, models.kobayashi_3ii()
    if side:
        mesh = gpumc.Mesh([side] * 3, [0, 0, 0], [60, 100, 60])
        problem = problem.replace(tallies=gpumc.Tally("flux", mesh))
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[rank % len(cores)]})
    backend = "numpy" if (how, rank) == ("numpy", slow_rank) else "native"

    def rates(histories, batches, ranks=(0, 1), **more):
        """Each rank's histories a second: of the whole run, and while it was in transport."""
        meet(COMM_WORLD)
        start, done = time.perf_counter(), 0
        with clocked() as ranges:
            if rank in ranks:
                done = gpumc.run(problem, histories, batches, 1, backend, 1, **more).histories
        rate = done / (time.perf_counter() - start)
        meet(COMM_WORLD)
        count, busy = np.sum([(0, 1e-9), *ranges], axis=0)
        return np.transpose(COMM_WORLD.allgather((rate, count / busy)))

    def unshared(batch, ranks=(0, 1)):
        return rates(batch * 10**6, 10**6, ranks, time_limit=SECONDS_ALONE, mpi=False)

    with slowed(how, rank == slow_rank):
        for mpi in True, False:  # A first run imports what it needs.
            rates(1000, BATCHES, mpi=mpi)
        batch = int(unshared(10**7)[1].sum() * seconds / BATCHES)
        alone = [unshared(batch, [each])[0, each] for each in (0, 1)]
        runs = [rates(batch * BATCHES, BATCHES) for _ in range(rounds)]
    if rank == 0:
        ratios = [(sum(alone) / whole[0], busy.sum() / whole[0]) for whole, busy in runs]
        print(*np.median(ratios, axis=0), max(alone) / min(alone))
    os.sched_setaffinity(0, cores)


def measure_views(slow_rank):
    """Print the seconds that a study's views take, and the ideal by the rates within the study."""
    from mpi4py.MPI import COMM_WORLD

    rank, share, stages = COMM_WORLD.rank, Workers.share, []

    def timed_share(self, what, views, make, keep):
        def timed_make(*arguments):
            start = time.perf_counter()
            made = make(*arguments)
            seconds.append(time.perf_counter() - start)
            return made

        seconds, start = [], time.perf_counter()
        share(self, what, views, timed_make, keep)
        taken = time.perf_counter() - start
        stages.append((taken, len(views) / COMM_WORLD.allreduce(len(seconds) / sum(seconds))))

    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[rank % len(cores)]})
    options = {"phantom": True, "pixels": (96, 72), "pixel_size": 0.4, "histories": 10**4}
    gpumc.project(angles=[0, 90], **options)  # A first study imports what it needs.
    with slowed("SIGSTOP", rank == slow_rank), mock.patch.object(Workers, "share", timed_share):
        gpumc.project(angles="0:180:3", scatter_step=15, **options)
    if rank == 0:
        print(*np.sum(stages, axis=0))


def meet(world):
    """A plain barrier would keep a core busy."""
    barrier = world.Ibarrier()
    while not barrier.Test():
        time.sleep(0.001)
