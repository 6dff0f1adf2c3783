"""Solids in a slice, as lines and as filled areas."""

from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gpumc._model.geometry import Geometry
from gpumc._views.plots.planes import show_image
from gpumc._views.plots.slices import Slice
from gpumc._views.plots.solids.borders import Borders, borders_in, off_faces

_PIXELS, _BLOCK = 720, 8
_SIDE_PIECES = 2000  # into which all the borders between voxels are cut, at least
_TOO_MANY = "too many solids to outline: look closer with `width`"


class Section(NamedTuple):
    """What a slice shows of the solids."""

    cut: Slice
    borders: Borders
    solids: np.ndarray  # at each pixel [u, v], or -1

    @classmethod
    def of(cls, geometry: Geometry, cut: Slice) -> Self:
        borders = borders_in(geometry, cut)
        return cls(cut, borders, _solids_at_pixels(geometry, off_faces(geometry, cut), borders))

    @property
    def shown(self) -> np.ndarray:
        return np.setdiff1d(np.union1d(self.solids, self.borders.solids), [-1])

    def draw(self, axes: Axes, fills: np.ndarray, lines: np.ndarray) -> None:
        """Both are colours [solid, RGBA]. A border takes the colour of the solid that is on top."""
        show_image(axes, np.vstack([fills, np.zeros(4)])[self.solids], self.cut.corners, zorder=2.1)
        colours, which = np.unique(lines, axis=0, return_inverse=True)
        which = which.ravel()[self.borders.solids.max(axis=1)]
        for number in np.unique(which):
            draw_lines(axes, self.borders.lines[which == number], tuple(colours[number]), 0.9)
        _own_up(axes, self.borders)


def draw_borders(axes: Axes, geometry: Geometry, cut: Slice, colour: str) -> None:
    if geometry.solids:
        borders = borders_in(geometry, cut)
        draw_lines(axes, borders.lines, colour, 0.7)
        _own_up(axes, borders)


def draw_lines(axes: Axes, lines: np.ndarray, colour: Any, width: float) -> None:
    """One artist for all the lines [line, end, (u, v)], which is far quicker than a collection."""
    u, v = np.pad(lines, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2).T
    style: dict[str, Any] = {"solid_capstyle": "butt", "zorder": 2.2, "snap": False}
    axes.add_artist(Line2D(u, v, color=colour, linewidth=width, gid="borders", **style))


def uncovered(geometry: Geometry, cut: Slice, lines: np.ndarray) -> np.ndarray:
    """The parts of some lines [line, end, (u, v)] over which no solid lies."""
    if not (geometry.solids and len(lines)):
        return lines
    shares = np.linspace(0, 1, _SIDE_PIECES // len(lines) + 2)[:, None]
    stops = lines[:, :1] + shares * (lines[:, 1:] - lines[:, :1])
    pieces = np.stack([stops[:, :-1], stops[:, 1:]], axis=2).reshape(-1, 2, 2)
    return pieces[geometry.solid_at(cut.in_space(pieces.mean(axis=1))) < 0]


def _own_up(axes: Axes, borders: Borders) -> None:
    if not borders.is_whole:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        axes.text(0.02, 0.02, _TOO_MANY, transform=axes.transAxes, fontsize="x-small", bbox=box)


def _solids_at_pixels(geometry: Geometry, cut: Slice, borders: Borders) -> np.ndarray:
    """Where no border is near, one pixel speaks for its whole block."""
    from scipy.ndimage import binary_dilation

    points = cut.raster(_PIXELS)
    block = np.ix_(*(np.arange(count) // _BLOCK for count in points.shape[:2]))
    samples = points[::_BLOCK, ::_BLOCK]
    world = np.array(geometry._world)
    coarse = geometry.solid_at(samples)
    is_busy = np.full(coarse.shape, not borders.is_whole)
    places = (borders.lines.mean(axis=1) - cut.corners[0]) / cut.sizes * points.shape[:2] // _BLOCK
    is_busy[tuple(places.clip(0, np.subtract(coarse.shape, 1)).astype(int).T)] = True
    # The world's boundary ends a solid too.
    is_outside = (samples != samples.clip(*world)).any(axis=-1)
    is_busy = binary_dilation(is_busy | is_outside, np.ones((3, 3)))
    is_busy[-1], is_busy[:, -1] = True, True
    solids = coarse[block]
    solids[is_busy[block]] = geometry.solid_at(points[is_busy[block]])
    return solids
