"""The volume and the mass of each space bin, which turn sums into flux and dose."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gpumc._model.densities import solid_densities, surround_density, voxel_density_at
from gpumc._model.geometry import COINCIDENT, Geometry
from gpumc._model.regions import Regions
from gpumc._model.shell_measures import shell_masses, shell_volumes
from gpumc._model.shells import Shells
from gpumc._model.tally import FIELD_SCORES, PER_MASS, Mesh, Points, Tally
from gpumc._solids.cover import Cover, Owners, cover_of, owners_of

# Voxels are summed this many at a time, since bincount copies 16 bytes for each.
_SLAB_VOXELS = 1 << 22
_MOST_KNOWN = 3

_Measured = TypeVar("_Measured")


def bin_divisors(tally: Tally, geometry: Geometry) -> np.ndarray:
    """The mass or the volume that a tally's sums are divided by, or 1, as a new array."""
    if isinstance(tally.over, Points) or tally.score not in (*PER_MASS, *FIELD_SCORES):
        return np.array(1.0)
    measure = bin_masses if tally.score in PER_MASS else bin_volumes
    return np.asarray(measure(tally.over, geometry), float)


def bin_volumes(over: object, geometry: Geometry) -> np.ndarray:
    """Return the volume of each bin in cm³, or one number if all bins are alike."""
    if isinstance(over, Mesh):
        return np.array(np.prod(np.subtract(over.upper, over.lower) / over.shape))
    if isinstance(over, Shells):
        return shell_volumes(over, geometry)
    if over == "voxels":
        return np.array(np.prod(geometry.voxel_size))
    if over == "solids":
        return geometry.solid_volumes
    if over == "materials" and geometry.solids:
        return _by_material(geometry, None, 1.0, np.ones(len(geometry.solids)))
    return _summed(over, geometry, None, 1.0)


def bin_masses(over: object, geometry: Geometry) -> np.ndarray:
    """Return the mass of each bin in g."""
    outside = surround_density(geometry)
    if isinstance(over, Mesh | Shells):
        return _binned_masses(over, geometry)
    if over == "solids":
        return geometry.solid_volumes * solid_densities(geometry)
    density = geometry.density
    if geometry.interpolation == "trilinear":
        density = _integrate(density, [np.arange(n + 1.0) for n in density.shape], trilinear=True)
    if geometry.solids and over in ("materials", "all"):
        masses = _by_material(geometry, density, outside, solid_densities(geometry))
        return masses.sum() if over == "all" else masses
    if over != "voxels" and not geometry.solids:
        return _summed(over, geometry, density, outside)
    masses = np.multiply(density, np.prod(geometry.voxel_size), dtype=float)
    if geometry.solids:
        _overlay(masses, geometry._overlay.voxel_cover, geometry)
    if over == "voxels":
        return masses
    return _summed(over, geometry, masses, 0.0) / np.prod(geometry.voxel_size)


def mesh_owners(mesh: Mesh, geometry: Geometry) -> Owners:
    """Return the solid that fills each cell of a mesh, and the cells that surfaces cut."""
    planes = list(map(np.linspace, mesh.lower, mesh.upper, np.add(mesh.shape, 1)))
    known = geometry._derived(_KnownOwners, _KnownOwners)
    return known.of(mesh, lambda: owners_of(geometry._overlay.bodies, planes))


class _Known(list[tuple[Mesh | Shells, _Measured]]):
    """What was measured for the last few sets of bins."""

    def of(self, over: Mesh | Shells, measure: Callable[[], _Measured]) -> _Measured:
        for bins, measured in self:
            if bins == over:
                return measured
        measured = measure()
        self[:] = [*self[-_MOST_KNOWN:], (over, measured)]
        return measured


class _KnownOwners(_Known[Owners]):
    pass


class _KnownMasses(_Known[np.ndarray]):
    pass


def _binned_masses(over: Mesh | Shells, geometry: Geometry) -> np.ndarray:
    if isinstance(over, Mesh) and not geometry.solids:
        return _mesh_masses(over, geometry, surround_density(geometry))
    known = geometry._derived(_KnownMasses, _KnownMasses)
    return known.of(over, lambda: _masses_by_rays(over, geometry)).copy()


def _masses_by_rays(over: Mesh | Shells, geometry: Geometry) -> np.ndarray:
    if isinstance(over, Shells):
        return shell_masses(over, geometry)
    masses = _mesh_masses(over, geometry, surround_density(geometry))
    overlay, owners = geometry._overlay, mesh_owners(over, geometry)
    density_at = functools.partial(voxel_density_at, geometry)
    _overlay(masses, cover_of(overlay.assembly, owners, overlay.volumes, density_at), geometry)
    return masses


def _overlay(masses: np.ndarray, cover: Cover, geometry: Geometry) -> None:
    """Put the solids' mass in place of the mass that they hide."""
    masses[cover.owners.window] *= cover.bare_fractions()
    masses[cover.owners.window] += cover.integral_of(solid_densities(geometry))


