"""The materials of a geometry in a slice: its surround, its voxels and its solids."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle

from gpumc._model.geometry import Geometry
from gpumc._views.plots import planes
from gpumc._views.plots.outlines import face_lines
from gpumc._views.plots.planes import View
from gpumc._views.plots.slices import Slice
from gpumc._views.plots.solids.drawing import Section

REFLECTIVE_COLOUR = "0.35"
_MATERIAL_COLOURS = np.array([*colormaps["Set3"](range(12)), *colormaps["tab20b"](range(20))])
_PIXELS = 720


def colour_of(labels: np.ndarray | int) -> np.ndarray:
    return _MATERIAL_COLOURS[np.asarray(labels, int) % len(_MATERIAL_COLOURS)]


def draw_voxels(axes: Axes, geometry: Geometry, view: View, place: float) -> set[int]:
    """Draw a slice across an axis, and give the materials that its legend needs."""
    world, surround = view.project(geometry._world), geometry._media.surround
    size, shown = np.ptp(world, axis=0), {surround} - {None}
    if surround is not None:
        axes.add_patch(Rectangle(world[0], *size, color=tuple(colour_of(surround)), zorder=-1))
    if geometry._is_scan:
        planes.draw_anatomy(axes, geometry, view, place)
    elif (index := int(planes.voxel_of(geometry, view.normal, place))) >= 0:
        labels, density = view.cut(geometry.material_indices, index), geometry._media.density_map
        picture = _shaded(geometry, labels, None if density is None else view.cut(density, index))
        planes.show_image(axes, picture, view.project([geometry.lower, geometry.upper]))
        sides = planes.voxel_borders(geometry, view, place)
        axes.add_collection(LineCollection(list(sides), colors="0.4", linewidths=0.7))
        shown.update(np.unique(labels).tolist())
    axes.set_facecolor("white")
    axes.add_patch(Rectangle(world[0], *size, fill=False, color="0.3", linewidth=0.8, zorder=2.3))
    for face in geometry.reflective:
        if face[0] != "xyz"[view.normal]:
            lines = list(map(view.project, face_lines(geometry, face)))
            axes.add_collection(
                LineCollection(lines, colors=REFLECTIVE_COLOUR, linewidths=3, zorder=2.3)
            )
    return set() if geometry._is_scan else {label for label in shown if label is not None}


def draw_oblique_voxels(axes: Axes, geometry: Geometry, cut: Slice) -> set[int]:
    """The same for any slice, which is sampled at each pixel."""
    points, surround = cut.raster(_PIXELS), geometry._media.surround
    indices = np.array([planes.voxel_of(geometry, axis, points[..., axis]) for axis in range(3)])
    in_grid = (indices >= 0).all(axis=0)
    voxels, density = tuple(indices[:, in_grid]), geometry._media.density_map
    picture, shown = np.zeros((*in_grid.shape, 4)), set()
    if surround is not None:
        picture[(points.clip(*geometry._world) == points).all(axis=-1)] = colour_of(surround)
        shown.add(surround)
    picture[in_grid] = 1
    if geometry._is_scan:
        picture[in_grid, :3] = planes.brightness_of(geometry.density[voxels])[:, None]
    else:
        labels = geometry.material_indices[voxels]
        picture[in_grid, :3] = _shaded(
            geometry, labels, None if density is None else density[voxels]
        )
        shown.update(np.unique(labels).tolist())
    planes.show_image(axes, picture, cut.corners)
    return set() if geometry._is_scan else shown


def draw_solids(axes: Axes, geometry: Geometry, section: Section) -> set[int]:
    """A foil is thinner than any pixel, so its lines have a dark shade of its material's colour."""
    materials = np.array(geometry._media.solid_materials)
    colours = colour_of(materials)
    section.draw(axes, colours, colours**2 * [0.55, 0.55, 0.55, 1])
    return set(materials[section.shown].tolist())


def _shaded(geometry: Geometry, labels: np.ndarray, density: np.ndarray | None) -> np.ndarray:
    """The materials in colours, which a density map shades: the denser, the darker."""
    colours = colour_of(labels)[..., :3]
    if density is None or not (densest := geometry.density.max()):
        return colours
    return colours * (1 - 0.6 * density / densest)[..., None]
