"""The fine pieces from which the cells of the solver's mesh take their contents."""

import functools
from collections.abc import Sequence

import numpy as np

from gpumc._adjoint.blocks import thinned
from gpumc._adjoint.mesh import Mesh, bin_of, middles
from gpumc._adjoint.setting import Setting

_MOST_VOXELS = 1 << 18  # of a larger grid, an even sample stands for the rest
_MOST_VOXELS_WITH_SOLIDS = 1 << 9  # The blocks then have the interfaces.


class Pieces:
    """Boxes [x, y, z] of one medium each: the voxels, cut further at some planes.

    They reach as far as the planes do. Beyond the world is a void.
    """

    def __init__(self, setting: Setting, planes: Sequence[np.ndarray]) -> None:
        geometry, voxels, blocks = setting.problem.geometry, setting.voxels, setting.blocks
        lower, upper = geometry._world
        self.cuts, index, in_grid, in_world = [], [], [], []
        most = _MOST_VOXELS
        if setting.scene.solids.count:
            planes, most = list(map(np.union1d, planes, blocks.cuts)), _MOST_VOXELS_WITH_SOLIDS
        elif voxels.grid.size > most >= blocks.material.size:  # no interface need be lost
            planes, most = list(map(np.union1d, planes, blocks.cuts)), most // 8
        for axis, kept in enumerate(thinned(voxels.shape, most)):
            start, size = geometry.lower[axis], geometry.voxel_size[axis]
            cuts = np.union1d(start + kept * size, [lower[axis], upper[axis], *planes[axis]])
            cuts = cuts[np.diff(cuts, prepend=-np.inf) > 1e-9 * np.ptp(cuts)]
            centres = middles(cuts)
            place = np.floor((centres - start) / size)
            self.cuts.append(cuts)
            index.append(place.clip(0, voxels.shape[axis] - 1).astype(int))
            in_grid.append(index[-1] == place)
            in_world.append((centres > lower[axis]) & (centres < upper[axis]))
        self.voxels = np.ix_(*index)
        self.centres = np.ix_(*map(middles, self.cuts))
        self.in_grid, self.in_world = on_all_axes(in_grid), on_all_axes(in_world)
        if setting.scene.solids.count:
            block = tuple(map(bin_of, blocks.cuts, self.centres))
            self.material, density = blocks.material[block].astype(int), blocks.density[block]
        else:
            words = np.where(self.in_grid, voxels.grid[self.voxels], voxels.surround[0])
            self.material, density = voxels.material(words).astype(int), voxels.density(words)
        self.density = density * self.in_world
        self.volumes = functools.reduce(np.multiply, np.ix_(*map(np.diff, self.cuts)))

    def densities(self, mesh: Mesh, materials: int) -> np.ndarray:
        """[cell][material]: the mean density of each."""
        index = mesh.cell_of(self.centres) * materials + self.material
        masses = np.bincount(
            index.ravel(), (self.density * self.volumes).ravel(), mesh.count * materials
        )
        return masses.reshape(mesh.count, materials) / mesh.volumes[:, None]


def on_all_axes(masks: Sequence[np.ndarray]) -> np.ndarray:
    return masks[0][:, None, None] & masks[1][:, None] & masks[2]
