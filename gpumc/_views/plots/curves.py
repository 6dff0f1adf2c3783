"""Profiles, spectra and bars. A band is one standard error to each side."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from gpumc._model.axes import Axis
from gpumc._result.bins import Bins, centres_of, describe_bin, edges_of
from gpumc._views.plots.figure import Panel, legend_below, literal, plain_numbers, tidy
from gpumc._views.plots.scales import is_steep
from gpumc._views.plots.subject import Subject, strongest

_MOST_CURVES = 8
_MOST_BARS = 40
_FEW_BINS = 8  # Up to this many groups read better as bars than as a spectrum.
_MOST_BORDERS = 30
_ONE_ERROR = "± one standard error"


def profile_panels(subject: Subject) -> list[Panel]:
    """Profiles along each spatial axis, through the subject's focus."""
    lines = []
    for axis in subject.bins.space:
        if axis.labels is None and axis.size > 1:
            cut = {name: index for name, index in subject.focus.items() if name != axis.name}
            lines.append((subject.bins.unannotated().pick(cut), cut))
    if not lines:
        return []

    def draw(figure: FigureBase) -> None:
        row = figure.subplots(1, len(lines), squeeze=False, sharey=True)[0]
        # All axes in the row show the same curves, so that one legend serves them.
        chosen = strongest(lines[0][0], _MOST_CURVES)
        drawn = []
        for axes, (line, cut) in zip(row, lines, strict=True):
            drawn.append(_draw_curves(axes, subject, line, chosen, subject.is_air(cut)))
            if len(lines) > 1:
                axes.set_title(", ".join(line.notes), fontsize="medium", loc="right")
            elif len(subject.bins.space) == 3:
                _mark_borders(axes, subject, "xyz".index(line.axes[0].name))
            if subject.geometry.solids and len(subject.bins.space) == 3:
                _mark_solids(axes, subject, "xyz".index(line.axes[0].name))
        _scale_values(row[0], "y", np.concatenate(drawn), subject.log)
        _finish(figure, row[0], subject)

    title = _title("Profiles" if len(lines) > 1 else "Profile", subject.bins, lines[0][0])
    return [Panel(title + "; air left out" * subject.hides_air, 3.4, draw)]


def further_panels(subject: Subject) -> list[Panel]:
    """Curves along energy and time, or else bars. The spatial axes are combined first."""
    in_cm = [axis for axis in subject.bins.space if axis.labels is None]
    extended = [axis for axis in in_cm if axis.size > 1]
    bins = subject.bins.pick({axis.name: 0 for axis in in_cm if axis.size == 1})
    # Shells differ in volume, so a plain mean over them would mislead: each keeps its own curve.
    has_spectrum = any(axis.size > 1 and axis.name != "scatter" for axis in bins.further)
    kept = ["radius"] if has_spectrum and not subject.adds_up else []
    if "radius" in bins.names and not (kept or subject.adds_up):
        return []
    merged = [axis for axis in extended if axis.name not in kept]
    bins = replace(bins, notes=subject.bins.notes).combine(merged, average=not subject.adds_up)
    few = bins.mean.size <= _FEW_BINS
    along = [
        axis
        for axis in bins.further
        if axis.size > 1 and axis.name != "scatter" and not (few and axis.name == "group")
    ]
    panels = []
    for axis in along:
        line = _leading(bins.combine(other for other in along if other is not axis), axis)
        name = "Over time" if axis.name == "time" else "Spectrum"
        panels.append(Panel(_title(name, line, line), 3.4, partial(_draw_one, subject, line)))
    if not along and (bins.mean.size > 1 or not extended):
        panels.append(_bar_panel(subject, bins))
    return panels


def _leading(bins: Bins, axis: Axis) -> Bins:
    position = bins.names.index(axis.name)
    error = None if bins.std_error is None else np.moveaxis(bins.std_error, position, 0)
    others = (other for other in bins.axes if other is not axis)
    return Bins((axis, *others), np.moveaxis(bins.mean, position, 0), error, bins.notes)


def _title(name: str, noted: Bins, line: Bins) -> str:
    count = line.mean.size // line.axes[0].size
    parts = [name if line.std_error is None else f"{name} {_ONE_ERROR}", *noted.notes]
    if count > _MOST_CURVES:
        parts.append(f"the {_MOST_CURVES} largest of {count:,} curves")
    return "; ".join(parts)


def _draw_one(subject: Subject, line: Bins, figure: FigureBase) -> None:
    axes = figure.subplots()
    values = _draw_curves(axes, subject, line, strongest(line, _MOST_CURVES))
    _scale_values(axes, "y", values, subject.log)
    _finish(figure, axes, subject, per_bin=line.axes[0].labels is None)


def _finish(figure: FigureBase, first: Axes, subject: Subject, per_bin: bool = False) -> None:
    first.set_ylabel(subject.label.replace("\n", " in each bin\n") if per_bin else subject.label)
    if handles := first.get_legend_handles_labels()[0]:
        legend_below(figure, handles)


