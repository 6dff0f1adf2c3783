"""The devices that share a run. One of them, the lead, holds the record.

A batch is run in chunks of a fraction of a second. Each chunk is cut into one range of histories
for each device. Since a history does not depend on what runs it, the cuts change only the rounding.
"""

import itertools
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gpumc._backends.interface import Poll
from gpumc._run.device import DeviceRun
from gpumc._run.slots import Slots

# Each device gets at least this fraction of the fastest one's work, so that one that has stalled is
# measured again.
_SLOWEST_FRACTION = 1e-3


class AbandonedError(Exception):
    """Raised by a poll, to leave a chunk unfinished."""


class DevicePool(Protocol):
    lead: DeviceRun
    size: int

    def run(
        self, first: int, count: int, max_cut_off: int, poll: Poll, slots: Slots | None = None
    ) -> np.ndarray:
        """Run a chunk, and return its counters. A generation has `slots`, on the lead's device."""

    def gather(self) -> None:
        """Move every device's scores to the lead."""

    def close(self) -> None: ...


class SingleDevice:
    size = 1

    def __init__(self, lead: DeviceRun) -> None:
        self.lead = lead

    def run(
        self, first: int, count: int, max_cut_off: int, poll: Poll, slots: Slots | None = None
    ) -> np.ndarray:
        return self.lead.run(first, count, max_cut_off, poll, slots)

    def gather(self) -> None:
        """The scores are on the lead already."""

    def close(self) -> None:
        """There is nothing to release."""


class SharedSlots:
    """The slots of a chunk, cut into the devices' parts. Without slots it does nothing."""

    def __init__(self, slots: Slots | None, parts: Sequence[tuple[int, int]]) -> None:
        self._parts = [slots and slots.part(first - parts[0][0], count) for first, count in parts]
        self.own = self._parts[0]

    def to_send(self, device: int) -> Slots | None:
        part = self._parts[device]
        return part.to_send() if part else None

    def fill(self, sites_by_device: Sequence[np.ndarray | None]) -> None:
        for part, sites in zip(self._parts, sites_by_device, strict=True):
            if part and sites is not None:
                part.fill(sites)


class LoadBalancer:
    """Cuts a chunk so that devices of unequal speed finish together."""

    def __init__(self, devices: int) -> None:
        self._weights = np.full(devices, 1 / devices)

    def cut(self, first: int, count: int) -> list[tuple[int, int]]:
        """Each device's first history and count."""
        inner = (
            min(round(count * float(fraction)), count) for fraction in self._weights.cumsum()[:-1]
        )
        return [(first + a, b - a) for a, b in itertools.pairwise([0, *inner, count])]

    def learn(self, parts: Sequence[tuple[int, int]], seconds: Sequence[float]) -> None:
        counts = np.array([count for _, count in parts], float)
        if (busy := counts > 0).any():
            rates = counts[busy] / np.maximum(seconds, 1e-9)[busy]
            measured = rates / rates.sum() * self._weights[busy].sum()
            self._weights[busy] = (self._weights[busy] + measured) / 2
            self._weights = np.maximum(self._weights, _SLOWEST_FRACTION * self._weights.max())
            self._weights /= self._weights.sum()
