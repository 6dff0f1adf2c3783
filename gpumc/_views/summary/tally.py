"""A tally in words and tables."""

import numpy as np

from gpumc._model.flux_factors import coefficient_column
from gpumc._model.tally import PROTECTION_SCORES, Tally
from gpumc._physics.dose_coefficients import tabulated_range
from gpumc._result.bins import describe_bin
from gpumc._result.quality import quality_of
from gpumc._result.tally_result import TallyResult
from gpumc._views.summary.blocks import Summary, Table
from gpumc._views.summary.problem import describe_axes
from gpumc._views.summary.smoothing import describe_smoothing
from gpumc._views.summary.wording import percent, shown_as
from gpumc.statistics import Estimate

_MOST_ROWS, _MOST_NAMED_ROWS = 12, 40
# The bins of these scores can be summed, since they are not divided by volume or mass.
ADDITIVE_SCORES = (
    "energy",
    "absorption",
    "fission",
    "nu_fission",
    "current",
    "energy_current",
    "pulse_height",
)


def summarise_tally(tally: TallyResult) -> Summary:
    shown = shown_as(tally)
    where = describe_axes(tally.tally, tally._problem.geometry)
    heading = f"{tally.name}: {shown.quantity} {where}, in {shown.units}"
    if not tally.mean.any():
        return Summary(heading, ["nothing scored"])
    parts: list[str | Table] = [
        bin_table(tally) if is_listed(tally) else Table(overview_rows(tally))
    ]
    if not (convergence := tally.convergence).passed:
        parts.append("not converged: " + "; ".join(convergence.problems))
    if smoothing := describe_smoothing(tally):
        parts.append(smoothing)
    return Summary(heading, [*parts, *coefficient_notes(tally.tally)])


def coefficient_notes(tally: Tally) -> list[str]:
    """Where a dose's coefficients come from, and where their table ends."""
    if tally.score not in PROTECTION_SCORES:
        return []
    lowest, highest = tabulated_range(coefficient_column(tally))
    origin = "H*(10) by ICRP 74" if tally.score == "ambient_dose" else "E by ICRP 116"
    return [f"{origin}, extrapolated outside {lowest:g} to {highest:g} keV"]


def is_listed(tally: TallyResult) -> bool:
    """Whether the bins are few enough for a row each."""
    has_names = all(axis.labels or axis.size == 1 for axis in tally.axes)
    return np.size(tally.mean) <= (_MOST_NAMED_ROWS if has_names else _MOST_ROWS)


def bin_table(tally: TallyResult) -> Table:
    shown, mean, error = shown_as(tally), np.asarray(tally.mean), np.asarray(tally.std_error)
    rel_error, grades = np.asarray(tally.rel_error), np.asarray(tally.grade)
    varying = [axis.name for axis in tally.axes if axis.size > 1 or axis.labels]
    rows = [
        [
            *_place(tally, index, varying),
            str(grades[index]),
            shown.value(mean.item(index), error.item(index)),
            percent(rel_error.item(index)),
        ]
        for index in np.ndindex(mean.shape)
    ]
    return Table(rows, [*varying, "grade", "mean ± standard error", "error"], len(varying) + 1)


def overview_rows(tally: TallyResult) -> list[tuple[str, str]]:
    shown, mean = shown_as(tally), np.asarray(tally.mean)
    rows = []
    if mean.any():
        ends = {"highest bin": mean.argmax()}
        if mean.min() < 0:
            ends["lowest bin"] = mean.argmin()
        for title, flat_index in ends.items():
            index = tuple(map(int, np.unravel_index(flat_index, mean.shape)))
            place = ", ".join(_place(tally, index, [axis.name for axis in tally.axes]))
            value = shown.value(mean[index], np.asarray(tally.std_error)[index])
            rows.append((title, f"{value} at {place}"))
    if total := total_of(tally):
        rows.append(("sum of all bins", shown.value(total.mean, total.std_error)))
    return [*rows, ("bins", quality_of(tally).census())]


def total_of(tally: TallyResult) -> Estimate | None:
    """The sum of all bins. Its error comes from the batches' totals, since bins are correlated."""
    convergence = tally.convergence
    if tally.tally.score not in ADDITIVE_SCORES or not convergence.mean[-1]:
        return None
    total = convergence.mean[-1] * (tally.particles or 1.0)
    return Estimate(total, abs(total) * convergence.rel_error[-1])


def _place(tally: TallyResult, index: tuple[int, ...], names: list[str]) -> list[str]:
    pairs = zip(tally.axes, index, strict=True)
    return [describe_bin(axis, place) for axis, place in pairs if axis.name in names]
