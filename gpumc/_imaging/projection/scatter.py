"""The scatter of one view: histories bank their collisions, and rays go from those to the panel."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpumc._backends.interface import Backend, Poll
from gpumc._backends.rays import RayKernels
from gpumc._base.xp import to_host
from gpumc._imaging.projection.study import Study
from gpumc._kernel.abi import CollisionBank, Feature, Job
from gpumc._kernel.array.imaging.collision_bank import BANKED_WORDS
from gpumc._kernel.view_abi import RAYS_PER_BUNDLE, SCATTER_BATCHES, Bundles
from gpumc._prepare.build import Tables, tables_of
from gpumc._run.device import DeviceRun

_BANKED_COLLISIONS = 1 << 19
_BANK_FILLING = 0.7
# A view's histories have its number as their high word. The pilot's lie beyond all that count.
PILOT_START = 1 << 31
_PILOT_HISTORIES, _PILOT_COLLISIONS = 1 << 12, 1000
_FIRST_HISTORIES = 1 << 15
_FRUITLESS_HISTORIES = 1 << 20  # If so many score nothing, there is no scatter to speak of.
_LONG_RUN = 1 << 20  # From so many histories on, a view shows its own progress.
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 4.0
# On average. More rays to a history would repeat its collisions, and fewer would waste them.
_RAYS_PER_HISTORY = 10.0
# No rating, however wrong, gives a collision less than this part of the mean number of rays.
_LEAST_SHARE = 0.03
_MOST_RAYS_PER_CELL = 2  # from one collision
JUDGED_ABOVE = 0.1  # Precision is judged where the scatter is at least this part of its mean.


class Scatter(NamedTuple):
    """Signals per cm² and source photon."""

    means: np.ndarray  # [class, channel, u, v] over the cells
    variances: np.ndarray  # [channel, u, v] over the probes, of the sum of the classes
    histories: int
    rel_error: float  # the largest that is judged


def new_bank(backend: Backend) -> CollisionBank:
    capacity = max(_BANKED_COLLISIONS, 4 * backend.full_job)
    backend.require_memory(4 * BANKED_WORDS * capacity, "the bank of collisions")
    entries = backend.xp.empty(BANKED_WORDS * capacity, np.uint32)
    return CollisionBank(entries=entries, count=backend.xp.zeros(1, np.uint32), capacity=capacity)


def with_bank(tables: Tables, bank: CollisionBank) -> Tables:
    """The same transport, which banks its collisions and scores nothing."""
    no_tallies = (0,) * len(tables.scene.first_tally)
    scene = dataclasses.replace(
        tables.scene, collision_bank=bank, tallies=(), first_tally=no_tallies
    )
    features = tables.features | Feature.BANKED_COLLISIONS
    return dataclasses.replace(tables, scene=scene, features=features, packed={})


def simulate_scatter(
    study: Study,
    view: int,
    backend: Backend,
    rays: RayKernels,
    bank: CollisionBank,
    tell: Callable[[str], None],
    poll: Poll,
) -> Scatter:
    """Add histories until the study's precision or its number of histories is reached."""
    tables = with_bank(tables_of(study.problem_of(view)), bank)
    with contextlib.closing(DeviceRun(tables, backend, study.seed)) as transport:
        detection = _ForcedDetection(study, view, transport, rays, bank, poll)
        goal = study.histories if study.precision is None else _FIRST_HISTORIES
        while True:
            goal = _in_whole_batches(min(goal, study.histories))
            while (done := detection.extend_toward(goal)) < goal:
                if done > _LONG_RUN:
                    tell(f"scatter at {study.angles[view]:g}°: {done:.3g} histories")
            scatter = detection.estimate()
            if study.precision is None or scatter.histories >= study.histories:
                return scatter
            is_fruitless = scatter.histories >= _FRUITLESS_HISTORIES and not scatter.means.any()
            if is_fruitless or scatter.rel_error <= study.precision:
                return scatter
            growth = (scatter.rel_error / study.precision) ** 2
            goal = int(scatter.histories * np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH))


