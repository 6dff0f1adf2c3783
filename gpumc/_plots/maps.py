"""Pictures of a tally: slices through a volume, or the image on a plane."""

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from gpumc._plots import planes
from gpumc._plots.figure import WIDTH, Panel
from gpumc._plots.planes import View
from gpumc._plots.scales import ColourScale, add_colour_bar, error_scale, is_steep, value_scale
from gpumc._plots.subject import Subject
from gpumc._result.bins import Bins, centres_of, edges_of
from gpumc.statistics import Estimate

_WASH = 0.7  # the opacity of colours over anatomy
_ERROR_LABEL = "relative standard error (%)"
_SERIES_SLICES = 6
_PLANE_VIEW = View(0, 1, 2)


class _Picture(NamedTuple):
    view: View
    cut: dict[str, int]  # empty for a plane
    values: np.ma.MaskedArray  # [right, up]


def map_panels(subject: Subject) -> list[Panel]:
    """The values and then their errors; none if space has under two dimensions."""
    cuts = _cuts(subject)
    if not cuts:
        return []
    summed = [
        (bins := subject.bins.pick(cut).unannotated()).combine(bins.further) for _, cut in cuts
    ]
    values = [
        _picture(subject, view, cut, bins.mean * subject.shown.factor)
        for (view, cut), bins in zip(cuts, summed, strict=True)
    ]
    single = subject.bins.pick(_strongest_further(subject.bins))
    errors = [_picture(subject, view, cut, _percent_error(single.pick(cut))) for view, cut in cuts]
    notes = [*subject.bins.notes, *summed[0].notes, *["air left out"] * subject.hides_air]
    if not cuts[0][1]:
        notes.append("seen from behind the plane")
    return [
        _panel(subject, values, _scale_of(subject, values), subject.label, notes),
        _panel(subject, errors, error_scale(_pooled(errors)), _ERROR_LABEL, list(single.notes)),
    ]


