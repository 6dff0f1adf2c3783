"""Where a geometry's fissile material lies, as boxes. They need not fit it closely."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpumc._model.geometry import Geometry

_MOST_VOXELS = 1 << 14  # Of a material that fills more voxels, evenly spaced ones stand for all.


@dataclass(frozen=True, eq=False)
class Body:
    """The voxels of one fissile material, or the copies of one fissile solid."""

    material: int
    lower: np.ndarray  # [box][axis], cm
    upper: np.ndarray
    volume: float  # of all that the boxes stand for, in cm³


@dataclass(frozen=True, eq=False)
class Fuel:
    bodies: tuple[Body, ...]

    @classmethod
    def of(cls, geometry: Geometry) -> "Fuel":
        return geometry._derived(cls, lambda: cls(tuple(_bodies(geometry))))

    @property
    def lower(self) -> np.ndarray:
        return np.min([body.lower.min(axis=0) for body in self.bodies], axis=0)

    @property
    def upper(self) -> np.ndarray:
        return np.max([body.upper.max(axis=0) for body in self.bodies], axis=0)


def _bodies(geometry: Geometry) -> Iterator[Body]:
    media = geometry._media
    fissile = [index for index, each in enumerate(media.materials) if np.any(each.nu_fission)]
    labels = media.labels.reshape(-1)
    is_filled = True if media.density_map is None else media.density_map.reshape(-1) > 0
    for material in fissile:
        if len(voxels := np.flatnonzero((labels == material) & is_filled)):
            yield _of_voxels(geometry, material, voxels)
    if media.surround in fissile:
        lower, upper = geometry._world
        yield Body(media.surround, lower[None], upper[None], float(np.prod(upper - lower)))
    for solid, material in enumerate(media.solid_materials):
        if material in fissile:
            copies = geometry._overlay.bodies
            if len(boxes := copies.copy_box[copies.copy_solid == solid]):
                volume = float(np.ptp(boxes, axis=1).prod(axis=1).sum())
                yield Body(material, boxes[:, 0], boxes[:, 1], volume)


def _of_voxels(geometry: Geometry, material: int, voxels: np.ndarray) -> Body:
    along = np.unravel_index(voxels, geometry.shape)
    spaced = np.linspace(0, len(voxels) - 1, min(len(voxels), _MOST_VOXELS)).astype(int)
    outermost = [place for each in along for place in (each.argmin(), each.argmax())]
    kept = np.union1d(spaced, outermost)
    corners = np.column_stack([each[kept] for each in along])
    # Each corner is counted from its own end, so that the grid's faces are met exactly.
    size = geometry.voxel_size
    lower = geometry.lower + corners * size
    upper = geometry.upper - (np.subtract(geometry.shape, 1) - corners) * size
    return Body(material, lower, upper, len(voxels) * float(np.prod(size)))