def _in_whole_batches(histories: int) -> int:
    return -(-histories // SCATTER_BATCHES) * SCATTER_BATCHES


class _ForcedDetection:
    """The sums of one view. Each history's rays are the same however the histories are grouped."""

    def __init__(
        self,
        study: Study,
        view: int,
        transport: DeviceRun,
        rays: RayKernels,
        bank: CollisionBank,
        poll: Poll,
    ) -> None:
        self._transport, self._rays, self._bank, self._poll = transport, rays, bank, poll
        self._xp, self._cells = transport.backend.xp, study.cells
        self._job = Job(seed=study.seed, history_high=view + 1)
        self._view = study.view_of(view, self._cells.shape, self._cells.sides)
        self._classes, self._signals = study.scatter_classes, study.signal_channels
        self._shape = SCATTER_BATCHES, self._classes, study.sensor.channel_count, *self._cells.shape
        self._sums = self._xp.zeros(math.prod(self._shape))
        self._ratings = self._xp.zeros(2 * bank.capacity, np.float32)
        self._histories, self._at_once = 0, _PILOT_HISTORIES
        self._calibrate()

    def extend_toward(self, histories: int) -> int:
        """Add as many of the missing histories as the bank holds, and return the new total."""
        done, collisions = self._bank_and_rate(self._histories, histories - self._histories)
        self._send_rays(collisions)
        self._histories += done
        return self._histories

    def estimate(self) -> Scatter:
        per_batch = self._cells.area * self._histories / SCATTER_BATCHES
        batches = to_host(self._sums).reshape(self._shape) / per_batch
        probed = self._cells.to_probes(batches[:, :, : self._signals].sum(axis=1))
        total = probed.sum(axis=1)
        mean, error = total.mean(axis=0), total.std(axis=0, ddof=1) / math.sqrt(SCATTER_BATCHES)
        judged = mean > JUDGED_ABOVE * abs(mean).mean()
        worst = float((error[judged] / mean[judged]).max()) if judged.any() else math.inf
        variances = probed.var(axis=0, ddof=1) / SCATTER_BATCHES
        return Scatter(batches.mean(axis=0), variances, self._histories, worst)

    def _calibrate(self) -> None:
        """Set the bundles that a rating earns, from histories that score nothing."""
        histories, collisions, rating, goal = 0, 0, 0.0, _PILOT_HISTORIES
        while histories < goal:
            done, count = self._bank_and_rate(PILOT_START + histories, goal - histories)
            rating += float(self._ratings[:count].sum(dtype=np.float64))
            histories, collisions = histories + done, collisions + count
            if histories == goal < _FRUITLESS_HISTORIES and collisions < _PILOT_COLLISIONS:
                goal *= 4
        bundles = histories * _RAYS_PER_HISTORY / RAYS_PER_BUNDLE
        self._most = max(_MOST_RAYS_PER_CELL * math.prod(self._cells.shape) / RAYS_PER_BUNDLE, 1)
        self._least = min(_LEAST_SHARE * bundles / max(collisions, 1), self._most)
        # Rounding makes this the same whatever the order of the bank.
        self._per_rating = float(f"{bundles / rating:.2g}") if rating else 0.0

    def _bank_and_rate(self, first: int, wanted: int) -> tuple[int, int]:
        """Run as many histories as the bank holds. Return their number, and their collisions'."""
        bank = self._bank
        while True:
            histories = min(wanted, self._at_once)
            bank.count[...] = 0
            self._transport.run((self._job.history_high << 32) + first, histories, 0, self._poll)
            collisions = int(bank.count[0])
            fitting = _BANK_FILLING * bank.capacity * histories / max(collisions, 1)
            self._at_once = max(int(min(fitting, bank.capacity)), 1)
            if collisions <= bank.capacity:
                self._rays.run("rate_collisions", self._job, self._view, collisions, self._ratings)
                return histories, collisions

    def _send_rays(self, collisions: int) -> None:
        """Splitting and Russian roulette: each collision gets bundles by its rating."""
        xp = self._xp
        ratings, lots = self._ratings.reshape(2, -1)[:, :collisions]
        expected = xp.clip(ratings.astype(np.float64) * self._per_rating, self._least, self._most)
        counts = (expected + lots).astype(np.int32) * (ratings > 0)
        ends = xp.cumsum(counts)
        if not collisions or not (total := int(ends[-1])):
            return
        serials = xp.arange(total)
        entries = xp.searchsorted(ends, serials, side="right")
        bundles = Bundles(
            entries=entries.astype(np.int32),
            numbers=(ends[entries] - serials).astype(np.int32),
            weights=(1 / (RAYS_PER_BUNDLE * expected)).astype(np.float32),
            class_count=self._classes,
        )
        view = dataclasses.replace(self._view, bundles=bundles)
        self._rays.run("force_detections", self._job, view, total * RAYS_PER_BUNDLE, self._sums)
