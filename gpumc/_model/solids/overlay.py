"""The solids of a geometry, and what is worked out once about them."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from gpumc._base.limits import MAX_SOLID_SHAPES, MAX_SOLIDS
from gpumc._formats.mesh.limits import MAX_TRIANGLES
from gpumc._model.base import KeyedError
from gpumc._model.solids.solid import Solid
from gpumc._solids.assembly import Assembly
from gpumc._solids.cover import Cover, Owners, cover_of, owners_of
from gpumc._solids.volumes import ROUGH, Volumes, visible_volumes

_FEWEST_ROUNDINGS = 50  # of a position, across a wall
_MOST_NAMED = 5


def require_few(solids: Sequence[Solid]) -> None:
    shapes = sum(each._copies * (1 + len(each.within) + len(each.without)) for each in solids)
    meshes = {id(mesh): len(mesh.triangles) for each in solids for mesh in each._meshes}
    for count, limit, what in (
        (len(solids), MAX_SOLIDS, "solids; use repeat or at for copies"),
        (shapes, MAX_SOLID_SHAPES, "shapes in all copies"),
        (sum(meshes.values()), MAX_TRIANGLES, "triangles"),
    ):
        if count > limit:
            raise KeyedError("solids", f"the limit is {limit:,}, but there are {count:,} {what}")


class Overlay:
    """It holds no reference to its geometry, which owns it."""

    def __init__(
        self, solids: Sequence[Solid], world: np.ndarray, planes: list[np.ndarray]
    ) -> None:
        """`planes` are those of the voxels, in cm by axis."""
        self.names = tuple(each.name or f"solid {number}" for number, each in enumerate(solids))
        self.assembly = Assembly([each._body() for each in solids], world)
        self.bodies, self._planes = self.assembly.bodies, planes

    @functools.cached_property
    def volumes(self) -> Volumes:
        return visible_volumes(self.assembly)

    @functools.cached_property
    def rough_volumes(self) -> Volumes:
        return visible_volumes(self.assembly, ROUGH)

    @functools.cached_property
    def voxel_owners(self) -> Owners:
        return owners_of(self.bodies, self._planes)

    @functools.cached_property
    def voxel_cover(self) -> Cover:
        return cover_of(self.assembly, self.voxel_owners, self.volumes)

    @functools.cached_property
    def thicknesses(self) -> np.ndarray:
        """By solid, roughly, in cm. What is left of a shape is taken to be a layer of its skin."""
        bodies, thicknesses = self.bodies, []
        copies = np.bincount(bodies.copy_solid, minlength=len(self.names)).clip(1)
        for solid, volume in zip(bodies.solids, self.rough_volumes.visible / copies, strict=True):
            shape = min(solid.shapes, key=lambda each: each.volume)
            x, y, z = np.ptp(bodies.world, axis=0)
            skin = volume / min(shape.area, 2 * (x * y + y * z + z * x))
            thicknesses.append(skin * (1 + volume / shape.volume) if volume else shape.thickness)
        return np.array(thicknesses)

    @functools.cached_property
    def roundings(self) -> np.ndarray:
        """By solid, how far single precision rounds a position there, in cm."""
        corner, farthest = (
            np.array([planes[0] for planes in self._planes]),
            np.zeros(len(self.names)),
        )
        reach = abs(self.bodies.copy_box - corner).max(axis=(1, 2), initial=0)
        np.maximum.at(farthest, self.bodies.copy_solid, reach)
        return farthest * np.finfo(np.float32).eps / 2

    def warnings(self) -> Iterator[str]:
        bodies, shows = self.bodies, self.rough_volumes.visible > 0
        if (outside := ~bodies.reaches_world).any():
            yield (
                f"{self._named(outside)}: nothing of it lies within the geometry's boundary, so it "
                "has no effect. Check its place, its unit and its `within`, or add a surround"
            )
        if (hidden := bodies.reaches_world & ~shows).any():
            yield (
                f"{self._named(hidden)}: nothing of it shows, since it is carved away or lies "
                "under later solids. Later solids win, so list an outer body first"
            )
        roundings = self.roundings
        if (thin := shows & (self.thicknesses < _FEWEST_ROUNDINGS * roundings)).any():
            yield (
                f"{self._named(thin)}: it is thinner than {_FEWEST_ROUNDINGS} roundings of the "
                f"positions there, each {roundings[thin].max():.1g} cm. What scatters "
                "in it may be wrong, and so may its thickness unless it is a plain box or a mesh. "
                "Make the grid smaller, with a surround for the rest"
            )

    def _named(self, which: np.ndarray) -> str:
        numbers = np.flatnonzero(which).tolist()
        names = [
            f"geometry.solids[{n}]"
            + (f" ({self.names[n]!r})" if self.names[n] != f"solid {n}" else "")
            for n in numbers[:_MOST_NAMED]
        ]
        more = f" and {len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else ""
        return ", ".join(names) + more
