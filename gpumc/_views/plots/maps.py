"""Pictures of a tally: slices through a volume, or the image on a plane."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import FigureBase

from gpumc._model.base import frame_about
from gpumc._model.shells import CylindricalShells
from gpumc._model.tally import Plane
from gpumc._result.bins import Bins, centres_of, edges_of
from gpumc._views.plots import planes
from gpumc._views.plots.figure import WIDTH, Panel
from gpumc._views.plots.isodose import NOISIEST, draw_isodose, round_levels, without_noise
from gpumc._views.plots.planes import View
from gpumc._views.plots.scales import (
    ColourScale,
    add_colour_bar,
    error_scale,
    is_steep,
    value_scale,
)
from gpumc._views.plots.slices import Slice
from gpumc._views.plots.solids.drawing import draw_borders, uncovered
from gpumc._views.plots.subject import Subject
from gpumc._views.summary.wording import Shown
from gpumc.statistics import Estimate

_WASH = 0.7  # the opacity of colours over anatomy
ERROR = Shown("relative standard error", "%", 100.0)
_DENSITY = Shown("density", "g/cm³", 1.0)
_SERIES_SLICES = 6
_PLANE_VIEW = View(0, 1, 2)


class _Picture(NamedTuple):
    view: View
    cut: dict[str, int]  # empty for a plane or cylindrical shells
    values: np.ma.MaskedArray  # [right, up]
    name: str = ""
    trusted: np.ma.MaskedArray | None = None  # the values that isodose lines may follow


class _Key(NamedTuple):
    """What the colours of some pictures mean."""

    scale: ColourScale
    shown: Shown
    opacity: float = 1.0  # over anatomy
    isodose: Sequence[float] = ()


def map_panels(subject: Subject) -> list[Panel]:
    """Maps of the values, of an image's parts by scatter class, and of the errors.

    A tally over a line of cells, or over a list, has no maps.
    """
    cuts = _cuts(subject)
    if not cuts:
        return []
    values, notes = _values(subject)
    if subject.smooth:
        notes.append(f"fluence smoothed over {subject.smooth:g} cm")
    notes += ["air left out"] * subject.hides_air
    if isinstance(subject.over, Plane):
        notes.append("seen from behind the plane")
    largest = subject.bins.unannotated().pick(strongest_further(subject.bins))
    errors = [_picture(subject, view, cut, percent_error(largest.pick(cut))) for view, cut in cuts]
    values = [
        picture._replace(trusted=without_noise(picture.values, error.values))
        for picture, error in zip(values, errors, strict=True)
    ]
    levels = round_levels(_pooled(values)) if subject.isodose is None else subject.isodose
    notes += [f"lines where errors are below {NOISIEST:g} %"] * bool(levels)
    title = "; ".join([subject.shown.heading, *notes])
    panels = [_panel(subject, title, values, _key_of(subject, values)._replace(isodose=levels))]
    if not cuts[0][1] and "scatter" in subject.bins.names:
        parts = _scatter_parts(subject)
        panels.append(_panel(subject, "By kind of scatter", parts, _key_of(subject, parts)))

    title = "Relative error"
    if largest.mean.size < subject.bins.mean.size:
        title += f" of the sum's largest term: {', '.join(largest.notes)}"
    return [*panels, _panel(subject, title, errors, _Key(error_scale(_pooled(errors)), ERROR))]


def anatomy_panel(subject: Subject) -> Panel:
    """The scan alone, in the slices of `map_panels`."""
    key = _Key(planes.anatomy_scale(), _DENSITY, opacity=0.0)
    return _panel(subject, "Anatomy", _values(subject)[0], key)


def series_panel(subject: Subject) -> Panel:
    """Evenly spaced slices perpendicular to z, of a volume with no further axes."""
    view, count = planes.views_of(subject.geometry)[0], subject.bins.axes[2].size
    indices = np.unique(((np.arange(_SERIES_SLICES) + 0.5) * count / _SERIES_SLICES).astype(int))
    pictures = [
        _picture(subject, view, {"z": z}, subject.bins.mean[:, :, z] * subject.shown.factor)
        for z in indices.tolist()
    ]
    key = _key_of(subject, _values(subject)[0])

    def draw(figure: FigureBase) -> None:
        grid = list(np.ravel(figure.subplots(2, _SERIES_SLICES // 2)))
        for axes in grid:
            axes.set_visible(False)
        for axes, picture in zip(grid, pictures, strict=False):
            _draw_picture(axes, subject, picture, key)
            axes.set(visible=True, xticks=[], yticks=[], xlabel="", ylabel="")
        _add_bar(figure, grid[len(pictures) - 1], key)

    height = min((WIDTH - 1.6) / 3 / _shape_of(subject, view), 3.5)
    return Panel("Slices along z, on the same scale", 2 * (height + 0.4), draw)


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


def _values(subject: Subject) -> tuple[list[_Picture], list[str]]:
    """The values summed over any further axes, and notes that say so."""
    pictures = []
    for view, cut in _cuts(subject):
        bins = subject.bins.pick(cut).unannotated()
        bins = bins.combine(bins.further)
        pictures.append(_picture(subject, view, cut, bins.mean * subject.shown.factor))
    return pictures, [*subject.bins.notes, *bins.notes]


def _scatter_parts(subject: Subject) -> list[_Picture]:
    pictures = []
    for index, name in enumerate(subject.bins.further[-1].labels or ()):
        bins = subject.bins.pick({"scatter": index})
        values = bins.combine(bins.further).mean * subject.shown.factor
        pictures.append(_picture(subject, _PLANE_VIEW, {}, values)._replace(name=name))
    return pictures


def strongest_further(bins: Bins) -> dict[str, int]:
    """A sum of bins has no known error, so the error shown is that of its largest term."""
    if not bins.further:
        return {}
    sizes = abs(bins.mean.sum(axis=tuple(range(len(bins.space)))))
    place = np.unravel_index(sizes.argmax(), sizes.shape)
    return {axis.name: int(index) for axis, index in zip(bins.further, place, strict=True)}


def percent_error(bins: Bins) -> np.ndarray:
    assert bins.std_error is not None
    return ERROR.factor * Estimate(bins.mean, bins.std_error).rel_error


def _picture(subject: Subject, view: View, cut: dict[str, int], values: np.ndarray) -> _Picture:
    hidden = subject.is_air(cut) | ~np.isfinite(values)
    return _Picture(view, cut, np.ma.masked_array(np.where(hidden, 0, values), hidden))


def _pooled(pictures: list[_Picture]) -> np.ndarray:
    return np.concatenate([picture.values.compressed() for picture in pictures])


def _key_of(subject: Subject, pictures: list[_Picture]) -> _Key:
    values = _pooled(pictures)
    log = is_steep(values) if subject.log is None else subject.log
    if _is_over_anatomy(subject):
        return _Key(value_scale(values, log, "turbo"), subject.shown, _WASH)
    return _Key(value_scale(values, log, "inferno"), subject.shown)


def _is_over_anatomy(subject: Subject) -> bool:
    return subject.geometry._is_scan and len(subject.bins.space) == 3


def _corners(subject: Subject) -> np.ndarray:
    return np.transpose([edges_of(axis)[[0, -1]] for axis in subject.bins.space])


def _shape_of(subject: Subject, view: View) -> float:
    if isinstance(subject.over, CylindricalShells):
        return planes.shape_of_box(*np.ptp(_corners(subject), axis=0)[::-1])
    return planes.shape_of_box(*np.ptp(view.project(_corners(subject)), axis=0))


def _panel(subject: Subject, title: str, pictures: list[_Picture], key: _Key) -> Panel:
    shapes = [_shape_of(subject, picture.view) for picture in pictures]
    height = min((WIDTH - 1.2 - 0.65 * len(pictures)) / sum(shapes), 5.5 if key.isodose else 3.4)

    def draw(figure: FigureBase) -> None:
        row = figure.subplots(1, len(pictures), squeeze=False, width_ratios=shapes)[0]
        for axes, picture in zip(row, pictures, strict=True):
            _draw_picture(axes, subject, picture, key)
        _add_bar(figure, row[-1], key)

    return Panel(title, max(height, 1.8) + 0.95, draw)


def _add_bar(figure: FigureBase, beside: Axes, key: _Key) -> None:
    bar = add_colour_bar(figure, beside, key.scale, key.shown)
    # Blend the bar with grey, so that it shows the colours as they look over soft tissue.
    if 0 < key.opacity < 1:
        bar.ax.set_facecolor(str(planes.SOFT_TISSUE_GREY))
        bar.set_alpha(key.opacity)
        bar.update_normal(bar.mappable)


def _draw_picture(axes: Axes, subject: Subject, picture: _Picture, key: _Key) -> None:
    view, space, geometry = picture.view, subject.bins.space, subject.geometry
    lower, upper = corners = _corners(subject)
    axes.set_facecolor("0.85")
    line_colour = "white" if key.isodose or _is_over_anatomy(subject) else "0.7"
    show = partial(
        planes.show_image,
        axes,
        picture.values,
        view.project(corners),
        cmap=key.scale.colours,
        norm=key.scale.norm,
        alpha=key.opacity,
    )
    centres = [centres_of(space[axis]) for axis in (view.right, view.up)]
    if isinstance(subject.over, CylindricalShells):
        _draw_rings(axes, subject, picture, key)
        return
    if isinstance(subject.over, Plane):
        show()
        _, across, up = frame_about(subject.over.normal, subject.over.up)
        cut = Slice(np.array(subject.over.centre), across, up, corners)
        draw_borders(axes, geometry, cut, line_colour)
        axes.set(xlabel="across (cm)", ylabel="up (cm)")
        axes.set_title(picture.name, fontsize="medium")
        axes.set_aspect("equal" if planes.is_to_scale(*(upper - lower)) else "auto")
        draw_isodose(axes, centres, picture.trusted, key.isodose)
        return
    place = centres_of(space[view.normal])[picture.cut["xyz"[view.normal]]]
    cut = Slice.of_view(view, place, corners)
    if _is_over_anatomy(subject):
        planes.draw_anatomy(axes, geometry, view, place)
    else:
        sides = uncovered(geometry, cut, planes.voxel_borders(geometry, view, place))
        axes.add_collection(LineCollection(list(sides), colors=line_colour, linewidths=0.7))
    draw_borders(axes, geometry, cut, line_colour)
    if key.opacity:
        show()
    planes.frame_view(axes, view, lower, upper, place)
    draw_isodose(axes, centres, picture.trusted, key.isodose)


def _draw_rings(axes: Axes, subject: Subject, picture: _Picture, key: _Key) -> None:
    """Cylindrical shells, with their axis along the bottom. Their radii may be uneven."""
    along = subject.bins.space[::-1]
    edges = [edges_of(axis) for axis in along]
    axes.pcolormesh(*edges, picture.values, cmap=key.scale.colours, norm=key.scale.norm)
    axes.set(xlabel="along the axis, from its start (cm)", ylabel="radius (cm)")
    axes.set_title(picture.name, fontsize="medium")
    axes.set_aspect("equal" if planes.is_to_scale(*map(np.ptp, edges)) else "auto")
    trusted = None if picture.trusted is None else picture.trusted.T
    draw_isodose(axes, [centres_of(axis) for axis in along], trusted, key.isodose)