def _by_material(
    geometry: Geometry, density: np.ndarray | None, outside: float, of_solids: np.ndarray
) -> np.ndarray:
    """The integral of a density, or of 1, over what shows of each material."""
    media, overlay = geometry._media, geometry._overlay
    count, visible = len(media.names), overlay.volumes.visible
    beneath = _summed("materials", geometry, density, outside)
    world = np.ptp(geometry._world, axis=0).prod()
    uncovered = world - visible.sum()
    if uncovered <= 4 * np.linalg.norm(overlay.volumes.std_error) + 1e-12 * world:
        uncovered = 0.0  # Only the rays through the voxels can tell whether anything is left.
    is_uniform = media.density_map is None and geometry.interpolation == "constant"
    if (
        uncovered
        and is_uniform
        and np.count_nonzero(_summed("materials", geometry, None, 1.0)) == 1
    ):
        beneath *= uncovered / world
    else:
        beneath = _bare_by_material(geometry, density, outside, beneath)
    return beneath + np.bincount(media.solid_materials, visible * of_solids, count)


def _bare_by_material(
    geometry: Geometry, density: np.ndarray | None, outside: float, whole: np.ndarray
) -> np.ndarray:
    """Take from `whole` what the solids hide of each material."""
    media, overlay = geometry._media, geometry._overlay
    cover, size = overlay.voxel_cover, np.prod(geometry.voxel_size)
    window, hidden = cover.owners.window, (1 - cover.bare_fractions()) * size
    weights = hidden if density is None else hidden * density[window]
    left = whole - np.bincount(media.labels[window].ravel(), weights.ravel(), len(whole))
    if media.surround is not None:
        left[media.surround] -= outside * max(overlay.volumes.visible.sum() - hidden.sum(), 0)
    return np.where(left > 1e-9 * whole, left, 0)


def _summed(
    over: object, geometry: Geometry, density: np.ndarray | None, outside: float
) -> np.ndarray:
    """The integral of a density, or of 1, over regions, materials or everything."""
    media = geometry._media
    labels, names = (
        (over.regions, over.names) if isinstance(over, Regions) else (media.labels, media.names)
    )
    sums = np.zeros(len(names) + (len(over.overlaps) if isinstance(over, Regions) else 0))
    for start in range(0, labels.size, _SLAB_VOXELS):
        slab = slice(start, start + _SLAB_VOXELS)
        weights = None if density is None else density.reshape(-1)[slab]
        sums += np.bincount(labels.reshape(-1)[slab], weights, len(sums))
    if isinstance(over, Regions):
        regions, shared = over._members
        np.add.at(sums, regions, sums[shared])
    sums = sums[: len(names)] * np.prod(geometry.voxel_size)
    if media.surround is not None and not isinstance(over, Regions):
        lower, upper = geometry._world
        grid_volume = np.prod(np.subtract(geometry.upper, geometry.lower))
        sums[media.surround] += outside * (np.prod(upper - lower) - grid_volume)
    return sums.sum() if over == "all" else sums


def _mesh_masses(mesh: Mesh, geometry: Geometry, outside: float) -> np.ndarray:
    """Return each cell's mass. Nearly coincident faces are merged, as a sliver's dose is noise."""
    world = geometry._in_voxels(geometry._world)
    corners = geometry._in_voxels([mesh.lower, mesh.upper])
    edges = []
    for count, (low, high), faces in zip(mesh.shape, corners.T, world.T, strict=True):
        along = np.linspace(low, high, count + 1)
        for face in np.rint(along), *faces:
            along = np.where(abs(along - face) < COINCIDENT, face, along)
        edges.append(along)

    def overlap(lower: object, upper: object) -> np.ndarray:
        x, y, z = (np.diff(part) for part in map(np.clip, edges, np.array(lower), np.array(upper)))
        return x[:, None, None] * y[:, None] * z

    masses = _integrate(geometry.density, edges, geometry.interpolation == "trilinear")
    if outside:
        masses += outside * (overlap(*world) - overlap((0, 0, 0), geometry.shape))
    masses *= np.prod(geometry.voxel_size)
    return masses


def _integrate(density: np.ndarray, edges: list[np.ndarray], trilinear: bool) -> np.ndarray:
    """The integral over each cell between edges that are given in voxels, an axis at a time."""
    from scipy.sparse import csr_array

    for along in edges:
        count = len(density)
        # Between these cuts the density is linear, so its value in the middle is its mean.
        cuts = np.union1d(np.arange(2 * count + 1) / 2, along)
        cuts = cuts[(cuts >= max(along[0], 0)) & (cuts <= min(along[-1], count))]
        middles, lengths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
        cells = np.searchsorted(along, cuts[:-1], side="right") - 1
        place = np.clip(middles - 0.5 if trilinear else np.floor(middles), 0, count - 1)
        below = place.astype(int)
        fraction = place - below
        weights = csr_array(
            (
                np.concatenate([lengths * (1 - fraction), lengths * fraction]),
                (np.tile(cells, 2), np.concatenate([below, np.minimum(below + 1, count - 1)])),
            ),
            shape=(len(along) - 1, count),
        )
        summed = weights @ density.reshape(count, -1)
        density = np.moveaxis(summed.reshape(-1, *density.shape[1:]), 0, -1)
    return np.ascontiguousarray(density)
