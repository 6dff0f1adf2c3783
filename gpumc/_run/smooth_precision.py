"""The relative error of a smooth dose, which a run keeps as cells and not as voxels."""

import math
from collections.abc import Sequence

import numpy as np

from gpumc._model.geometry import Geometry
from gpumc._result.record import TallyRecord
from gpumc._result.smooth_dose import SmoothDose

_SAMPLED_VOXELS = 1 << 15


class SmoothJudge:
    """Judges a sample of the chosen voxels after each batch, and all once those meet the goal."""

    def __init__(
        self, geometry: Geometry, chosen: np.ndarray, goal: float, above: float, average: bool
    ) -> None:
        self._geometry, self._chosen = geometry, chosen.reshape(*geometry.shape, -1)
        self._goal, self._above, self._average = goal, above, average
        others = ((1, 2, 3), (0, 2, 3), (0, 1, 3))
        taken = [np.flatnonzero(self._chosen.any(axis=axes)) for axes in others]
        self._whole = [slice(along[0], along[-1] + 1) for along in taken]
        # An odd step meets the voxels at all places within the cells.
        step = int((self._chosen[tuple(self._whole)].size / _SAMPLED_VOXELS) ** (1 / 3)) | 1
        self._sample = [
            slice(span.start + min(step, span.stop - span.start) // 2, span.stop, step)
            for span in self._whole
        ]
        self._is_sampled = step > 1 and bool(self._chosen[tuple(self._sample)].any())
        self._latest = 0, math.inf  # the histories, and their error

    def rel_error(self, raw: TallyRecord) -> float:
        if self._latest[0] != raw.batches.histories:
            dose = SmoothDose(raw, self._geometry)
            error = self._over(dose, self._sample) if self._is_sampled else 0.0
            if error <= self._goal:
                error = self._over(dose, self._whole)
            self._latest = raw.batches.histories, error
        return self._latest[1]

    def _over(self, dose: SmoothDose, voxels: Sequence[slice]) -> float:
        chosen = self._chosen[tuple(voxels)]
        floor = 0.0
        if self._above:
            peaks = (abs(means).max(initial=0, where=chosen[x]) for x, means in dose.means(voxels))
            floor = self._above * max(peaks)
        worst = total = count = 0.0
        for (x, means), (_, variances) in zip(
            dose.means(voxels), dose.variances(voxels), strict=True
        ):
            judged = chosen[x] & (abs(means) >= floor)
            if not (means := means[judged]).all():
                return math.inf
            squares = variances[judged] / means / means
            worst = max(worst, squares.max(initial=0))
            total += squares.sum()
            count += len(squares)
        return math.sqrt(total / count if self._average else worst)
