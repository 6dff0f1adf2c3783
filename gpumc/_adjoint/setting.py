"""What the adjoint solver and the ray tracers are given."""

import functools
from dataclasses import dataclass

import numpy as np

from gpumc._adjoint.blocks import Blocks, blocks_of
from gpumc._adjoint.openings import MOST_OPENINGS, find_openings, merged
from gpumc._adjoint.sight import seen_patches
from gpumc._adjoint.solid_blocks import with_solids
from gpumc._adjoint.solid_openings import holes_in_solids
from gpumc._kernel.abi import Scene
from gpumc._model.importance_map import ImportanceMap
from gpumc._model.problem import Problem
from gpumc._model.tally import Points, Tally
from gpumc._tables.physics import Physics
from gpumc._tables.sources import energy_bins
from gpumc._tables.voxels import Voxels

_SCATTERED_ENERGY = 0.4  # of the highest: photons that have scattered meet a thicker shield
# In groups, the map's own bins of direction steer particles through an opening whose cross section
# is this fraction of the world's, unless it is so many times as long as it is wide.
_STEERED_AREA, _STEERED_ASPECT = 0.005, 10.0


@dataclass(frozen=True, eq=False)
class Setting:
    """A problem with those of its tables that do not depend on biasing."""

    problem: Problem
    scene: Scene
    physics: Physics
    voxels: Voxels
    target: Tally | None = None

    @property
    def blocks(self) -> Blocks:
        return self._blocks[0]

    @functools.cached_property
    def _blocks(self) -> tuple[Blocks, Blocks]:
        """As they are on the whole, and as open as they can be where a solid cuts them."""
        geometry = self.problem.geometry
        blocks = blocks_of(geometry, self.voxels)
        if not self.scene.solids.count:
            return blocks, blocks
        return with_solids(blocks, geometry._overlay, self.voxels, self.physics.typical_total)

    @functools.cached_property
    def all_openings(self) -> np.ndarray:
        """[box][lower, upper][axis], in cm."""
        if self.problem.groups:
            typical = np.quantile(self.physics.total, 0.75, axis=1)
        else:
            typical = self.physics.total[:, self._node_below(_SCATTERED_ENERGY * self._highest)]
        # The box around an opening must hold the blocks that its rim cuts.
        openings = find_openings(self._blocks[1], typical)
        if self.scene.solids.count and not self._blocks[1].is_exact:
            words, assembly = self.voxels.solid_words, self.problem.geometry._overlay.assembly
            total = self.voxels.density(words) * typical[self.voxels.material(words)]
            holes = holes_in_solids(assembly, total, openings)
            openings = np.concatenate([openings, holes[:MOST_OPENINGS]])
        return self.beyond_steering(openings)

    @functools.cached_property
    def openings(self) -> np.ndarray:
        """Few boxes that hold all openings, and the patches that a target's points see by them."""
        few = merged(self.all_openings)
        if (points := self.target_points) is None:
            return few
        patches = seen_patches(self.blocks, self.physics.typical_total, points, few)
        return np.concatenate([few[:1], patches, few[1:]])

    @property
    def target_points(self) -> np.ndarray | None:
        over = self.target and self.target.over
        return over.points if isinstance(over, Points) else None

    def beyond_steering(self, boxes: np.ndarray) -> np.ndarray:
        """Those of the boxes that are too narrow for the map's directions to steer toward."""
        if not self.problem.groups:  # photons are not steered
            return boxes
        least, middle, most = np.sort(boxes[:, 1] - boxes[:, 0], axis=1).T
        is_small = least * middle < _STEERED_AREA * self.blocks.size**2
        return boxes[is_small | (most > _STEERED_ASPECT * least)]

    def total_by_band(self, importance: ImportanceMap) -> np.ndarray:
        """[material][band] in 1/cm at unit density, for a band's most penetrating particles."""
        total, count = self.physics.total, importance._by_band.shape[3]
        if self.problem.groups:
            bands = importance._band_of(np.arange(self.problem.groups))
            members = (total[:, bands == band] for band in range(count))
            return np.array([part.min(axis=1, initial=total.max()) for part in members]).T
        tops = [np.inf] if importance.bands is None else [*importance.bands[1:-1], np.inf]
        return total[:, self._node_below(np.minimum(tops, self._highest))]

    @property
    def _highest(self) -> float:
        return max(float(energy_bins(source)[:, 1].max()) for source in self.problem.sources)

    def _node_below(self, energies: np.ndarray | float) -> np.ndarray:
        return np.maximum(np.searchsorted(self.physics.photons.nodes, energies) - 1, 0)
