"""Checks that an error can be believed, after the statistical checks of the MCNP manual."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.types import ArrayLike
from gpumc._base.xp import masked_arithmetic, to_host

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_BATCHES = 5
_TREND_POINTS = 200
_FALSE_ALARM = 1e-3  # of the trend check on Gaussian batches, on either side
_ROUNDING = 1e-6  # a relative spread this small is zero variance, whose shape means nothing


@dataclass(frozen=True, eq=False)
class Convergence:
    """The checks of convergence of one score, as `check_convergence` returns them.

    The four arrays follow the course of the run, at up to 200 points.

    Attributes
    ----------
    histories : ndarray
        The number of histories at each point.
    mean : ndarray
        The mean score per history up to each point.
    rel_error : ndarray
        The relative error of that mean.
    fom : ndarray
        The figure of merit, per second, or per history if no times were given.
    variance_of_variance : float
        The relative variance of the estimated variance.
    largest_share : float
        The largest batch's fraction of the sum of the totals' magnitudes.
    error_slope : float
        The slope of the relative error against the histories on logarithmic scales, over the last
        half of the run. It should be near -1/2.
    fom_ratio : float
        The last figure of merit divided by the one halfway. It should be near 1.
    problems : tuple of str
        A description of each check that failed.

    Examples
    --------
    >>> convergence = gpumc.statistics.check_convergence([1.0] * 99 + [1000.0])
    >>> convergence.passed, round(convergence.largest_share, 2)
    (False, 0.91)
    """

    histories: np.ndarray
    mean: np.ndarray
    rel_error: np.ndarray
    fom: np.ndarray
    variance_of_variance: float
    largest_share: float
    error_slope: float
    fom_ratio: float
    problems: tuple[str, ...]
    # Those of `problems` that point to a heavy tail, rather than to too small a sample.
    _tail_problems: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def passed(self) -> bool:
        """Whether every check passed, which cannot prove that all important paths were sampled."""
        return not self.problems

    def __str__(self) -> str:
        verdict = "converged" if self.passed else "not converged: " + "; ".join(self.problems)
        return (
            f"{verdict}\nrelative error {self.rel_error[-1]:.2g}, slope {self.error_slope:.2f}, "
            f"variance of the variance {self.variance_of_variance:.2g}, "
            f"largest share {self.largest_share:.2g}, figure of merit ratio {self.fom_ratio:.2f}"
        )

    def plot(self) -> "Figure":
        """Draw the mean, the relative error and the figure of merit against the histories.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. No window is opened.

        Examples
        --------
        >>> figure = convergence.plot()
        """
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 3.4), layout="constrained")
        mean, error, merit = figure.subplots(1, 3, sharex=True)
        with masked_arithmetic():
            spread = abs(self.mean) * self.rel_error
            ideal = self.rel_error[-1] * np.sqrt(self.histories[-1] / self.histories)
        mean.fill_between(self.histories, self.mean - spread, self.mean + spread, alpha=0.25)
        mean.plot(self.histories, self.mean)
        mean.set(xlabel="histories", ylabel="mean ± standard error")
        mean.ticklabel_format(axis="x", scilimits=(0, 4))
        error.plot(self.histories, self.rel_error)
        error.plot(self.histories, ideal, "k--", linewidth=1, label="1/√n")
        error.set(xlabel="histories", ylabel="relative error")
        if 0 < self.rel_error[-1] < np.inf:
            error.set_yscale("log")
            merit.set_yscale("log")
        error.legend()
        merit.plot(self.histories, self.fom)
        merit.set(xlabel="histories", ylabel="figure of merit")
        figure.suptitle("converged" if self.passed else "not converged")
        return figure


def check_convergence(
    totals: ArrayLike,
    histories: ArrayLike = 1,
    seconds: ArrayLike | None = None,
    *,
    reliable_below: float = 0.1,
) -> Convergence:
    """Check whether the error of one score can be believed.

    Parameters
    ----------
    totals : array_like
        The score's total in each batch, in the order in which the batches were run.
    histories : int or array_like, default 1
        The number of histories in each batch, or one number for all. With the default, `totals` are
        the scores of single histories, which makes the checks far sharper.
    seconds : float or array_like, optional
        The time of each batch in seconds, or one time for all. Without it, the figure of merit is
        per history.
    reliable_below : float, default 0.1
        The relative error from which the check fails.

    Returns
    -------
    Convergence
        The verdict, and the statistics behind it.

    Examples
    --------
    >>> from gpumc.statistics import check_convergence
    >>> scores = gpumc.sampling.Exponential().sample(10_000, seed=1)
    >>> check_convergence(scores).passed
    True
    """
    totals = to_host(totals).astype(float)
    if totals.ndim != 1 or len(totals) < 2 or not np.isfinite(totals).all():
        raise InputError("totals must be a 1-D array of at least two finite numbers")
    sizes = _per_batch(histories, "histories", len(totals))
    costs = sizes if seconds is None else _per_batch(seconds, "seconds", len(totals))
    count, run = len(totals), np.cumsum(sizes)
    # Sums are taken about the final mean, so that a large offset does not cancel.
    final_mean = totals.sum() / run[-1]
    deviation = totals / sizes - final_mean
    squares = sizes * deviation**2
    drift = np.cumsum(sizes * deviation) / run
    m2 = np.maximum(np.cumsum(squares) - run * drift**2, 0)
    mean = np.cumsum(totals) / run
    halfway = max(count // 2 - 1, 1)
    first = max(count // _TREND_POINTS, 1)
    shown = np.unique(np.linspace(first, count - 1, _TREND_POINTS).round().astype(int))
    with masked_arithmetic():
        rel_error = np.where(mean == 0, np.inf, np.sqrt(m2 / (run * np.arange(count))) / abs(mean))
        fom = 1 / (rel_error**2 * np.cumsum(costs))
        variance_of_variance = ((squares / squares.sum()) ** 2).sum() - 1 / count
        fractions = abs(totals) / abs(totals).sum()
        late = shown[shown >= halfway]
        log_run = np.log(run[late]) - np.log(run[late]).mean()
        slope = (log_run * np.log(rel_error[late])).sum() / (log_run**2).sum()
        # Judged per history: the clock also varies for reasons that are not statistical.
        growth = (rel_error[-1] / rel_error[halfway]) ** 2 * run[-1] / run[halfway]
        fom_ratio = fom[-1] / fom[halfway]

    problems, tail = [], []
    if count < _FEWEST_BATCHES:
        problems.append(f"{count} batches are too few to judge")
    if not totals.any():
        problems.append("nothing scored")
    elif rel_error[-1] * np.sqrt(run[-1]) > _ROUNDING:
        if rel_error[-1] >= reliable_below:
            problems.append(f"the relative error is {rel_error[-1]:.0%}")
        # The usual limit is 0.1, but Gaussian batches alone give about 2 / count.
        if variance_of_variance > 0.1 + 4 / count:
            tail.append(f"the variance of the variance is {variance_of_variance:.2f}")
        if (fractions - sizes / run[-1]).max() > 0.1:
            tail.append(f"one batch or history holds {fractions.max():.0%} of the score")
        if count >= _FEWEST_BATCHES and not _is_steady(growth, halfway + 1, count):
            tail.append("the error does not fall as 1/√n, so the figure of merit is unsteady")
    return Convergence(
        run[shown],
        mean[shown],
        rel_error[shown],
        fom[shown],
        float(variance_of_variance),
        float(fractions.max()),
        float(slope),
        float(fom_ratio),
        (*problems, *tail),
        _tail_problems=tuple(tail),
    )


def _per_batch(values: ArrayLike, name: str, count: int) -> np.ndarray:
    array = np.asarray(values, float)
    if array.shape not in ((), (count,)) or not (np.isfinite(array) & (array > 0)).all():
        raise InputError(f"{name} must be one positive number, or one for each of {count} batches")
    return np.broadcast_to(array, count)


def _is_steady(growth: float, early: int, count: int) -> bool:
    """Whether the variance over `count` batches may be `growth` times that of the first `early`.

    A factor of two always passes. Beyond it chance decides: for Gaussian batches, the early
    share of the sum of squares has a beta distribution.
    """
    if 0.5 <= growth <= 2:  # Most runs end here, and are spared 20 MB of SciPy.
        return True
    from scipy.special import betaincinv

    fractions = betaincinv((early - 1) / 2, (count - early) / 2, [1 - _FALSE_ALARM, _FALSE_ALARM])
    least, most = (early - 1) / (count - 1) / fractions
    return bool(least <= growth <= most)
