"""Packs each voxel's density and material into one word, so that a look-up is one memory read."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gpumc._base.aligned import aligned_zeros
from gpumc._model.media import Media
from gpumc._tables.bricks import Bricks, bricks_of

SLAB_VOXELS = 1 << 20  # This many voxels are processed at once, to keep temporary arrays small.
_CACHED_VOXELS = 1 << 16  # The words of this many stay in the cache while they are put in bricks.


@dataclass(frozen=True, eq=False)
class Voxels:
    """The packed words, in either order. Each array is made when it is first asked for."""

    media: Media
    material_mask: int
    by_material: np.ndarray  # The word of each material at its own density.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.media.labels.shape

    @property
    def solid_words(self) -> np.ndarray:
        return self.by_material[list(self.media.solid_materials)]

    @property
    def surround(self) -> np.ndarray:
        """The word of the surround, as an array of one."""
        material = self.media.surround
        return np.array([0 if material is None else self.by_material[material]], np.uint32)

    @functools.cached_property
    def words(self) -> np.ndarray:
        """One word for each voxel in C order, and then one for the surround."""
        count = self.media.labels.size
        words = np.empty(count + 1, np.uint32)
        for start in range(0, count, SLAB_VOXELS):
            words[:-1][start : start + SLAB_VOXELS] = self._packed(start, start + SLAB_VOXELS)
        return self._completed(words)

    @functools.cached_property
    def stored(self) -> np.ndarray:
        """The words as the kernels read them, which may be in bricks.

        Those in C order are then freed. Most runs have done with them, and need not hold both.
        """
        if (bricks := bricks_of(self.shape)) is None:
            return self.words
        vars(self).pop("words", None)
        stored, plane = aligned_zeros(bricks.size + 1, np.uint32), math.prod(self.shape[1:])
        planes, place = 2 * max(_CACHED_VOXELS // (2 * plane), 1), 0
        for x in range(0, self.shape[0], planes):
            words = self._packed(x * plane, (x + planes) * plane)
            slab = Bricks((len(words) // plane, *self.shape[1:]))
            slab.fill(stored[place : place + slab.size], words)
            place += slab.size
        return self._completed(stored)

    @property
    def grid(self) -> np.ndarray:
        return self.words[:-1].reshape(self.shape)

    def word_at(self, x: int, y: int, z: int) -> np.ndarray:
        """One voxel's word, as an array of one. No other is packed for it."""
        index = int(np.ravel_multi_index((x, y, z), self.shape))
        return self._packed(index, index + 1)

    def density(self, words: np.ndarray) -> np.ndarray:
        return (words & ~np.uint32(self.material_mask)).view(np.float32)

    def material(self, words: np.ndarray) -> np.ndarray:
        return words & np.uint32(self.material_mask)

    def _packed(self, start: int, stop: int) -> np.ndarray:
        labels = self.media.labels.reshape(-1)[start:stop]
        if self.media.density_map is None:
            return self.by_material.take(labels)
        return _pack(self.media.density_map.reshape(-1)[start:stop], labels, self.material_mask)

    def _completed(self, words: np.ndarray) -> np.ndarray:
        words[-1:] = self.surround
        words.flags.writeable = False
        return words


def _pack(density: np.ndarray, labels: np.ndarray, mask: int) -> np.ndarray:
    bits = (density + np.float32(0)).view(np.uint32)  # Adding zero turns -0 into +0.
    bits += np.uint32((mask + 1) // 2)
    bits &= ~np.uint32(mask)
    return bits | labels


def unit_densities(media: Media, trilinear: bool) -> np.ndarray:
    """The density of each material that a packed density of 1 stands for.

    Where possible it is the material's own density, which packing then does not round.
    """
    if media.density_map is None and not trilinear:
        return media.own_densities
    return np.ones(len(media.materials))


def pack_voxels(media: Media, trilinear: bool) -> Voxels:
    """The material takes the density's low bits. With 32 materials, that rounds it by 2e-6."""
    mask = (1 << (len(media.materials) - 1).bit_length()) - 1
    own = media.own_densities.astype(np.float32)
    if media.density_map is None and not trilinear:
        own = np.ones_like(own)
    return Voxels(media, mask, _pack(own, np.arange(len(own), dtype=np.uint32), mask))
