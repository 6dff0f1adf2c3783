"""Maps of a tally over a volume, in a plane of any direction."""

import numpy as np
from matplotlib.figure import FigureBase

from gpumc._base.errors import InputError
from gpumc._base.types import VectorLike
from gpumc._result.bins import centres_of, edges_of
from gpumc._views.plots import planes
from gpumc._views.plots.figure import WIDTH, Panel
from gpumc._views.plots.isodose import NOISIEST, draw_isodose, round_levels
from gpumc._views.plots.maps import ERROR, percent_error, strongest_further
from gpumc._views.plots.scales import (
    ColourScale,
    add_colour_bar,
    error_scale,
    is_steep,
    value_scale,
)
from gpumc._views.plots.slices import Slice
from gpumc._views.plots.solids.drawing import draw_borders
from gpumc._views.plots.subject import Subject
from gpumc._views.summary.wording import Shown

_PIXELS = 500


def oblique_panels(subject: Subject, at: VectorLike | None, normal: VectorLike) -> list[Panel]:
    """The values and their errors. Each pixel shows the cell that it lies in."""
    from scipy.ndimage import map_coordinates

    space = subject.bins.space
    if [axis.name for axis in space] != ["x", "y", "z"]:
        raise InputError("normal is for tallies over voxels or a mesh")
    focus = [centres_of(axis)[subject.focus[axis.name]] for axis in space]
    box = np.transpose([edges_of(axis)[[0, -1]] for axis in space])
    cut = Slice.across(normal, np.array(focus if at is None else at, float), box)
    counts = np.array([axis.size for axis in space])
    places = (cut.raster(_PIXELS) - box[0]) / np.ptp(box, axis=0) * counts
    is_outside = (abs(places.clip(0, counts) - places) > 1e-9).any(axis=-1)
    cells = tuple(np.moveaxis(places.clip(0, counts - 1).astype(int), -1, 0))

    summed = subject.bins.combine(subject.bins.further)
    largest = subject.bins.unannotated().pick(strongest_further(subject.bins))
    values = np.ma.masked_array(summed.mean[cells] * subject.shown.factor, is_outside)
    errors = np.ma.masked_invalid(np.where(is_outside, np.nan, percent_error(largest)[cells]))
    levels = round_levels(values.compressed()) if subject.isodose is None else subject.isodose
    log = is_steep(values.compressed()) if subject.log is None else subject.log

    def panel(title: str, picture: np.ndarray, scale: ColourScale, shown: Shown) -> Panel:
        def draw(figure: FigureBase) -> None:
            axes = figure.subplots()
            axes.set_facecolor("0.85")
            planes.show_image(axes, picture, cut.corners, cmap=scale.colours, norm=scale.norm)
            draw_borders(axes, subject.geometry, cut, "white")
            cut.frame(axes, is_patient=bool(subject.geometry.frame))
            if levels and picture is values:
                # Lines follow the logarithm, interpolated between the centres of the cells.
                logs = np.log(summed.mean.clip(1e-300))
                between = np.moveaxis(places - 0.5, -1, 0)
                smooth = np.exp(map_coordinates(logs, between, order=1, mode="nearest"))
                is_noisy = errors.filled(np.inf) > NOISIEST
                trusted = np.ma.masked_array(smooth * subject.shown.factor, is_noisy)
                draw_isodose(axes, cut.pixels(_PIXELS), trusted, levels)
            add_colour_bar(figure, axes, scale, shown)

        return Panel(title, min((WIDTH - 2.2) / planes.shape_of_box(*cut.sizes), 5) + 0.95, draw)

    notes = [f"lines where errors are below {NOISIEST:g} %"] * bool(levels)
    title = "; ".join([subject.shown.heading, *summed.notes, *notes])
    of_term = f" of the sum's largest term: {', '.join(largest.notes)}" * bool(largest.notes)
    return [
        panel(title, values, value_scale(values.compressed(), log, "inferno"), subject.shown),
        panel(f"Relative error{of_term}", errors, error_scale(errors.compressed()), ERROR),
    ]
