"""Devices that only pretend to run histories, on a clock that only pretends to pass."""

import heapq
import itertools
import math
from collections import deque
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from gpumc._result.record import Scores, no_counts
from gpumc._run.parallel.dealer import FullJob
from gpumc._run.parallel.mail import POLL_SECONDS
from gpumc._run.parallel.pool import Chunk
from gpumc._run.parallel.shared_pool import SharedPool
from gpumc._run.parallel.worker import HandedIn, HandIn, Ran

LATENCY = 1e-4  # seconds
MESSAGE_COST, DEALING_COST = 6e-5, 5e-6  # The lead's seconds for a message, and to weigh a device.
TICK = 0.02  # A speed holds for this many seconds.


@dataclass
class Device:
    """Its `speed` is a function of time: the fraction of its full `rate`."""

    rate: float = 1e7
    overhead: float = 1e-4
    full_job: int = 0
    speed: object = lambda _: 1

    def end_of(self, seconds, now):
        """When work that takes so long at full speed would end."""
        tick = math.floor(now / TICK)
        while True:
            speed, end = self.speed((tick + 0.5) * TICK), (tick + 1) * TICK
            if speed and seconds <= speed * (end - now):
                return now + seconds / speed
            seconds, now, tick = seconds - speed * (end - now), end, tick + 1

    def cost(self, histories):
        return self.overhead + histories / self.rate

    def capacity(self, seconds):
        times = np.linspace(0, seconds, 2001)[:-1]
        speeds = [self.speed((time // TICK + 0.5) * TICK) for time in times]
        return self.rate * seconds * np.mean(speeds)


def scores_of(first, histories):
    """The count and the sum of the histories' numbers, which tell one range from another."""
    total = histories * first + histories * (histories - 1) // 2
    return np.array([histories, total % 2**64], np.uint64)


class SimulatedPool(SharedPool):
    """It also stands in for the lead's `DeviceRun`."""

    def __init__(self, devices):
        self.devices, self.now = devices, 0.0
        self.backend = SimpleNamespace(full_job=devices[0].full_job)
        self.sums = np.zeros((len(devices), 2), np.uint64)
        self.ranges = [[] for _ in devices]
        self.messages = self.gathers = 0
        self._free = [0.0] * len(devices)
        self._order = itertools.count()
        self._mail = []
        lead = SimpleNamespace(
            backend=self.backend,
            run=self._run_range,
            scores=lambda: Scores({"sums": self.sums[0]}, {}),
            clear=lambda: self.sums[0].fill(0),
            absorb=lambda scores: np.add(self.sums[0], scores.sums["sums"], self.sums[0]),
        )
        super().__init__(lead, len(devices), lambda: self.now)
        for index, device in enumerate(devices[1:], 1):
            self._reply(index, FullJob(device.full_job))

    def run_batches(self, batch, batches, kind="small tallies", fold_seconds=0):
        """Run as the loop does, and check the scores of each batch."""
        self._score_bytes = {"middling tallies": 2 * 10**7, "large tallies": 10**9}.get(kind, 16)
        booked, rate, done = deque(), 0.0, 0

        def book(rate):
            start = done + sum(booked)
            if start == batch * batches:
                return None
            usual = max(int(0.4 * rate), self.size << 14)
            left = batch - start % batch
            booked.append(left if left < 1.5 * usual else usual)
            return Chunk(start, booked[-1], 0, to_batch_end=left)

        while booked or book(rate):
            start = self.now
            self.run(
                Chunk(done, booked[0], 0), lambda: None, None if kind == "generations" else book
            )
            rate = booked[0] / max(self.now - start, 1e-9)
            done += booked.popleft()
            if done % batch == 0:
                self.gather()
                np.testing.assert_array_equal(self.sums[0], scores_of(done - batch, batch))
                self.sums[0] = 0
                self._spend(fold_seconds)

    def time_over_ideal(self):
        capacity = sum(device.capacity(self.now) for device in self.devices)
        return capacity / sum(map(sum, self.ranges))

    def _score(self, index, first, histories):
        self.sums[index] += scores_of(first, histories)
        self.ranges[index].append(histories)

    def _run_range(self, first, histories, max_cut_off, poll, slots):
        self._score(0, first, histories)
        end = self.devices[0].end_of(self.devices[0].cost(histories), self.now)
        while self.now + POLL_SECONDS < end:
            self._spend(0, after=self.now + POLL_SECONDS)
            poll()
        self.now = max(self.now, end)
        return no_counts()

    def _spend(self, seconds, after=0.0):
        self.now = self.devices[0].end_of(seconds, max(self.now, after))

    def _send(self, device, orders):
        self._spend(MESSAGE_COST)
        self.messages += 1
        model = self.devices[device]
        for order in orders:
            start = model.end_of(0, max(self._free[device], self.now + LATENCY))
            if isinstance(order, HandIn):
                self._free[device] = start
                reply = HandedIn(order.chunk, Scores({"sums": self.sums[device].copy()}, {}))
                self.sums[device] = 0
            else:
                self._score(device, order.first, order.histories)
                self._free[device] = end = model.end_of(model.cost(order.histories), start)
                reply = Ran(order.chunk, order.first, end - start, no_counts(), None)
            self._reply(device, reply)

    def _reply(self, device, reply):
        heapq.heappush(self._mail, (self._free[device] + LATENCY, next(self._order), device, reply))

    def _receive(self, *, wait):
        if wait:
            self._spend(0, after=min(self._mail[0][0], self.now + POLL_SECONDS))
        replies = []
        while self._mail and self._mail[0][0] <= self.now:
            replies.append(heapq.heappop(self._mail)[2:])
        self._spend(MESSAGE_COST * len(replies) + DEALING_COST * self.size)
        self.messages += len(replies)
        return replies

    def _deliver(self):
        """Orders need no help on their way."""

    def _gather_from_workers(self):
        self.gathers += 1
        self._spend(0, after=max(each.end_of(2 * LATENCY, self.now) for each in self.devices))
        self.sums[0] = self.sums.sum(axis=0)
        self.sums[1:] = 0

    def close(self):
        """There is nothing to release."""
