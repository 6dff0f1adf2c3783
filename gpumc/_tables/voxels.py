"""Packs each voxel's density and material into one word, so that a look-up is one memory read."""

from dataclasses import dataclass

import numpy as np

from gpumc._model.media import Media
from gpumc._tables.bricks import bricks_of

SLAB_VOXELS = 1 << 20  # This many voxels are processed at once, to keep temporary arrays small.


@dataclass(frozen=True, eq=False)
class Voxels:
    words: np.ndarray  # One word for each voxel in C order, and then one for the surround.
    shape: tuple[int, ...]
    material_mask: int
    stored: np.ndarray  # The same words as the kernels read them, which may be in bricks.
    solid_words: np.ndarray  # One word for each solid.

    @property
    def grid(self) -> np.ndarray:
        return self.words[:-1].reshape(self.shape)

    def density(self, words: np.ndarray) -> np.ndarray:
        return (words & ~np.uint32(self.material_mask)).view(np.float32)

    def material(self, words: np.ndarray) -> np.ndarray:
        return words & np.uint32(self.material_mask)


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

    def pack(density: np.ndarray, labels: np.ndarray) -> np.ndarray:
        bits = (density + np.float32(0)).view(np.uint32)  # Adding zero turns -0 into +0.
        return (bits + np.uint32((mask + 1) // 2)) & ~np.uint32(mask) | labels

    own = media.own_densities.astype(np.float32)
    if media.density_map is None and not trilinear:
        own = np.ones_like(own)
    by_material = pack(own, np.arange(len(own), dtype=np.uint32))
    labels = media.labels.reshape(-1)
    words = np.empty(labels.size + 1, np.uint32)
    for start in range(0, labels.size, SLAB_VOXELS):
        slab = slice(start, min(start + SLAB_VOXELS, labels.size))
        if media.density_map is None:
            words[slab] = by_material[labels[slab]]
        else:
            words[slab] = pack(media.density_map.reshape(-1)[slab], labels[slab])
    words[-1] = 0 if media.surround is None else by_material[media.surround]
    stored = words
    if bricks := bricks_of(media.labels.shape):
        stored = bricks.arrange(words[:-1], spare=1)
        stored[-1] = words[-1]
    return Voxels(words, media.labels.shape, mask, stored, by_material[list(media.solid_materials)])
