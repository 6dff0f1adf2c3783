"""A tally over solids, as slices in which each solid has the colour of its value."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import FigureBase

from gpumc._views.plots import planes
from gpumc._views.plots.figure import WIDTH, Panel
from gpumc._views.plots.scales import add_colour_bar, is_steep, value_scale
from gpumc._views.plots.slices import Slice
from gpumc._views.plots.solids.drawing import Section
from gpumc._views.plots.solids.viewpoints import through_most_shapes
from gpumc._views.plots.subject import Subject

_UNSCORED = 0.8, 0.8, 0.8, 1.0


def solid_panels(subject: Subject) -> list[Panel]:
    geometry, bins = subject.geometry, subject.bins.combine(subject.bins.further)
    if bins.names != ["solid"] or bins.mean.size < 2 or not bins.mean.any():
        return []
    bodies, values = geometry._overlay.bodies, bins.mean * subject.shown.factor
    point = through_most_shapes(bodies, []) if subject.point is None else subject.point
    box = np.array([bodies.copy_box[:, 0].min(axis=0), bodies.copy_box[:, 1].max(axis=0)])
    box += 0.04 * np.ptp(box, axis=0) * [[-1], [1]]
    log = is_steep(values, base_percentile=0) if subject.log is None else subject.log
    scale = value_scale(values, log, "viridis")
    colours = colormaps.get_cmap(scale.colours)(scale.norm(values))
    colours[values == 0] = _UNSCORED
    views = planes.views_of(geometry)
    shapes = [planes.shape_of_box(*view.project(np.ptp(box, axis=0))) for view in views]

    def draw(figure: FigureBase) -> None:
        row = figure.subplots(1, 3, width_ratios=shapes)
        for axes, view in zip(row, views, strict=True):
            section = Section.of(geometry, Slice.of_view(view, point[view.normal], box))
            section.draw(axes, colours, colours * [0.8, 0.8, 0.8, 1])
            planes.frame_view(axes, view, box[0], box[1], point[view.normal])
        add_colour_bar(figure, row[-1], scale, subject.shown)

    notes = [subject.shown.heading, *bins.notes] + ["grey: nothing scored"] * (not values.all())
    return [Panel("; ".join(notes), max(min((WIDTH - 3.2) / sum(shapes), 3.4), 1.8) + 0.95, draw)]
