"""One device's part in a study."""

from collections.abc import Callable, Mapping

import numpy as np

from gpumc._backends.interface import Backend, Poll
from gpumc._backends.rays import ray_kernels
from gpumc._base.xp import to_host
from gpumc._imaging.projection.images import Images, compose_images
from gpumc._imaging.projection.scatter import Scatter, new_bank, simulate_scatter, with_bank
from gpumc._imaging.projection.study import Study
from gpumc._kernel.abi import CollisionBank, Job


class Projector:
    def __init__(self, study: Study, backend: Backend) -> None:
        self._study, self._backend = study, backend
        self._values = study.sensor.channel_count * int(np.prod(study.ray_shape))
        self._flat: np.ndarray | None = None
        with backend.activated():
            backend.require_memory(4 * self._values, "the rays of one view")
            self._bank = new_bank(backend) if study.scatter_classes else CollisionBank()
            self._rays = ray_kernels(backend, with_bank(study.tables, self._bank))

    def close(self) -> None:
        self._rays.close()

    def scatter(self, view: int, poll: Poll, tell: Callable[[str], None]) -> Scatter:
        with self._backend.activated():
            return simulate_scatter(
                self._study, view, self._backend, self._rays, self._bank, tell, poll
            )

    def images(self, view: int, scatters: Mapping[int, Scatter]) -> Images:
        study = self._study
        # Through a vacuum, a rigid gantry sees the same flat field in every view.
        if study.gantry.stationary or study.problem.geometry.surround:
            self._flat = self._trace(view, is_flat=True)
        elif self._flat is None:
            self._flat = self._trace(0, is_flat=True)
        return compose_images(study, view, self._trace(view, is_flat=False), self._flat, scatters)

    def _trace(self, view: int, *, is_flat: bool) -> np.ndarray:
        """The mean over each pixel's rays, by [channel, u, v]."""
        study = self._study
        with self._backend.activated():
            signals = self._backend.xp.empty(self._values, np.float32)
            count = self._values // study.sensor.channel_count
            traced = study.primary_view(view, is_flat=is_flat)
            self._rays.run("trace_primaries", Job(), traced, count, signals)
            on_host = to_host(signals)
        (columns, rows), (across, up) = study.gantry.pixels, study.rays
        if across == up == 1:
            return on_host.reshape(-1, columns, rows)
        return on_host.reshape(-1, columns, across, rows, up).mean(axis=(2, 4), dtype=float)
