"""Local majorants for delta tracking: the grid's regions, and a bound on Σ in each by energy."""

import math
from dataclasses import dataclass

import numpy as np

from gpumc._tables.partition import Blocks, partition
from gpumc._tables.physics import Physics
from gpumc._tables.voxels import SLAB_VOXELS, Voxels

_MOST_BLOCKS = 1 << 16  # The table of this many blocks stays in a CPU's level-2 cache.
_MOST_BLOCKS_ALONG = 250  # The number of a plane between blocks must fit a byte.
_MIXED = 2**32 - 1  # This marks a region that is not uniform. It sorts after every voxel's word.
# Majorants are raised by this factor, to cover the rounding of interpolation.
_MARGIN = np.float32(1 + 2e-6)


@dataclass(frozen=True, eq=False)
class Majorants:
    regions: np.ndarray  # [x, y, z, 2] over blocks, including those of the surround
    table: np.ndarray  # [majorant index][node], 1/cm
    # The voxel word of each uniform region. These take the first majorant indices.
    uniform_words: np.ndarray
    main_majorant_index: int  # The largest region is called the main one.
    main_voxels: tuple[slice, ...]
    block_shift: tuple[int, ...]
    densest: np.ndarray  # The highest density of each material, or zero if it does not occur.
    solid_indices: np.ndarray  # The majorant index of each solid.


def build_majorants(
    voxels: Voxels,
    voxel_size: np.ndarray,
    physics: Physics,
    *,
    trilinear: bool,
    local: bool,
    crossing_cost: float = 1.0,
) -> Majorants:
    words = _neighbourhood_peaks(voxels) if trilinear else voxels.grid
    shifts = _block_shifts(voxels.shape, voxel_size)
    starts = [
        np.arange(0, count, 1 << shift) for count, shift in zip(words.shape, shifts, strict=True)
    ]
    boxes: list[Blocks] = [tuple(slice(0, len(along)) for along in starts)]
    if local:
        widths = [
            np.diff(along, append=count) * size
            for along, count, size in zip(starts, words.shape, voxel_size, strict=True)
        ]
        boxes = partition(
            _block_bounds(voxels, words, physics.typical_total, starts), widths, crossing_cost
        )

    spans = [_voxels_of(box, shifts, words.shape) for box in boxes]
    count = len(physics.total)
    contents = [voxels.surround.reshape(1, 1, 1), *(words[span] for span in spans)]
    solid_words, solid_kinds = np.unique(voxels.solid_words, return_inverse=True)
    contents += list(solid_words.reshape(-1, 1, 1, 1))
    densest = np.array([_densest(voxels, part, count) for part in contents])
    if not local:
        densest[:] = densest.max(axis=0)
    fills = [_MIXED if trilinear else _only_word(part) for part in contents]
    distinct, majorant_indices = np.unique(
        np.column_stack([fills, densest]), axis=0, return_inverse=True
    )
    uniform_words = distinct[distinct[:, 0] != _MIXED, 0].astype(np.uint32)
    distinct = distinct[:, 1:].astype(np.float32)

    total = physics.total.astype(np.float32)
    if physics.photons.nodes is not None:  # A bound must hold from each node to the next.
        total[:, :-1] = np.maximum(total[:, :-1], total[:, 1:])
    if trilinear or physics.photons.nodes is not None:
        total *= _MARGIN
    table = np.array(
        [
            (densities[densities > 0, None] * total[densities > 0]).max(axis=0, initial=0)
            for densities in distinct
        ]
    )
    counts, boxes, shifts = _coarsest([len(along) for along in starts], boxes, shifts)
    of_regions, of_solids = np.split(majorant_indices.ravel(), [1 + len(boxes)])
    regions = _region_table(counts, boxes, of_regions)
    main = int(np.argmax([part.size for part in contents[1 : len(of_regions)]]))
    main_majorant_index = int(of_regions[1 + main])
    return Majorants(
        regions,
        table,
        uniform_words,
        main_majorant_index,
        spans[main],
        shifts,
        densest.max(axis=0),
        of_solids[solid_kinds],
    )