def series_panel(subject: Subject) -> Panel:
    """Slices square to z at equal steps, on one scale, of a volume with no further axes."""
    view, count = planes.views_of(subject.geometry)[0], subject.bins.axes[2].size
    indices = np.unique(((np.arange(_SERIES_SLICES) + 0.5) * count / _SERIES_SLICES).astype(int))
    pictures = [
        _picture(subject, view, {"z": z}, subject.bins.mean[:, :, z] * subject.shown.factor)
        for z in indices.tolist()
    ]
    scale = _scale_of(subject, pictures)

    def draw(figure: FigureBase) -> None:
        grid = list(np.ravel(figure.subplots(2, _SERIES_SLICES // 2)))
        for axes in grid:
            axes.set_visible(False)
        for axes, picture in zip(grid, pictures, strict=False):
            _draw_picture(axes, subject, picture, scale)
            axes.set(visible=True, xticks=[], yticks=[], xlabel="", ylabel="")
        _add_bar(figure, grid[len(pictures) - 1], subject, scale, subject.label)

    height = min((WIDTH - 1.6) / 3 / _shape_of(subject, view), 3.5)
    return Panel("Slices along z", 2 * (height + 0.35), draw)


def _cuts(subject: Subject) -> list[tuple[View, dict[str, int]]]:
    space = subject.bins.space
    if sum(axis.size > 1 for axis in space) < 2:
        return []
    if len(space) == 2:
        return [(_PLANE_VIEW, {})]
    return [
        (view, {"xyz"[view.normal]: subject.focus["xyz"[view.normal]]})
        for view in planes.views_of(subject.geometry)
        if space[view.right].size > 1 and space[view.up].size > 1
    ]


def _strongest_further(bins: Bins) -> dict[str, int]:
    """A sum of bins has no known error, so the error shown is that of its largest term."""
    if not bins.further:
        return {}
    sizes = abs(bins.mean.sum(axis=tuple(range(len(bins.space)))))
    place = np.unravel_index(sizes.argmax(), sizes.shape)
    return {axis.name: int(index) for axis, index in zip(bins.further, place, strict=True)}


def _percent_error(bins: Bins) -> np.ndarray:
    return 100 * Estimate(bins.mean, bins.std_error).rel_error


def _picture(subject: Subject, view: View, cut: dict[str, int], values: np.ndarray) -> _Picture:
    hidden = subject.is_air(cut) | ~np.isfinite(values)
    return _Picture(view, cut, np.ma.masked_array(np.where(hidden, 0, values), hidden))


def _pooled(pictures: list[_Picture]) -> np.ndarray:
    return np.concatenate([picture.values.compressed() for picture in pictures])


def _scale_of(subject: Subject, pictures: list[_Picture]) -> ColourScale:
    values = _pooled(pictures)
    log = is_steep(values) if subject.log is None else subject.log
    return value_scale(values, log, "turbo" if _is_over_anatomy(subject) else "inferno")


def _is_over_anatomy(subject: Subject) -> bool:
    return subject.geometry.frame is not None and len(subject.bins.space) == 3


def _corners(subject: Subject) -> np.ndarray:
    return np.transpose([edges_of(axis)[[0, -1]] for axis in subject.bins.space])


def _shape_of(subject: Subject, view: View) -> float:
    return planes.shape_of_box(*np.ptp(view.project(_corners(subject)), axis=0))


def _panel(
    subject: Subject, pictures: list[_Picture], scale: ColourScale, label: str, notes: list[str]
) -> Panel:
    shapes = [_shape_of(subject, picture.view) for picture in pictures]
    height = min((WIDTH - 1.4 - 0.7 * len(pictures)) / sum(shapes), 3.4)
    name = "relative error" if label == _ERROR_LABEL else subject.shown.quantity
    title = "; ".join([name.capitalize(), *notes])
    draw = partial(_draw_row, subject=subject, pictures=pictures, scale=scale, label=label)
    return Panel(title, max(height, 1.8) + 0.95, draw)


def _draw_row(
    figure: FigureBase, subject: Subject, pictures: list[_Picture], scale: ColourScale, label: str
) -> None:
    shapes = [_shape_of(subject, picture.view) for picture in pictures]
    row = figure.subplots(1, len(pictures), squeeze=False, width_ratios=shapes)[0]
    for axes, picture in zip(row, pictures, strict=True):
        _draw_picture(axes, subject, picture, scale)
    _add_bar(figure, row[-1], subject, scale, label)


def _add_bar(
    figure: FigureBase, beside: Axes, subject: Subject, scale: ColourScale, label: str
) -> None:
    bar = add_colour_bar(figure, beside, scale, label)
    if _is_over_anatomy(subject):  # so that the bar has the colours of soft tissue in the picture
        bar.ax.set_facecolor(str(planes.SOFT_TISSUE_GREY))
        bar.set_alpha(_WASH)
        bar.update_normal(bar.mappable)


def _draw_picture(axes: Axes, subject: Subject, picture: _Picture, scale: ColourScale) -> None:
    view, space, geometry = picture.view, subject.bins.space, subject.geometry
    lower, upper = corners = _corners(subject)
    axes.set_facecolor("0.85")
    show = partial(
        planes.show_image,
        axes,
        picture.values,
        view.project(corners),
        cmap=scale.colours,
        norm=scale.norm,
    )
    if not picture.cut:
        show()
        axes.set(xlabel="across (cm)", ylabel="up (cm)")
        axes.set_aspect("equal" if planes.is_to_scale(*(upper - lower)) else "auto")
        return
    place = centres_of(space[view.normal])[picture.cut["xyz"[view.normal]]]
    if _is_over_anatomy(subject):
        planes.draw_anatomy(axes, geometry, view, place)
        show(alpha=_WASH)
    else:
        show()
        planes.draw_outlines(axes, geometry, view, place, "0.7")
    planes.frame_view(axes, view, lower, upper, place)
