"""The three planes through a volume, and the geometry as seen in them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patheffects import withStroke

from gpumc._base.arguments import finite_array
from gpumc._base.errors import InputError
from gpumc._base.types import VectorLike
from gpumc._model.geometry import Geometry
from gpumc._views.plots.scales import ColourScale
from gpumc._views.summary import wording

# This maps g/cm³ to brightness with two slopes, so that lung, soft tissue and bone all show.
_WINDOW = (0.0, 0.85, 1.15, 1.6), (0.0, 0.25, 0.7, 1.0)
SOFT_TISSUE_GREY = 0.53
_LONGEST_ASPECT = 8.0
# Outlines on more than this fraction of the voxels' sides would hide the picture.
_MOST_OUTLINED = 0.15


class View(NamedTuple):
    """Which of x, y and z run to the right, upward, and out of the picture."""

    right: int
    up: int
    normal: int
    name: str = ""
    sides: str = ""  # the patient's directions at the left, right, bottom and top
    is_flipped: bool = False  # If it is flipped, the coordinate falls toward the top.

    def cut(self, volume: np.ndarray, index: int) -> np.ndarray:
        """One slice of the volume, indexed [right, up]."""
        return np.moveaxis(volume, self.normal, 0)[index]

    def project(self, points: Any) -> np.ndarray:
        return np.asarray(points, float)[..., [self.right, self.up]]


_PLAIN = View(0, 1, 2), View(0, 2, 1), View(1, 2, 0)
_RADIOLOGICAL = (
    View(0, 1, 2, "axial", "RLPA", is_flipped=True),
    View(0, 2, 1, "coronal", "RLIS"),
    View(1, 2, 0, "sagittal", "APIS"),
)


def views_of(geometry: Geometry) -> tuple[View, ...]:
    return _RADIOLOGICAL if geometry.frame else _PLAIN


def shape_of_box(width: float, height: float) -> float:
    """The ratio of width to height as drawn. It is true to scale, unless that leaves a sliver."""
    return width / height if is_to_scale(width, height) else 2.5 if width > height else 0.6


def is_to_scale(width: float, height: float) -> bool:
    return max(width / height, height / width) <= _LONGEST_ASPECT


def frame_view(axes: Axes, view: View, lower: Any, upper: Any, place: float) -> None:
    """Set the limits, aspect, labels and title for the box between two corners."""
    (left, bottom), (right, top) = view.project([lower, upper])
    axes.set(xlim=(left, right), ylim=(top, bottom) if view.is_flipped else (bottom, top))
    axes.set(xlabel=f"{'xyz'[view.right]} (cm)", ylabel=f"{'xyz'[view.up]} (cm)")
    axes.set_aspect("equal" if is_to_scale(right - left, top - bottom) else "auto")
    # The place gets five digits of the picture's size, so one near zero gets no more than others.
    decimals = 4 - math.floor(math.log10(max(right - left, top - bottom)))
    where = f"{'xyz'[view.normal]} = {round(place, decimals) + 0:.5g} cm"
    axes.set_title(f"{view.name}, {where}" if view.name else where, fontsize="medium")
    mark_sides(axes, view.sides)


def mark_sides(axes: Axes, sides: str) -> None:
    """Write the patient's directions at the left, right, bottom and top."""
    spots = (0, 0.5, 8, 0), (1, 0.5, -8, 0), (0.5, 0, 0, 8), (0.5, 1, 0, -9)
    for letter, spot in zip(sides, spots, strict=False):
        axes.annotate(
            letter,
            spot[:2],
            spot[2:],
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="center",
            color="white",
            fontweight="bold",
            path_effects=[withStroke(linewidth=2.5, foreground="black")],
        )


def show_image(axes: Axes, values: np.ndarray, corners: Any, **style: Any) -> Any:
    """`values` [right, up] fill the rectangle between two corners."""
    (left, bottom), (right, top) = corners
    return axes.imshow(
        values.swapaxes(0, 1),
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="auto",
        interpolation="nearest" if max(values.shape[:2]) < 400 else "antialiased",
        **style,
    )


def voxel_of(geometry: Geometry, axis: int, places: Any) -> np.ndarray:
    """The voxel index of each place along an axis, or -1 outside the grid."""
    index = np.floor((np.asarray(places) - geometry.lower[axis]) / geometry.voxel_size[axis])
    return np.where((index >= 0) & (index < geometry.shape[axis]), index, -1).astype(int)


def density_at(geometry: Geometry, places: Sequence[np.ndarray]) -> np.ndarray:
    """The density on the lattice of points with these x, y and z, or NaN outside the voxels."""
    x, y, z = np.ix_(*(voxel_of(geometry, axis, along) for axis, along in enumerate(places)))
    media = geometry._media
    if media.density_map is None:
        density = media.own_densities[media.labels[x, y, z]]
    else:
        density = media.density_map[x, y, z]
    return np.where((x < 0) | (y < 0) | (z < 0), np.nan, density)


def anatomy_scale() -> ColourScale:
    """A colour scale of density, with the greys of `draw_anatomy`."""
    top = _WINDOW[0][-1]
    stops = [(density / top, str(grey)) for density, grey in zip(*_WINDOW, strict=True)]
    return ColourScale(Normalize(0, top), LinearSegmentedColormap.from_list("", stops), "max")


def draw_anatomy(axes: Axes, geometry: Geometry, view: View, place: float) -> None:
    axes.set_facecolor("black")
    if (index := int(voxel_of(geometry, view.normal, place))) >= 0:
        brightness = brightness_of(view.cut(geometry.density, index))
        corners = view.project([geometry.lower, geometry.upper])
        show_image(axes, brightness, corners, cmap="gray", vmin=0, vmax=1)


def brightness_of(density: np.ndarray) -> np.ndarray:
    return np.interp(density, *_WINDOW)


def voxel_borders(geometry: Geometry, view: View, place: float) -> np.ndarray:
    """The lines [line, end, (right, up)] between voxels of different materials."""
    if (index := int(voxel_of(geometry, view.normal, place))) < 0:
        return np.empty((0, 2, 2))
    labels = view.cut(geometry.material_indices, index)
    starts = [np.argwhere(np.diff(labels, axis=axis)) + np.eye(2)[axis] for axis in (0, 1)]
    sides = np.concatenate(
        [np.stack([start, start + np.eye(2)[1 - axis]], 1) for axis, start in enumerate(starts)]
    )
    if len(sides) > max(_MOST_OUTLINED * 2 * labels.size, 200):
        return np.empty((0, 2, 2))
    return view.project(geometry.lower) + sides * view.project(geometry.voxel_size)


def within(geometry: Geometry, at: VectorLike) -> np.ndarray:
    """A user's point to slice through. Where there are solids, it may lie in the surround."""
    point = finite_array(at, "at", (3,))
    lower, upper = geometry._world if geometry.solids else (geometry.lower, geometry.upper)
    if (point < lower).any() or (point > upper).any():
        where = "geometry" if geometry.solids else "grid"
        raise InputError(
            f"at must lie in the {where}, {wording.point(lower)} to {wording.point(upper)} cm"
        )
    return np.minimum(point, upper - 1e-6 * geometry.voxel_size)
