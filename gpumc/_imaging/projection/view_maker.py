"""The messages by which a study's views are shared, and the devices' side of that exchange.

The lead sends lists of views, and a device replies with each view as it is made. `None` is the
last word of both. A device that says it first has failed or has been interrupted.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from gpumc._backends.interface import Poll
from gpumc._run.parallel.pool import AbandonedError
from gpumc._run.signals import Interrupts


class Finished(NamedTuple):
    view: int
    made: Any
    seconds: float


Order = list[int] | None
Reply = Finished | None


def make_views(
    make: Callable[[int, Poll], Any],
    receive: Callable[[bool], Iterable[Order]],
    send: Callable[[Reply], None],
    interrupts: Interrupts,
) -> None:
    """Work until the lead's last word. The argument of `receive` says whether it may wait."""
    views: deque[int] = deque()
    is_dismissed = False

    def listen(wait: bool) -> None:
        nonlocal is_dismissed
        for order in receive(wait):
            is_dismissed |= order is None
            views.extend(order or ())

    def poll(wait: bool = False) -> None:
        listen(wait)
        if is_dismissed or interrupts.signal:
            raise AbandonedError

    try:
        with contextlib.suppress(AbandonedError):
            while True:
                poll(wait=not views)
                if views:
                    view, start = views.popleft(), time.perf_counter()
                    send(Finished(view, make(view, poll), time.perf_counter() - start))
    finally:
        send(None)
        while not is_dismissed:  # An unread order would turn up in the next exchange.
            listen(wait=True)
