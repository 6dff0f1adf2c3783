"""Slices of a geometry, with sources and tallies projected onto them."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gpumc._base.arguments import finite_array
from gpumc._base.errors import InputError
from gpumc._base.types import VectorLike
from gpumc._model.geometry import Geometry
from gpumc._model.source import Source
from gpumc._model.tally import Tally
from gpumc._views.plots import media, planes
from gpumc._views.plots.figure import WIDTH, Panel, legend_below, literal, stack
from gpumc._views.plots.outlines import Outline, source_outline, tally_outline
from gpumc._views.plots.slices import Slice
from gpumc._views.plots.solids.drawing import Section, draw_lines
from gpumc._views.plots.solids.viewpoints import close_ups, through_most_shapes

_TALLY_COLOURS = "#0b61c9", "#0a8a3c", "#8a2be2", "#0097a7", "#9c6500"
_SOURCE_COLOUR = "#e0261b"
_MOST_NAMED = 20
_WIDE = 1.8
_SLICES_TRIED = 33
_MARKS_ON_TOP = 2.4  # the z-order that is just above the solids'
_FINEST = 1e-7  # width of a view, as a share of the geometry's


class _Mark(NamedTuple):
    name: str
    outlines: list[Outline]
    colour: str
    marker: str = "x"
    dashes: Literal["-", "--"] = "-"


def plot_setup(
    geometry: Geometry,
    at: VectorLike | None,
    sources: Sequence[Source] = (),
    tallies: Mapping[str, Tally] | None = None,
    title: str = "",
    normal: VectorLike | None = None,
    width: float | None = None,
) -> Figure:
    panel = setup_panel(geometry, at, sources, tallies or {}, normal, width)
    return stack([panel], title, captions=False)


def setup_panel(
    geometry: Geometry,
    at: VectorLike | None,
    sources: Sequence[Source],
    tallies: Mapping[str, Tally],
    normal: VectorLike | None = None,
    width: float | None = None,
) -> Panel:
    """Unless a view is asked for, solids that are missed or too small get views of their own."""
    point = _telling_point(geometry, sources) if at is None else planes.within(geometry, at)
    marks = _marks(geometry, sources, tallies)
    box = _limits(geometry, marks) if width is None else _around(geometry, point, width)
    labels: set[int] = set()  # Each row adds the materials that it shows, as it is drawn.
    if normal is None:
        rows = [_three_slices(geometry, point, box, marks, labels)]
    else:
        cut = Slice.across(normal, point, box)
        if width is not None:
            cut = cut._replace(corners=np.outer([-width / 2, width / 2], [1, 1]))
        rows = [_one_slice(geometry, cut, marks, labels)]
    if geometry.solids and at is None and normal is None and width is None:
        for solid, centre, size in close_ups(
            geometry._overlay.bodies, point, np.ptp(box, axis=0).max()
        ):
            row = _three_slices(geometry, centre, _around(geometry, centre, size), marks, labels)
            material = geometry.material_names[geometry._media.solid_materials[solid]]
            name = f"{literal(geometry.solid_names[solid])} ({literal(material)})"
            rows.append(row._replace(title=f"Closer to {name}"))
    heights = [row.height + 0.3 * bool(row.title) for row in rows]
    named = 0 if geometry._is_scan else min(len(geometry.material_names), _MOST_NAMED)
    heights[-1] += 0.22 * ((named + len(marks)) // 5)

    def draw(figure: FigureBase) -> None:
        parts = [figure]
        if len(rows) > 1:
            parts = list(figure.subfigures(len(rows), squeeze=False, height_ratios=heights).flat)
        for row, part in zip(rows, parts, strict=True):
            if row.title:
                part.suptitle(row.title, fontsize="medium")
            row.draw(part)
        if handles := _material_handles(geometry, labels) + _mark_handles(geometry, marks):
            legend_below(part, handles)

    title = "Slices of the geometry, with sources and tallies projected onto them"
    return Panel(title, sum(heights), draw)


def _three_slices(
    geometry: Geometry, point: np.ndarray, box: np.ndarray, marks: list[_Mark], labels: set[int]
) -> Panel:
    views = planes.views_of(geometry)
    shapes = [planes.shape_of_box(*view.project(box[1] - box[0])) for view in views]
    # Two wide views go one above the other, beside the first.
    is_stacked = min(shapes[1:]) > _WIDE > shapes[0]
    layout = "ab;ac" if is_stacked else "abc"
    widths = [shapes[0], max(shapes[1:]) / 2.4] if is_stacked else shapes

    def draw(figure: FigureBase) -> None:
        mosaic = figure.subplot_mosaic(layout, width_ratios=widths)
        for axes, view in zip(mosaic.values(), views, strict=True):
            place = point[view.normal]
            labels.update(media.draw_voxels(axes, geometry, view, place))
            labels.update(_draw_over_voxels(axes, geometry, Slice.of_view(view, place, box), marks))
            planes.frame_view(axes, view, box[0], box[1], place)

    height = max(min((WIDTH - 2.2) / sum(widths), 4.2), 1.8) + (2.1 if is_stacked else 1.3)
    return Panel("", height, draw)


def _one_slice(geometry: Geometry, cut: Slice, marks: list[_Mark], labels: set[int]) -> Panel:
    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        labels.update(media.draw_oblique_voxels(axes, geometry, cut))
        labels.update(_draw_over_voxels(axes, geometry, cut, marks))
        cut.frame(axes, is_patient=bool(geometry.frame))

    return Panel("", min((WIDTH - 1) / planes.shape_of_box(*cut.sizes), 6.5) + 1.3, draw)


def _draw_over_voxels(axes: Axes, geometry: Geometry, cut: Slice, marks: list[_Mark]) -> set[int]:
    """Draw the solids and the marks, and give the materials of the solids that show."""
    for mark in marks:
        _draw_mark(axes, cut, mark)
    if not geometry.solids:
        return set()
    section = Section.of(geometry, cut)
    labels = media.draw_solids(axes, geometry, section)
    emitting = [o.solid for mark in marks for o in mark.outlines if o.solid is not None]
    is_source = np.isin(section.borders.solids, emitting).any(axis=1)
    draw_lines(axes, section.borders.lines[is_source], _SOURCE_COLOUR, 1.1)
    return labels


def _around(geometry: Geometry, point: np.ndarray, width: float) -> np.ndarray:
    size, finest = finite_array(width, "width", ()), _FINEST * np.ptp(geometry._world)
    if size < finest:
        raise InputError(f"width must be at least {finest:.2g} cm, got {size:g}")
    return point + np.array([[-0.5], [0.5]]) * size


def _telling_point(geometry: Geometry, sources: Sequence[Source]) -> np.ndarray:
    """The point to slice through.

    It is where the most solids show. Without any, it is the middle of a scan, or else lies in the
    middle one of the slices with most materials.
    """
    if geometry.solids and not geometry._overlay.assembly.is_empty:
        centres = [np.mean(source._box(), axis=0) for source in sources]
        return planes.within(geometry, through_most_shapes(geometry._overlay.bodies, centres))
    indices = np.array(geometry.shape) // 2
    for view in () if geometry._is_scan else planes.views_of(geometry):
        tried = np.unique(np.linspace(0, geometry.shape[view.normal] - 1, _SLICES_TRIED, dtype=int))
        counts = [len(np.unique(view.cut(geometry.material_indices, index))) for index in tried]
        best = tried[np.equal(counts, max(counts))]
        indices[view.normal] = best[len(best) // 2]
    return geometry.lower + (indices + 0.5) * geometry.voxel_size


def _marks(
    geometry: Geometry, sources: Sequence[Source], tallies: Mapping[str, Tally]
) -> list[_Mark]:
    marks: list[_Mark] = []
    for name, tally in tallies.items():
        if outline := tally_outline(tally, geometry):
            colour = _TALLY_COLOURS[len(marks) % len(_TALLY_COLOURS)]
            marks.append(_Mark(f"tally {name}", [outline], colour, dashes="--"))
    if outlines := [source_outline(source, geometry) for source in sources if source.strength]:
        marks.append(_Mark("source", outlines, _SOURCE_COLOUR, marker="o"))
    return marks


def _limits(geometry: Geometry, marks: list[_Mark]) -> np.ndarray:
    outlines = [outline for mark in marks for outline in mark.outlines]
    parts = (part for o in outlines for part in (*o.lines, o.points, *o.rays))
    balls = (np.add.outer([-o.ball[1], o.ball[1]], o.ball[0]) for o in outlines if o.ball)
    points = np.concatenate([geometry._world, *parts, *balls])
    margin = 0.04 * np.ptp(points, axis=0) if marks or not geometry._is_scan else 0
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _draw_mark(axes: Axes, cut: Slice, mark: _Mark) -> None:
    lines = [cut.project(line) for outline in mark.outlines for line in outline.lines]
    turn = np.linspace(0, 2 * np.pi, 97)
    for centre, radius in (outline.ball for outline in mark.outlines if outline.ball):
        lines.append(cut.project(centre) + radius * np.column_stack([np.cos(turn), np.sin(turn)]))
    axes.add_collection(
        LineCollection(
            lines, colors=mark.colour, linewidths=1.1, linestyles=mark.dashes, zorder=_MARKS_ON_TOP
        )
    )
    # A body that is too small to see gets a point's marker.
    specks = [
        outline.box.mean(axis=0, keepdims=True)
        for outline in mark.outlines
        if outline.box is not None and np.ptp(outline.box, axis=0).max() < cut.sizes.max() / 80
    ]
    points = cut.project(np.concatenate([outline.points for outline in mark.outlines] + specks))
    axes.plot(
        *points.T, ls="", marker=mark.marker, markersize=5, color=mark.colour, zorder=_MARKS_ON_TOP
    )
    for tail, head in (cut.project(ray) for outline in mark.outlines for ray in outline.rays):
        if (tail != head).any():
            arrow = {"arrowstyle": "->", "color": mark.colour, "shrinkA": 0, "shrinkB": 0}
            drawn = axes.annotate("", tuple(head), tuple(tail), arrowprops=arrow)
            drawn.set_in_layout(False)
            assert drawn.arrow_patch is not None
            drawn.arrow_patch.set_clip_path(axes.patch)


def _material_handles(geometry: Geometry, labels: set[int]) -> list[Artist]:
    names = geometry.material_names
    return [
        Patch(facecolor=tuple(media.colour_of(label)), edgecolor="0.4", label=literal(names[label]))
        for label in sorted(labels)[:_MOST_NAMED]
    ]


def _mark_handles(geometry: Geometry, marks: list[_Mark]) -> list[Artist]:
    handles: list[Artist] = [
        Line2D(
            [],
            [],
            color=mark.colour,
            linestyle=mark.dashes if any(o.is_extended for o in mark.outlines) else "",
            marker=mark.marker if any(len(o.points) for o in mark.outlines) else "",
            label=literal(mark.name),
        )
        for mark in marks[-_MOST_NAMED:]
    ]
    if geometry.reflective:
        handles.append(
            Line2D([], [], color=media.REFLECTIVE_COLOUR, linewidth=3, label="reflective")
        )
    return handles