def _draw_curves(
    axes: Axes,
    subject: Subject,
    line: Bins,
    chosen: list[tuple[int, ...]],
    hidden: np.ndarray | bool = False,
) -> np.ndarray:
    """Draw a curve along the first axis of `line` for each chosen bin, and return the values."""
    along, *others = line.axes
    edges, factor = edges_of(along), subject.shown.factor
    places = np.repeat(edges, 2)[1:-1]

    def steps(values: np.ndarray) -> np.ndarray:
        return np.repeat(np.where(hidden, np.nan, values * factor), 2)

    drawn = []
    for index in chosen:
        column: tuple[slice | int, ...] = (slice(None), *index)
        drawn.append(mean := steps(line.mean[column]))
        name = ", ".join(literal(describe_bin(*pair)) for pair in zip(others, index, strict=True))
        (curve,) = axes.plot(places, mean, linewidth=1.1, label=name or None)
        if line.std_error is not None:
            error = steps(line.std_error[column])
            band: dict[str, Any] = {"color": curve.get_color(), "alpha": 0.25, "linewidth": 0}
            axes.fill_between(places, mean - error, mean + error, **band)
    if len(chosen) > 1 and all(other in line.further for other in others):
        drawn.append(steps(line.combine(others).mean))
        axes.plot(places, drawn[-1], color="0.2", linewidth=1.1, label="sum (no band)")
    _scale_places(axes, along)
    tidy(axes)
    values = np.concatenate(drawn)
    return values[~np.isnan(values)]


def _scale_values(axes: Axes, side: str, values: np.ndarray, log: bool | None) -> None:
    sizes = abs(values[values != 0])
    set_scale = axes.set_yscale if side == "y" else axes.set_xscale
    set_limits = axes.set_ylim if side == "y" else axes.set_xlim
    if not (sizes.size and (is_steep(values) if log is None else log)):
        (axes.yaxis if side == "y" else axes.xaxis).set_major_formatter(plain_numbers())
        if sizes.size and values.min() >= 0:
            row = axes.get_shared_y_axes().get_siblings(axes)
            set_limits(0, 1.08 * max(each.dataLim.max["xy".index(side)] for each in row))
    elif values.min() < 0:
        set_scale("symlog", linthresh=np.percentile(sizes, 10))
    else:
        set_scale("log")
        set_limits(sizes.min() / 2, sizes.max() * 2)


def _scale_places(axes: Axes, along: Axis) -> None:
    edges = edges_of(along)
    widths = np.diff(edges)
    name = "along the axis, from its start" if along.name == "slice" else along.name
    axes.set_xlabel(f"{name} ({along.units})" if along.units else name)
    if along.labels is not None:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif edges[0] > 0 and edges[-1] > 30 * edges[0] and widths[-1] > 10 * widths[0]:
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_formatter(plain_numbers())
    axes.set_xlim(edges[0], edges[-1])


def _mark_borders(axes: Axes, subject: Subject, axis: int) -> None:
    """Mark the borders between the materials of a slab."""
    geometry = subject.geometry
    if geometry.material_indices.size == geometry.shape[axis]:
        borders = np.flatnonzero(np.diff(geometry.material_indices.ravel())) + 1
        for border in borders if len(borders) <= _MOST_BORDERS else ():
            place = geometry.lower[axis] + border * geometry.voxel_size[axis]
            axes.axvline(place, color="0.5", linewidth=0.8, linestyle=":")


def _mark_solids(axes: Axes, subject: Subject, axis: int) -> None:
    """Mark where the line of a profile enters or leaves a solid."""
    space = subject.bins.space
    start = np.array([[centres_of(each)[subject.focus[each.name]]] for each in space])
    start[axis], end = edges_of(space[axis])[[0, -1]]
    assembly = subject.geometry._overlay.assembly
    found = assembly.trace(start, np.eye(3)[:, [axis]], end - start[axis])
    order = np.argsort(found.start)
    order = order[found.stop[order] > found.start[order]]
    borders = start[axis] + found.start[order][1:][np.diff(found.solid[order]) != 0]
    for place in borders if len(borders) <= _MOST_BORDERS else ():
        axes.axvline(place, color="0.5", linewidth=0.8, linestyle=":")


def _bar_panel(subject: Subject, bins: Bins) -> Panel:
    mean = np.ravel(bins.mean) * subject.shown.factor
    rows = np.sort(np.argsort(-abs(mean), kind="stable")[:_MOST_BARS])
    error = None if bins.std_error is None else np.ravel(bins.std_error) * subject.shown.factor
    places = (np.unravel_index(row, bins.mean.shape) for row in rows)
    names = [
        ", ".join(literal(describe_bin(a, int(i))) for a, i in zip(bins.axes, place, strict=True))
        for place in places
    ]

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        spread = None if error is None else error[rows]
        axes.barh(range(len(rows)), mean[rows], 0.65, xerr=spread, color="#6f9fc8")
        axes.set_yticks(range(len(rows)), [name or "all" for name in names])
        axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=subject.label.replace("\n", " "))
        log = is_steep(mean[rows], base_percentile=0) if subject.log is None else subject.log
        _scale_values(axes, "x", mean[rows], log)
        tidy(axes)

    parts = [subject.shown.heading + f" {_ONE_ERROR}" * (error is not None)]
    if len(rows) < mean.size:
        parts.append(f"the {len(rows)} largest of {mean.size:,} bins")
    return Panel("; ".join([*parts, *bins.notes]), 0.8 + 0.23 * len(rows), draw)
