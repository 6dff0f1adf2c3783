"""Decides how many histories each device takes next. It sends nothing, and reads no clock.

This is guided self-scheduling, weighted by measured speed: ranges shrink as the end of the work
nears, so that all devices finish together even if their speeds were misjudged. Device 0 is the
lead, which deals between its own ranges. The others keep a queue, and so do not wait for it.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

# A queue lasts this long, but no more than this fraction of the time that is left. It is dealt in
# about three ranges.
_QUEUE_SECONDS, _QUEUE_FRACTION, _RANGES_IN_QUEUE = 0.12, 0.5, 3
# It also outlasts the lead's longest absence, up to the first of these seconds. An absence fades
# with the second as its time constant.
_LONGEST_ABSENCE, _ABSENCE_MEMORY_SECONDS = 0.2, 2.0
_LEAD_SECONDS = 0.01  # The lead's ranges are short, so that it answers promptly.
# Only the last range is shorter than the first of these, or than the second for each device, which
# keeps the messages within what the lead can answer.
_SHORTEST_SECONDS, _SECONDS_PER_DEVICE = 2e-3, 5e-4
# A range lasts so many times a job's fixed cost, as long as an interrupt can wait for it.
_OVERHEADS_PER_RANGE, _LONGEST_SECONDS = 20, 0.3
_MESSAGE_SECONDS = 2e-4  # It takes about this long to wake an idle device and to hear from it.
_MOST_FOR_WORKING_LEAD = 32  # Among more devices than this, the lead only deals.
# A device starts with two tiny ranges. The first warms it up, and the second shows its fixed cost.
_PROBE, _PROBES = 32, 2
# A device that is too slow to help is probed again after this long, or this many fixed costs.
_RETRY_SECONDS, _RETRY_OVERHEADS = 0.1, 50
_MEMORY_SECONDS = 0.25  # A measured speed fades with this time constant.


class FullJob(NamedTuple):
    """The least work that keeps all of a device busy."""

    histories: int = 0
    seconds: float = 0.0


@dataclass(eq=False)
class _Device:
    """A range takes a device `overhead + histories / rate` seconds."""

    full_job: FullJob = field(default_factory=FullJob)
    queue: deque[int] = field(default_factory=deque)  # the sizes of its unfinished ranges
    since: float = 0.0  # When it began the first of those, or fell idle.
    overhead: float = math.inf  # The time of its quickest range.
    rate: float = 0.0  # Zero until it has finished a range.
    _histories: float = 0.0
    _seconds: float = 0.0
    _measured_at: float = -math.inf

    def finish(self, seconds: float, now: float) -> None:
        seconds = max(seconds, 1e-9)
        self.overhead = min(self.overhead, seconds)
        kept = math.exp((self._measured_at - now) / _MEMORY_SECONDS)
        self._histories = kept * self._histories + self.queue.popleft()
        # A range that is mostly overhead gives only a lower bound on the rate.
        self._seconds = kept * self._seconds + max(seconds - self.overhead, seconds / 2)
        self.rate = self._histories / self._seconds
        self.since = self._measured_at = now

    def backlog(self, now: float) -> float:
        """Seconds until it falls idle. A range that is late is expected to be as late again."""
        if not self.queue:
            return 0.0
        first, *others = (self.overhead + size / self.rate for size in self.queue)
        return abs(first - (now - self.since)) + sum(others)


class Dealer:
    def __init__(self, devices: int) -> None:
        self._devices = [_Device() for _ in range(devices)]
        self._working = range(devices > _MOST_FOR_WORKING_LEAD, devices)
        self._shortest = max(_SHORTEST_SECONDS, _SECONDS_PER_DEVICE * devices)
        self._absence = 0.0

    @property
    def rate(self) -> float:
        """Histories a second, of all the devices that have been measured."""
        return sum(device.rate for device in self._devices)

    def introduce(self, index: int, full_job: FullJob) -> None:
        self._devices[index].full_job = full_job

    def start(self, index: int, histories: int, now: float) -> None:
        """Note that a range has joined the device's queue."""
        device = self._devices[index]
        if not device.queue:
            device.since = now
        device.queue.append(histories)

    def finish(self, index: int, seconds: float, now: float) -> None:
        """Note that the device has run the first range of its queue, in so many seconds."""
        self._devices[index].finish(seconds, now)

    def note_absence(self, seconds: float) -> None:
        """Note that the lead has read no replies for so long."""
        self._absence = max(seconds, self._absence * math.exp(-seconds / _ABSENCE_MEMORY_SECONDS))

    def horizon(self, undealt: int, now: float) -> float:
        """Seconds until the devices would finish together, if the rest were shared perfectly."""
        measured = (index for index in self._working if self._devices[index].rate)
        starts = sorted((self._delay(index, now), self._devices[index].rate) for index in measured)
        horizon, work, total_rate = math.inf, float(undealt), 0.0
        for delay, rate in starts:
            if delay >= horizon:
                break
            work, total_rate = work + rate * delay, total_rate + rate
            horizon = work / total_rate
        return horizon

    def next_size(self, index: int, most: int, horizon: float, now: float) -> int:
        """How many of the `most` histories that are left in a chunk the device should take now."""
        device = self._devices[index]
        if index not in self._working:
            return 0
        if not device.rate:
            return min(_PROBE, most) if len(device.queue) < _PROBES else 0
        share = device.rate * (horizon - self._delay(index, now))
        if share <= 0:
            patience = max(_RETRY_SECONDS, _RETRY_OVERHEADS * device.overhead)
            return min(_PROBE, most) if not device.queue and now > device.since + patience else 0
        absence = min(self._absence, _LONGEST_ABSENCE)
        reserve = min(max(2 * absence, _QUEUE_SECONDS), _QUEUE_FRACTION * horizon)
        seconds = min(reserve / _RANGES_IN_QUEUE, math.inf if index else _LEAD_SECONDS)
        seconds = max(seconds, self._shortest_range(device))
        if device.backlog(now) > max(reserve - seconds, seconds / 2, absence):
            return 0
        size, rest = math.ceil(device.rate * seconds), min(max(math.ceil(share), _PROBE), most)
        return rest if rest < 1.5 * size else size

    def _delay(self, index: int, now: float) -> float:
        """Seconds until a further range would be under way."""
        device = self._devices[index]
        return device.backlog(now) + device.overhead + (_MESSAGE_SECONDS if index else 0)

    def _shortest_range(self, device: _Device) -> float:
        full = max(device.full_job.seconds, device.full_job.histories / device.rate)
        worthwhile = max(self._shortest, _OVERHEADS_PER_RANGE * device.overhead)
        return max(min(worthwhile, _LONGEST_SECONDS), full)
