"""A finished study, as its summary, its pictures and its report see it."""

from dataclasses import dataclass

import numpy as np

from gpumc._imaging.projection.scatter import Scatter
from gpumc._imaging.projection.stores import Store
from gpumc._imaging.projection.study import Study
from gpumc._result.tally_result import TallyResult


@dataclass(frozen=True, eq=False)
class Record:
    study: Study
    store: Store
    scatters: dict[int, Scatter]  # by simulated view
    dose: dict[str, TallyResult]
    warnings: tuple[str, ...]
    devices: str
    seconds: float
    is_resumed: bool

    @property
    def units(self) -> str:
        quantity = "counts" if self.study.detector.thresholds else "keV"
        return f"{quantity}/cm²" + " per photon" * (self.study.exposure is None)

    def image(self, name: str, view: int) -> np.ndarray:
        """A signal [u, v], summed over a counter's bins."""
        return np.atleast_3d(self.store.read(name, view)).sum(axis=2, dtype=float)

    def scatter_errors(self, view: int) -> np.ndarray:
        """The standard error [u, v] of that sum, whose bins are taken to be independent."""
        errors = self.store.read("scatter", view) * self.store.read("scatter_rel_error", view)
        return np.linalg.norm(np.atleast_3d(errors).astype(float), axis=2)
