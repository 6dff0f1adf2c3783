"""Finds the holes, slits, ducts and thin patches of a shield, as boxes.

A block belongs to an opening if, along some axis, denser matter lies close on both sides of it.
Neighbours whose openings are of like width form one opening, so that a hole stays apart from the
room that it leads into. An opening that bends or slants is covered by several boxes.
"""

import numpy as np

from gpumc._adjoint.blocks import Blocks

MOST_OPENINGS = 128  # all that have less contrast than these share one box
FEW_OPENINGS = 24

_MOST_SEARCHED = 1 << 20  # blocks
_MOST_LEVELS = 6  # of the cross section, at which matter counts as dense
LEAST_CONTRAST = 1.5  # mean free paths that an opening saves along its length
_WIDEST = 0.3  # of the world
_WIDEST_BESIDE_A_FACE = 0.06  # of the world, for a gap between matter and the open boundary
_WIDTH_RATIO = 3.0  # neighbours that differ by more belong to different openings
_MOST_HALVINGS = 3
_WORTH_HALVING = 0.5  # of the volume, at most, must be left by cutting a box in two


def find_openings(blocks: Blocks, typical_total: np.ndarray) -> np.ndarray:
    """[box][lower, upper][axis], in cm. `typical_total` is by material, at unit density."""
    blocks = blocks.coarsened(_MOST_SEARCHED)
    if (~blocks.endless).sum() < 2:
        return np.empty((0, 2, 3))
    width, contrast = _widths(blocks, typical_total[blocks.material] * blocks.density)
    members = np.argwhere(np.isfinite(width))
    if not len(members):
        return np.empty((0, 2, 3))
    corners = np.array(
        [[blocks.cuts[axis][members[:, axis] + side] for axis in range(3)] for side in (0, 1)]
    ).transpose(2, 0, 1)
    labels = _connected(width)
    order = np.argsort(labels, kind="stable")
    firsts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    lower = np.minimum.reduceat(corners[order, 0], firsts)
    upper = np.maximum.reduceat(corners[order, 1], firsts)
    lengths = np.where(blocks.endless, 0, upper - lower).max(axis=1)
    savings = np.maximum.reduceat(contrast[np.isfinite(width)][order], firsts) * lengths
    ranked = np.argsort(-savings, kind="stable")[: np.count_nonzero(savings > LEAST_CONTRAST)]

    boxes: list[np.ndarray] = []
    for label in ranked[:MOST_OPENINGS]:
        halvings = _MOST_HALVINGS * (len(boxes) < FEW_OPENINGS)
        boxes += _covering(corners[labels == label], halvings)
    if len(rest := ranked[MOST_OPENINGS:]):
        boxes.append(np.array([lower[rest].min(axis=0), upper[rest].max(axis=0)]))
    return np.reshape(boxes, (-1, 2, 3))


def bounding_box(boxes: np.ndarray) -> np.ndarray:
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


def volumes_of(boxes: np.ndarray) -> np.ndarray:
    return (boxes[..., 1, :] - boxes[..., 0, :]).prod(axis=-1)


def _widths(blocks: Blocks, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By block: the least width in cm of an opening that holds it, or infinity, and how much
    higher the cross section is beside that opening."""
    levels = np.unique(total)[1:]
    levels = levels[levels * blocks.size > LEAST_CONTRAST]
    if len(levels) > _MOST_LEVELS:
        levels = np.geomspace(levels[0], levels[-1], _MOST_LEVELS + 2)[1:-1]
    width, contrast = np.full(total.shape, np.inf), np.zeros(total.shape)
    for level in levels:
        for axis in np.flatnonzero(np.greater(total.shape, 1)).tolist():
            found = _widths_along(blocks, total >= level, axis)
            contrast = np.where(np.isfinite(found), level - total, contrast)
            width = np.minimum(width, found)
    return width, contrast


def _widths_along(blocks: Blocks, is_dense: np.ndarray, axis: int) -> np.ndarray:
    """The distance between the dense blocks, or faces of the world, on a block's two sides."""
    is_dense, cuts = np.moveaxis(is_dense, axis, -1), blocks.cuts[axis]
    count = len(cuts) - 1
    numbers = np.arange(count, dtype=np.int32)
    first = np.maximum.accumulate(np.where(is_dense, numbers + 1, 0), axis=-1)
    stop = np.minimum.accumulate(np.where(is_dense, numbers, count)[..., ::-1], axis=-1)[..., ::-1]
    at_lower, at_upper = first == 0, stop == count
    low_reflects, high_reflects = blocks.reflective[axis]
    is_open = at_lower & ~low_reflects | at_upper & ~high_reflects
    width = cuts[stop] - cuts[first]
    widest = blocks.size * np.where(is_open, _WIDEST_BESIDE_A_FACE, _WIDEST)
    is_narrow = ~is_dense & ~(at_lower & at_upper) & (width <= widest)
    return np.moveaxis(np.where(is_narrow, width, np.inf), -1, axis)


def _connected(width: np.ndarray) -> np.ndarray:
    """The number of the opening of each block that has a finite width, in C order."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    numbers = np.cumsum(np.isfinite(width)).reshape(width.shape) - 1
    links = []
    for axis in range(3):
        along, number = np.moveaxis(width, axis, 0), np.moveaxis(numbers, axis, 0)
        wider, narrower = np.maximum(along[1:], along[:-1]), np.minimum(along[1:], along[:-1])
        is_linked = np.isfinite(wider) & (wider <= _WIDTH_RATIO * narrower)
        links.append([number[1:][is_linked], number[:-1][is_linked]])
    ends = np.concatenate(links, axis=1)
    graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (numbers.max() + 1,) * 2)
    return connected_components(graph, directed=False)[1]


def _covering(corners: np.ndarray, halvings: int) -> list[np.ndarray]:
    """Boxes around these blocks: one, or more where that leaves out most of the volume."""
    whole = bounding_box(corners)
    best, least = None, _WORTH_HALVING * volumes_of(whole)
    for axis in range(3 * (halvings > 0)):
        ordered = corners[np.argsort(corners[:, 0, axis], kind="stable")]
        before, after = _running_volumes(ordered), _running_volumes(ordered[::-1])[::-1]
        is_a_plane = np.diff(ordered[:, 0, axis]) > 0
        volumes = np.where(is_a_plane, before[:-1] + after[1:], np.inf)
        if volumes.min(initial=np.inf) < least:
            best, least = np.split(ordered, [volumes.argmin() + 1]), volumes.min()
    return [box for half in best for box in _covering(half, halvings - 1)] if best else [whole]


def _running_volumes(corners: np.ndarray) -> np.ndarray:
    """Of the bounding box of the first n blocks, for each n."""
    spans = np.maximum.accumulate(corners[:, 1]) - np.minimum.accumulate(corners[:, 0])
    return spans.prod(axis=1)


def merged(boxes: np.ndarray) -> np.ndarray:
    """At most FEW_OPENINGS boxes. The pair whose union dilutes the smaller least goes first."""
    while len(boxes) > FEW_OPENINGS:
        lower, upper = boxes[:, 0], boxes[:, 1]
        unions = np.maximum(upper, upper[:, None]) - np.minimum(lower, lower[:, None])
        areas = (unions * np.roll(unions, 1, axis=-1)).sum(axis=-1)
        dilution = areas / np.minimum.outer(areas.diagonal(), areas.diagonal())
        np.fill_diagonal(dilution, np.inf)
        pair = list(np.unravel_index(dilution.argmin(), dilution.shape))
        boxes = np.concatenate([np.delete(boxes, pair, axis=0), [bounding_box(boxes[pair])]])
    return boxes
