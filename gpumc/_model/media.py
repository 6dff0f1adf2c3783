"""A geometry's contents once its names are looked up and its shapes are painted."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_MATERIALS
from gpumc._model.base import KeyedError, nearest
from gpumc._model.material import Material

if TYPE_CHECKING:
    from gpumc._model.geometry import Geometry, Paint

# A voxel's centre counts as inside a shape if it is within this many voxels of it.
_ON_SURFACE = 1e-8


@dataclass(frozen=True, eq=False)
class Media:
    names: tuple[str, ...]
    materials: tuple[Material, ...]
    # These are indices into `materials`, by [x, y, z].
    labels: np.ndarray
    # This is None if each voxel has its material's own density.
    density_map: np.ndarray | None
    surround: int | None
    notes: tuple[str, ...]
    solid_materials: tuple[int, ...]

    @property
    def groups(self) -> int:
        return self.materials[0].groups

    @property
    def own_densities(self) -> np.ndarray:
        return np.array([_own_density(material) for material in self.materials])

    def density(self) -> np.ndarray:
        if self.density_map is not None:
            return self.density_map
        return self.own_densities.astype(np.float32)[self.labels]


def _own_density(material: Material) -> float:
    return 1.0 if material.density is None else material.density


class _Catalogue:
    """The materials in the order of their bins. A legend may name one more than once."""

    def __init__(self, defined: dict[str, Material]) -> None:
        self.defined = defined
        self.names: list[str] = []
        self.materials: list[Material] = []

    def append(self, entry: str | Material, key: str) -> int:
        if isinstance(entry, Material):
            known = (name for name, material in self.defined.items() if material is entry)
            name, material = next(known, f"material {len(self.names)}"), entry
        elif entry in self.defined:
            name, material = entry, self.defined[entry]
        else:
            raise KeyedError(key, f"unknown material {entry!r}; {nearest(entry, self.defined)}")
        if len(self.names) == MAX_MATERIALS:
            raise KeyedError("materials", f"is past the limit of {MAX_MATERIALS} materials")
        self.names.append(name)
        self.materials.append(material)
        return len(self.names) - 1

    def index(self, entry: str | Material, key: str) -> int:
        known: list = self.names if isinstance(entry, str) else self.materials
        return known.index(entry) if entry in known else self.append(entry, key)


def assemble_media(geometry: "Geometry") -> Media:
    catalogue = _Catalogue(geometry.materials)
    for position, entry in enumerate(geometry.legend or geometry.materials):
        catalogue.append(entry, f"geometry.legend[{position}]")
    fill = 0 if geometry.fill is None else catalogue.index(geometry.fill, "geometry.fill")
    painted = [
        catalogue.index(paint.material, f"geometry.paint[{position}].material")
        for position, paint in enumerate(geometry.paint)
    ]
    surround = None
    if geometry.surround:
        surround = catalogue.index(geometry.surround.material, "geometry.surround.material")
    of_solids = tuple(
        catalogue.index(solid.material, f"geometry.solids[{position}].material")
        for position, solid in enumerate(geometry.solids)
    )
    _require_one_physics(catalogue)

    label_type = np.uint8 if len(catalogue.names) <= 256 else np.uint16
    if geometry.labels is None:
        labels = np.full(geometry.shape, fill, label_type)
    else:
        labels = geometry.labels.astype(label_type, copy=bool(painted))
    density = geometry.density_map
    if density is not None and painted:
        density = density.copy()
    notes = list(geometry.notes)
    for position, (paint, label) in enumerate(zip(geometry.paint, painted, strict=True)):
        if not _paint(geometry, paint, labels, label, density, catalogue.materials[label]):
            notes.append(f"geometry.paint[{position}] holds no voxel's centre, and paints nothing")
    for array in labels, density:
        if array is not None:
            array.flags.writeable = False
    return Media(
        tuple(catalogue.names),
        tuple(catalogue.materials),
        labels,
        density,
        surround,
        tuple(notes),
        of_solids,
    )


def _require_one_physics(catalogue: _Catalogue) -> None:
    def kind(position: int) -> str:
        groups = catalogue.materials[position].groups
        physics = f"has {groups} group(s)" if groups else "is for photons"
        return f"{catalogue.names[position]!r} {physics}"

    for position, material in enumerate(catalogue.materials):
        if material.groups != catalogue.materials[0].groups:
            raise InputError(f"materials must be of one kind, but {kind(0)} and {kind(position)}")


def _paint(
    geometry: "Geometry",
    paint: "Paint",
    labels: np.ndarray,
    label: int,
    density: np.ndarray | None,
    material: Material,
) -> bool:
    """Paint slice by slice to save memory, and return whether any voxel was in the shape."""
    shape = paint._shape()
    centres, spans = [], []
    for axis, (low, high) in enumerate(zip(*shape._bounds(), strict=True)):
        size = geometry.voxel_size[axis]
        along = geometry.lower[axis] + (np.arange(labels.shape[axis]) + 0.5) * size
        spans.append(slice(*np.searchsorted(along, [low - size, high + size])))
        centres.append(along[spans[-1]])
    slack = _ON_SURFACE * geometry.voxel_size.min()
    found = False
    for x, centre in enumerate(centres[0], spans[0].start):
        inside = shape._contains(centre, centres[1][:, None], centres[2], slack)
        labels[x, spans[1], spans[2]][inside] = label
        if density is not None:
            density[x, spans[1], spans[2]][inside] = _own_density(material)
        found = found or bool(inside.any())
    return found
