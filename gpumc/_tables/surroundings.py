"""The media near a point, and the smoothing radius that they allow a point detector."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpumc._model.geometry import Geometry
from gpumc._model.positions import Orbit
from gpumc._model.source import Source
from gpumc._solids.quadrature import lattice, on_sphere
from gpumc._tables.physics import Physics
from gpumc._tables.voxels import Voxels

# The radius is at most this many mean free paths. The bias grows as its square.
_SMOOTHING_DEPTH = 0.05
# In a thin medium, the radius is at most this fraction of the grid's size or a source's.
_SMOOTHING_FRACTION = 0.01
# The collision density falls as 1/r² around a point source, so the radius is at most this fraction
# of the distance to one.
_NEAR_POINT_SOURCE = 0.1
_RAYS = 256


@dataclass(frozen=True, eq=False)
class Surroundings:
    geometry: Geometry
    physics: Physics
    voxels: Voxels

    def media_near(
        self, point: np.ndarray, *, beneath_solids: bool = False
    ) -> Iterator[tuple[float, float]]:
        """Yield a typical Σ in 1/cm and the distance in cm, of the media at and near a point."""
        geometry, shape = self.geometry, np.array(self.voxels.shape)
        if geometry.solids and (solid := int(geometry.solid_at(point))) >= 0:
            yield self._total(self.voxels.solid_words[solid : solid + 1]), 0.0
            if not beneath_solids:
                return
        if geometry.surround:
            depth = min((point - geometry.lower).min(), (geometry.upper - point).min())
            distance = max(depth, _distance_to_box(point, *geometry._world))
            yield self._total(self.voxels.surround), distance
        middle = np.clip(np.floor(geometry._in_voxels(point)), 0, shape - 1).astype(int)
        # An interpolated density reaches half a voxel beyond its own.
        reach = geometry.voxel_size * 0.5 * (geometry.interpolation == "trilinear")
        for x, y, z in itertools.product(*(range(i - 1, i + 2) for i in middle)):
            if min(x, y, z) >= 0 and (shape > (x, y, z)).all():
                lower = geometry.lower + geometry.voxel_size * (x, y, z)
                box = lower - reach, lower + geometry.voxel_size + reach
                yield self._total(self.voxels.word_at(x, y, z)), _distance_to_box(point, *box)

    def smoothing_radius(self, point: np.ndarray, sources: Sequence[Source]) -> float:
        """A radius in cm within which emission is even, since it avoids dense media and sources."""
        geometry = self.geometry
        size = np.subtract(geometry.upper, geometry.lower).max()
        radii = [_SMOOTHING_FRACTION * size, geometry.voxel_size.min() / 2]
        for total, distance in self.media_near(point, beneath_solids=True):
            if total > 0:
                radii.append(max(_SMOOTHING_DEPTH / total, distance))
        radii += self._radii_beside_solids(point, min(radii))
        for source in sources:
            if not source.strength or isinstance(source.position, Orbit):
                continue
            lower, upper = source._box()
            distance, sides = _distance_to_box(point, lower, upper), upper - lower
            if sides.any():
                radii.append(max(distance, _SMOOTHING_FRACTION * sides[sides > 0].min()))
            else:
                radii.append(_NEAR_POINT_SOURCE * distance)
        return float(min(radii))

    def _radii_beside_solids(self, point: np.ndarray, reach: float) -> list[float]:
        """The bounds that the solids within `reach` set. Rays in all directions find them."""
        if not self.geometry.solids:
            return []
        directions = on_sphere(lattice(np.arange(_RAYS), _RAYS, np.zeros((2, 1))))
        starts = np.broadcast_to(point[:, None], directions.shape)
        found = self.geometry._overlay.assembly.trace(starts, directions, np.full(_RAYS, reach))
        radii = []
        for solid in np.unique(found.solid[found.solid >= 0]):
            if (total := self._total(self.voxels.solid_words[solid : solid + 1])) > 0:
                radii.append(max(_SMOOTHING_DEPTH / total, found.start[found.solid == solid].min()))
        return radii

    def _total(self, word: np.ndarray) -> float:
        material = self.voxels.material(word)[0]
        return float(self.voxels.density(word)[0] * self.physics.typical_total[material])


def _distance_to_box(point: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    return float(np.linalg.norm(point - np.clip(point, lower, upper)))
