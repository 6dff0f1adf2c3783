"""The axes of a tally's result."""

from dataclasses import dataclass

import numpy as np

from gpumc._model.geometry import Geometry
from gpumc._model.regions import Regions
from gpumc._model.shells import CylindricalShells, SphericalShells
from gpumc._model.tally import Faces, Mesh, Plane, Points, Tally

SCATTER_CLASSES = ("unscattered", "one Compton", "one Rayleigh", "other")


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of a result. Its bins lie between `edges`, in `units`, or else have `labels`."""

    name: str
    size: int
    units: str = ""
    labels: tuple[str, ...] | None = None
    # This holds all the edges, or only the outer two if the bins are equal.
    _edges: np.ndarray | None = None

    @property
    def edges(self) -> np.ndarray | None:
        if self._edges is None or len(self._edges) == self.size + 1:
            return self._edges
        return np.linspace(self._edges[0], self._edges[1], self.size + 1)


def _even(name: str, size: int, lower: float, upper: float) -> Axis:
    return Axis(name, size, "cm", _edges=np.array([lower, upper]))


def _labelled(name: str, labels: tuple[str, ...]) -> Axis:
    return Axis(name, len(labels), labels=labels)


def space_axes(tally: Tally, geometry: Geometry) -> list[Axis]:
    over = tally.over
    if isinstance(over, Mesh):
        return list(map(_even, "xyz", over.shape, over.lower, over.upper))
    if isinstance(over, Plane):
        halves = over.width / 2, over.height / 2
        return list(map(_even, ("across", "up"), over.shape, np.negative(halves), halves))
    if isinstance(over, Faces):
        return [_labelled("face", over.faces)]
    if isinstance(over, Points):
        return [_labelled("point", tuple(f"({x:g}, {y:g}, {z:g})" for x, y, z in over.points))]
    if isinstance(over, Regions):
        return [_labelled("region", over.names)]
    if isinstance(over, SphericalShells | CylindricalShells):
        radius = Axis("radius", len(over.radii) - 1, "cm", _edges=over.radii)
        if isinstance(over, SphericalShells):
            return [radius]
        return [radius, _even("slice", over.slices, 0, over._length)]
    if over == "solids":
        return [_labelled("solid", geometry.solid_names)]
    if over == "voxels":
        return list(map(_even, "xyz", geometry.shape, geometry.lower, geometry.upper))
    return [_labelled("material", geometry.material_names)] if over == "materials" else []


def axes_of(tally: Tally, geometry: Geometry) -> tuple[Axis, ...]:
    axes = space_axes(tally, geometry)
    if isinstance(tally.energy, str):
        axes.append(_labelled("group", tuple(map(str, range(geometry._media.groups)))))
    elif tally.energy is not None:
        axes.append(Axis("energy", len(tally.energy) - 1, "keV", _edges=tally.energy))
    if tally.time is not None:
        axes.append(Axis("time", len(tally.time) - 1, "s", _edges=tally.time))
    if tally.scatter:
        axes.append(_labelled("scatter", SCATTER_CLASSES))
    return tuple(axes)
