"""Decides which device makes which view. It sends nothing, and reads no clock."""

import math
from collections import deque
from collections.abc import Sequence

# A device holds views that last up to this long, so that it need not wait for a busy lead. Their
# number is limited too, since the lead may get all their images at once.
_QUEUE_SECONDS, _LONGEST_QUEUE = 0.25, 8


class ViewDealer:
    def __init__(self, views: Sequence[int], devices: int) -> None:
        self._undealt = deque(views)
        self._held = [0] * devices
        self._seconds = [math.inf] * devices  # of each device's last view

    def finish(self, device: int, seconds: float) -> None:
        """Note that the device has made a view, in so many seconds."""
        self._held[device] -= 1
        self._seconds[device] = max(seconds, 1e-9)

    def deal(self, device: int) -> list[int]:
        """The views that the device should add to those that it holds."""
        fair_part = len(self._undealt) / (2 * len(self._held))
        queue = int(min(_QUEUE_SECONDS / self._seconds[device], fair_part, _LONGEST_QUEUE - 1))
        if not self._undealt or self._would_end_last(device):
            return []
        views = [self._undealt.popleft() for _ in range(self._held[device], queue + 1)]
        self._held[device] += len(views)
        return views

    def _would_end_last(self, device: int) -> bool:
        """Whether those at work would make all the views that are left before it made one."""
        if (own := self._seconds[device]) == math.inf:
            return False
        # An idle device does not count, so the last one at work is never turned away.
        spare = (
            max(int(own / seconds) - held, 0)
            for seconds, held in zip(self._seconds, self._held, strict=True)
            if held
        )
        return sum(spare) >= len(self._undealt)
