"""Several GPUs in one process. The calling thread drives the lead, and a thread each other one."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

from gpumc._run.device import DeviceRun
from gpumc._run.parallel.mail import POLL_SECONDS, drained
from gpumc._run.parallel.shared_pool import SharedPool
from gpumc._run.parallel.worker import Order, Reply, Stop, take_scores, work


class GpuPool(SharedPool):
    def __init__(self, device_runs: Sequence[DeviceRun]) -> None:
        super().__init__(device_runs[0], len(device_runs))
        self._workers = device_runs[1:]
        self._replies: SimpleQueue[tuple[int, Reply]] = SimpleQueue()
        self._links = {device: _Link(device, self._replies) for device in range(1, self.size)}
        self._threads = ThreadPoolExecutor(len(self._workers), "gpumc-gpu")
        self._working = [
            self._threads.submit(_work_on, device_runs[device], link)
            for device, link in self._links.items()
        ]

    def _send(self, device: int, orders: list[Order]) -> None:
        for order in orders:
            self._links[device].orders.put(order)

    def _deliver(self) -> None:
        """An order is with its worker as soon as it is sent."""

    def _receive(self, *, wait: bool) -> list[tuple[int, Reply]]:
        for thread in self._working:
            if thread.done():  # Only a GPU that cannot be activated ends its thread early.
                thread.result()
        return drained(self._replies, POLL_SECONDS * wait)

    def _gather_from_workers(self) -> None:
        """The scores pass through host memory, which needs no link between the GPUs."""
        for device_run in self._workers:
            with device_run.backend.activated():
                scores = take_scores(device_run)
            self.lead.absorb(scores)

    def close(self) -> None:
        for device in self._links:
            self._send(device, [Stop()])
        self._threads.shutdown()


class _Link:
    def __init__(self, device: int, replies: SimpleQueue[tuple[int, Reply]]) -> None:
        self.orders: SimpleQueue[Order] = SimpleQueue()
        self._device, self._replies = device, replies

    def send(self, reply: Reply) -> None:
        self._replies.put((self._device, reply))

    def receive(self, *, wait: bool) -> list[Order]:
        return drained(self.orders, POLL_SECONDS * wait)


def _work_on(device_run: DeviceRun, link: _Link) -> None:
    with device_run.backend.activated():
        work(device_run, link)
