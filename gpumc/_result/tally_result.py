"""One tally's result, per source particle, per second or for a whole exposure."""

import functools
from typing import TYPE_CHECKING, Literal

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.types import VectorLike
from gpumc._formats.files import PathLike
from gpumc._model.axes import Axis, axes_of
from gpumc._model.flux_factors import score_unit
from gpumc._model.measures import bin_divisors
from gpumc._model.problem import Problem
from gpumc._model.tally import Tally, units_per_second
from gpumc._result.absolute import add_error_of_scale, particles_for
from gpumc._result.bins import Bins
from gpumc._result.record import Record
from gpumc._result.smooth_dose import SmoothDose
from gpumc._result.verdict import Verdict, reliable_below, verdict_on
from gpumc.statistics import Convergence, Estimate, HistoryAccumulator

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class TallyResult(Estimate):
    """One tally's mean and standard error in each of its bins.

    Index a `Result` to get one; it is not meant to be constructed directly. It is an
    `~gpumc.statistics.Estimate`.

    Attributes
    ----------
    mean, std_error : ndarray
        The values along `axes`, in `units`.
    name : str
        The tally's name in the problem.
    tally : Tally
        The tally's definition.
    axes : tuple of Axis
        The axes of the arrays. Each has a ``name``, a ``size``, and either ``edges`` in its
        ``units`` or ``labels``.
    units : str
        The unit of the score, such as "Gy".
    particles : float or None
        The number of source particles that the values are for, or None if they are per particle.

    Examples
    --------
    >>> cube = gpumc.Geometry((2, 2, 2), (-5, -5, -5), (5, 5, 5), gpumc.Material(1.0, "H2O"))
    >>> source = gpumc.Source((0, 0, 0), energy=60)
    >>> problem = gpumc.Problem(cube, source, gpumc.Tally("dose", "voxels"))
    >>> dose = gpumc.run(problem, histories=1000, seed=1)["dose"]
    >>> dose.mean.shape, dose.units, [axis.name for axis in dose.axes]
    ((2, 2, 2), 'Gy', ['x', 'y', 'z'])
    """

    def __init__(
        self,
        name: str,
        problem: Problem,
        record: Record,
        particles: float | None = None,
        *,
        is_rate: bool = False,
        compact: bool = False,
    ) -> None:
        self.name, self.particles = name, particles
        self.tally: Tally = problem.tallies[name]
        self.axes: tuple[Axis, ...] = axes_of(self.tally, problem.geometry)
        self.units = units_per_second(self.tally._units) if is_rate else self.tally._units
        self._is_rate = is_rate
        self._problem, self._record = problem, record
        raw = record.tallies[name]
        state = raw.histories or raw.batches
        samples = state.histories if raw.histories else raw.batches.batches
        if raw.smoothing:
            dose = SmoothDose(raw, problem.geometry)
            mean, error = map(self._shaped, dose.arrays(self._unit, compact=compact))
        else:
            factor = self._factor()
            mean, error = self._shaped(state.mean) * factor, np.sqrt(self._shaped(state.m2))
            error *= factor
            error *= (state.histories * (samples - 1)) ** -0.5 if samples > 1 else np.nan
        add_error_of_scale(mean, error, particles)
        super().__init__(
            0.0,
            0.0,
            degrees_of_freedom=samples - 1,
            seconds=sum(record.batch_seconds),
            reliable_below=reliable_below(self.tally),
        )
        self.mean, self.std_error = mean[()], error[()]  # An Estimate would widen them to doubles.

    @property
    def moments(self) -> HistoryAccumulator:
        """The variance, skewness and kurtosis of the scores of single histories.

        The tally must have ``statistics="history"``.
        """
        raw = self._record.tallies[self.name].histories
        if raw is None or self.tally.statistics != "history":
            raise InputError(f'tally {self.name!r} needs statistics = "history" for its moments')
        factor = self._factor()
        powers = zip((raw.mean, raw.m2, raw.m3, raw.m4, raw.largest), (1, 2, 3, 4, 1), strict=True)
        mean, m2, m3, m4, largest = (self._shaped(array) * factor**n for array, n in powers)
        return HistoryAccumulator(raw.histories, mean, m2, m3, m4, largest, raw.analog)

    @property
    def convergence(self) -> Convergence:
        """The convergence of the sum of all scores, before their division by volume or mass."""
        return self._verdict.convergence

    def scaled(
        self, particles: float | None = None, *, air_kerma: float | None = None
    ) -> "TallyResult":
        """Return the tally for a whole exposure.

        Give one of the two parameters, or neither if the problem has a CTDIvol. The errors then
        include that of its calibration. Any earlier scale is replaced.

        Parameters
        ----------
        particles : float, optional
            The number of source particles.
        air_kerma : float, optional
            The air kerma of the whole exposure in Gy, free in air, at the centre of a CT orbit or
            at the target of a field. The problem must have that one source only.

        Returns
        -------
        TallyResult
            The scaled tally. The original does not change.

        Examples
        --------
        >>> np.allclose(dose.scaled(1e12).mean / dose.mean, 1e12)
        True
        """
        count = particles_for(self._problem, particles, air_kerma)
        if count is None:
            raise InputError("give a number of particles or an air kerma")
        return TallyResult(self.name, self._problem, self._record, count)

    def per_second(self) -> "TallyResult":
        """Return the tally as a rate, for sources that have an activity or a rate.

        Any earlier scale is replaced.

        Returns
        -------
        TallyResult
            The tally in its units a second, such as Sv/s. Multiply by 3.6e9 for µSv/h. The original
            does not change.

        Examples
        --------
        >>> steady = problem.replace(sources=source.replace(rate=1e9))
        >>> gpumc.run(steady, histories=1000, seed=1)["dose"].per_second().units
        'Gy/s'
        """
        if (rate := self._problem._rate) is None:
            raise InputError("per_second needs sources with an activity or a rate; else use scaled")
        return TallyResult(self.name, self._problem, self._record, rate, is_rate=True)

    def plot(
        self,
        at: VectorLike | None = None,
        *,
        log: bool | None = None,
        isodose: VectorLike | None = None,
        normal: VectorLike | None = None,
        **bins: int | str,
    ) -> "Figure":
        """Draw maps, profiles, spectra or bars, whichever suit the tally's axes.

        Parameters
        ----------
        at : array_like of 3 floats, optional
            The point that slices and profiles pass through, in cm. The default is the middle of the
            region with the highest values.
        log : bool, optional
            Whether the scale is logarithmic. By default it is if the values fall steeply.
        isodose : array_like, optional
            The levels of lines over a map, in the units of the plot. By default dose rates, ambient
            dose and effective dose get round levels. An empty list draws none.
        normal : array_like of 3 floats, optional
            For a tally over voxels or a mesh, draw one slice through `at`, across this direction.
        **bins : int or str
            One bin of a further axis by index or label, as ``energy=3, scatter="unscattered"``.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. No window is opened.

        Examples
        --------
        >>> figure = dose.plot(at=(1, 1, 1), log=False)
        """
        from gpumc._views.plots.tally import plot_tally

        return plot_tally(self, at, log, bins, isodose, normal)

    def export(
        self,
        path: PathLike,
        quantity: Literal["mean", "std_error", "rel_error"] | None = None,
        **bins: int | str,
    ) -> None:
        """Write the tally in the format that the file's suffix names.

        Parameters
        ----------
        path : path
            A table (.csv), a VTK grid (.vti) or an image (.nii, .nii.gz, .mha, .nrrd). Images need
            the ``imaging`` extra, and have their lengths in mm.
        quantity : {"mean", "std_error", "rel_error"}, optional
            The one quantity that an image holds, "mean" by default. Other formats hold all three.
        **bins : int or str
            One bin of a further axis, as in `plot`.

        Examples
        --------
        >>> dose.export("dose.csv")
        >>> dose.export("error.nii.gz", "rel_error")
        """
        from gpumc._views.export.formats import export_tally

        export_tally(self, path, quantity, bins)

    def to_xarray(self) -> "Dataset":
        """Convert the tally to labelled arrays. This needs the ``xarray`` extra.

        Returns
        -------
        xarray.Dataset
            The variables ``mean``, ``std_error`` and ``rel_error`` with their units. The
            coordinates are the bins' centres or labels.

        Examples
        --------
        >>> dose.to_xarray()["mean"].dims
        ('x', 'y', 'z')
        """
        from gpumc._views.export.dataset import to_dataset

        return to_dataset(self)

    def __str__(self) -> str:
        from gpumc._views.summary.tally import summarise_tally

        return summarise_tally(self).text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from gpumc._views.summary.tally import summarise_tally

        return summarise_tally(self).html()

    @functools.cached_property
    def _verdict(self) -> Verdict:
        return verdict_on(self._problem, self._record, self.name)

    def _grade_indices(self, bins: slice | None = None) -> np.ndarray:
        """A small error earns the best grade only if the tally passes the checks of its tail."""
        is_suspect = np.broadcast_to(self._verdict.is_suspect, np.size(self.mean))
        is_suspect = self._shaped(is_suspect) if bins is None else is_suspect[bins]
        return np.maximum(super()._grade_indices(bins), is_suspect)

    @property
    def _bins(self) -> Bins:
        return Bins(self.axes, np.asarray(self.mean), np.asarray(self.std_error))

    @property
    def _full_units(self) -> str:
        return self.units if self.particles else f"{self.units} per source particle"

    @property
    def _unit(self) -> float:
        return score_unit(self.tally) * (self.particles or 1.0)

    def _shaped(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape([axis.size for axis in self.axes])

    def _factor(self) -> np.ndarray:
        """From raw sums to `units`. A bin with no mass or no volume holds zero."""
        sizes = bin_divisors(self.tally, self._problem.geometry)
        np.divide(self._unit, sizes, out=sizes, where=sizes > 0)
        return sizes.reshape(sizes.shape + (1,) * (len(self.axes) - sizes.ndim))


def on_one_scale(
    problem: Problem, record: Record, particles: float | None
) -> dict[str, TallyResult]:
    """All the tallies of a run, with no unscaled copy of any, which may be large.

    They are for pictures and images, so a smooth dose is in single precision where that holds it.
    """
    return {
        name: TallyResult(name, problem, record, particles, compact=True)
        for name in problem.tallies
    }