def _voxels_of(box: Blocks, shifts: tuple[int, ...], shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(
        slice(span.start << shift, min(span.stop << shift, count))
        for span, shift, count in zip(box, shifts, shape, strict=True)
    )


def _only_word(words: np.ndarray) -> int:
    first = words[0, 0, 0]
    return int(first) if all((plane == first).all() for plane in words) else _MIXED


def _coarsest(
    counts: list[int], boxes: list[Blocks], shifts: tuple[int, ...]
) -> tuple[list[int], list[Blocks], tuple[int, ...]]:
    """Describe the same boxes with the largest possible blocks, which gives the smallest table."""
    more = []
    for axis, count in enumerate(counts):
        common = math.gcd(1 << (count - 1).bit_length(), *(box[axis].start for box in boxes))
        more.append(common.bit_length() - 1)

    def fewer(plane: int, shift: int) -> int:
        return -(-plane >> shift)

    boxes = [
        tuple(slice(fewer(s.start, m), fewer(s.stop, m)) for s, m in zip(box, more, strict=True))
        for box in boxes
    ]
    return list(map(fewer, counts, more)), boxes, tuple(np.add(shifts, more).tolist())


def _block_shifts(shape: tuple[int, ...], voxel_size: np.ndarray) -> tuple[int, ...]:
    """The log₂ of a block's length in voxels, by axis.

    Blocks are as small as the limits allow, and as near to cubes as they can be.
    """
    shifts = np.zeros(3, int)
    while True:
        counts = ((np.array(shape) - 1) >> shifts) + 1
        if counts.max() > _MOST_BLOCKS_ALONG:
            shifts[counts.argmax()] += 1
        elif math.prod(counts) > _MOST_BLOCKS:
            shifts[np.where(counts > 1, voxel_size * 2.0**shifts, np.inf).argmin()] += 1
        else:
            return tuple(shifts.tolist())


def _neighbourhood_peaks(voxels: Voxels) -> np.ndarray:
    """Each voxel's material, with the highest density that interpolation can reach in it."""
    from scipy.ndimage import maximum_filter

    peaks = maximum_filter(voxels.grid, size=3, mode="nearest")  # Words sort as their densities do.
    return voxels.density(peaks).view(np.uint32) | voxels.material(voxels.grid)


def _block_bounds(
    voxels: Voxels, words: np.ndarray, typical: np.ndarray, starts: list[np.ndarray]
) -> np.ndarray:
    typical = typical.astype(np.float32)
    bounds = []
    for slab in np.split(words, starts[0][1:]):
        peak = np.zeros(slab.shape[1:], np.float32)
        for plane in slab:
            np.maximum(peak, voxels.density(plane) * typical[voxels.material(plane)], out=peak)
        bounds.append(np.maximum.reduceat(np.maximum.reduceat(peak, starts[1]), starts[2], axis=1))
    return np.array(bounds, float)


def _densest(voxels: Voxels, words: np.ndarray, materials: int) -> np.ndarray:
    top = np.zeros(materials, np.uint32)
    for slab in np.array_split(words, min(len(words), words.size // SLAB_VOXELS + 1)):
        flat = slab.reshape(-1)
        flat = flat[np.concatenate(([True], flat[1:] != flat[:-1]))]
        np.maximum.at(top, voxels.material(flat).astype(np.intp), flat)
    return voxels.density(top)


def _region_table(
    counts: list[int], boxes: list[Blocks], majorant_indices: np.ndarray
) -> np.ndarray:
    """Each block's region and majorant index.

    The first of `majorant_indices` is that of the surround, which is cut into six boxes.
    """
    table = np.empty((*(count + 2 for count in counts), 2), np.uint32)

    def enter(box: Blocks, majorant_index: int) -> None:
        lower = sum(span.start << 8 * axis for axis, span in enumerate(box))
        upper = sum(span.stop << 8 * axis for axis, span in enumerate(box))
        table[box] = lower | (majorant_index & 255) << 24, upper | (majorant_index >> 8) << 24

    for axis, count in enumerate(counts):
        inner = [slice(1, other + 1) for other in counts[:axis]]
        outer = [slice(0, other + 2) for other in counts[axis + 1 :]]
        for end in slice(0, 1), slice(count + 1, count + 2):
            enter((*inner, end, *outer), int(majorant_indices[0]))
    for box, majorant_index in zip(boxes, majorant_indices[1:], strict=True):
        enter(tuple(slice(span.start + 1, span.stop + 1) for span in box), int(majorant_index))
    return table
