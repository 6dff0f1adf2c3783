"""Several GPUs in one process, each driven by a thread."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from gpumc._backends.interface import Poll
from gpumc._base.xp import to_host
from gpumc._result.record import Scores, moved
from gpumc._run.device import DeviceRun
from gpumc._run.parallel.pool import AbandonedError, LoadBalancer, SharedSlots
from gpumc._run.slots import Slots

_POLL_SECONDS = 0.05


class GpuPool:
    def __init__(self, device_runs: Sequence[DeviceRun]) -> None:
        self.lead, self.size = device_runs[0], len(device_runs)
        self._device_runs = device_runs
        self._balancer = LoadBalancer(self.size)
        self._threads = ThreadPoolExecutor(self.size, "gpumc-gpu")

    def run(
        self, first: int, count: int, max_cut_off: int, poll: Poll, slots: Slots | None = None
    ) -> np.ndarray:
        is_over = threading.Event()

        def stop_if_over() -> None:
            if is_over.is_set():
                raise AbandonedError

        def work(device: int, sent: Slots | None) -> tuple[np.ndarray, np.ndarray | None, float]:
            device_run, start = self._device_runs[device], time.perf_counter()
            job = *parts[device], max_cut_off, stop_if_over
            with device_run.backend.activated():
                if device_run is self.lead:
                    return device_run.run(*job, shared.own), None, time.perf_counter() - start
                return *device_run.run_for_lead(*job, sent), time.perf_counter() - start

        parts = self._balancer.cut(first, count)
        shared = SharedSlots(slots, parts)
        sent = [None, *map(shared.to_send, range(1, self.size))]
        futures = [self._threads.submit(work, *pair) for pair in enumerate(sent)]
        try:
            while (state := wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)).not_done:
                for future in state.done:
                    future.result()
                poll()
        finally:
            is_over.set()
            wait(futures)
        counters, sites, seconds = zip(*(future.result() for future in futures), strict=True)
        shared.fill(sites)
        self._balancer.learn(parts, seconds)
        return np.sum(counters, axis=0)

    def gather(self) -> None:
        """Move all scores to the lead through host memory, which needs no link between the GPUs."""
        for device_run in self._device_runs[1:]:
            with device_run.backend.activated():
                scores = device_run.scores()
                on_host = Scores(
                    {name: to_host(sums) for name, sums in scores.sums.items()},
                    {name: moved(state, to_host) for name, state in scores.moments.items()},
                )
                device_run.clear()
            self.lead.absorb(on_host)

    def close(self) -> None:
        self._threads.shutdown()
