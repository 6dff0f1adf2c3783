"""What `project` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpumc._base.arguments import whole_number
from gpumc._base.errors import InputError
from gpumc._imaging.projection.record import Record
from gpumc._imaging.projection.study import SCATTER_PARTS
from gpumc._result.tally_result import TallyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Projections:
    """The views that `project` has made.

    Each stack is float32 and indexed [u, v, view], with one more axis for the bins of a detector
    that has several thresholds. If there is an output folder, a stack is read from it on first use.

    Attributes
    ----------
    angles : ndarray
        The angle of each view, in degrees.
    units : str
        The units of the signals.
    photons : ndarray or None
        The photons that the tube emits in each view, if an exposure was given.
    dose : dict of str to TallyResult
        The patient's dose from all views together, under the names that `ct_exposure` gives. It is
        empty if no dose was simulated.
    seed : int
        The seed of the scatter, the noise and the dose.
    warnings : tuple of str
        What the run warned of.

    Examples
    --------
    >>> views = gpumc.project(phantom=True, angles=[0, 90], pixels=(16, 12), pixel_size=2.5,
    ...                       rays=1, histories=2000)
    >>> views.primary.shape, views.units
    ((16, 12, 2), 'keV/cm² per photon')
    """

    angles: np.ndarray
    units: str
    photons: np.ndarray | None
    dose: dict[str, TallyResult]
    seed: int
    warnings: tuple[str, ...]
    _record: Record = field(kw_only=True)

    @cached_property
    def primary(self) -> np.ndarray:
        """The signal of the photons that have not collided."""
        return self._stack("primary")

    @cached_property
    def scatter(self) -> np.ndarray:
        """The signal of all other photons."""
        return self._stack("scatter")

    @cached_property
    def scatter_rel_error(self) -> np.ndarray:
        """The standard error of `scatter` over its value."""
        return self._stack("scatter_rel_error")

    @cached_property
    def scatter_parts(self) -> dict[str, np.ndarray]:
        """The scatter after one "compton" or one "rayleigh" collision, and the "multiple" rest."""
        return {name.removeprefix("scatter_"): self._stack(name) for name in SCATTER_PARTS}

    @cached_property
    def flat(self) -> np.ndarray:
        """The unscattered signal with no patient."""
        return self._stack("flat")

    @cached_property
    def noisy(self) -> np.ndarray:
        """The sum of primary and scatter, with quantum noise."""
        return self._stack("noisy")

    @cached_property
    def attenuation(self) -> np.ndarray:
        """The line integrals ln(flat / signal), of a signal with its scatter and its noise."""
        return self._stack("attenuation")

    def plot(self, view: int = 0) -> "Figure":
        """Draw one view: the radiograph, its scatter-to-primary ratio and its profiles.

        Parameters
        ----------
        view : int, default 0
            The index of the view.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. No window is opened.

        Examples
        --------
        >>> figure = views.plot(1)
        """
        from gpumc._imaging.projection.pictures import view_panels
        from gpumc._views.plots.figure import stack

        if whole_number(view, "view") >= len(self.angles):
            raise InputError(f"there is no view {view}: the last is {len(self.angles) - 1}")
        return stack(view_panels(self._record, int(view)))

    def __repr__(self) -> str:
        return f"<Projections: {len(self.angles)} views in {self.units}>"

    def __str__(self) -> str:
        from gpumc._imaging.projection.report import summarise

        return summarise(self._record).text()

    def _stack(self, name: str) -> np.ndarray:
        if name not in self._record.study.stack_names:
            remedies = {"noisy": "noise=True"} | dict.fromkeys(SCATTER_PARTS, 'scatter="split"')
            remedy = remedies.get(name, 'scatter="total"')
            raise InputError(f"these projections have no {name}: that needs {remedy}")
        return self._record.store.read(name)
