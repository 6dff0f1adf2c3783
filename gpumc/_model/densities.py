"""Densities in g/cm³ at places in cm."""

import numpy as np

from gpumc._model.geometry import Geometry


def solid_densities(geometry: Geometry) -> np.ndarray:
    media = geometry._media
    return media.own_densities[list(media.solid_materials)]


def surround_density(geometry: Geometry) -> float:
    media = geometry._media
    return 0.0 if media.surround is None else float(media.own_densities[media.surround])


def voxel_density_at(geometry: Geometry, points: np.ndarray) -> np.ndarray:
    """That of the voxels or the surround, at points [axis][point] in the world."""
    media, counts = geometry._media, np.array(geometry.shape)[:, None]
    places = geometry._in_voxels(points.T).T
    if geometry.interpolation == "trilinear":
        from scipy.ndimage import map_coordinates

        density = map_coordinates(geometry.density, places - 0.5, order=1, mode="nearest")
    else:
        voxels = tuple(places.clip(0, counts - 1).astype(int))
        if media.density_map is None:
            density = media.own_densities[media.labels[voxels]]
        else:
            density = media.density_map[voxels]
    in_grid = ((places >= 0) & (places <= counts)).all(axis=0)
    return np.where(in_grid, density, surround_density(geometry))
