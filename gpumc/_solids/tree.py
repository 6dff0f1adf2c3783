"""A k-d tree over the solids, whose leaves have short lists.

Planes are chosen by the surface area heuristic (MacDonald and Booth, Vis. Comput. 6, 153): rays
enter a box in proportion to its area. The tree is grown a level at a time, past the point where a
single cut pays, and then pruned to the cheapest.
"""

from typing import NamedTuple

import numpy as np

from gpumc._solids.bodies import Bodies, hull
from gpumc._solids.lists import Lists

LEAF = 3  # in place of an axis

# Shapes are listed wherever they come this near, as a fraction of the world's coordinates. It is
# more than rounding can put between a particle and the ray from its anchor.
_PADDING = 2.0**-19
_STEP_COST = 5.0  # in chords
_SURFACES_PER_ENTRY = 0.2  # that a ray meets on its way through a leaf
_MOST_LEVELS = 48
_MOST_IDLE_CUTS = 3  # in a row, that do not pay by themselves
_CROWDED = 8  # entries, from which a box is halved even if no plane parts them
_FEW_PAIRS = 10_000  # While a level has no more, cuts that do not pay are tried on all lists.
_PAIRS_PER_ENTRY, _SPARE_PAIRS = 24, 400_000  # all levels together, beyond what paying cuts make


class Tree(NamedTuple):
    """The arrays are by node. The root is the first, and each level follows the one above."""

    boxes: np.ndarray  # [lower, upper][axis], cm
    axis: np.ndarray
    plane: np.ndarray
    child: np.ndarray  # the lower one, which the upper one follows
    lists: Lists  # empty but in leaves
    padding: float  # cm


def build_tree(bodies: Bodies) -> Tree:
    world = bodies.world
    padding = _PADDING * float(max(abs(world).max(), np.ptp(world, axis=0).max()))
    margin = np.array([[-padding], [padding]])
    # The corners are floats of 32 bits, since the kernels' struct holds them as such.
    root = (hull(bodies.copy_box) + 2 * margin).astype(np.float32).astype(float)
    around = bodies.copy_box[bodies.entry_copy]
    extents = np.clip(bodies.entry_box, around[:, :1], around[:, 1:]) + margin

    boxes, lists, idle = root[None], Lists.of_everything(bodies), np.zeros(1, int)
    levels: list[_Level] = []
    spare = _PAIRS_PER_ENTRY * len(lists.entry) + _SPARE_PAIRS
    while len(boxes):
        lists = lists.narrowed(bodies, boxes + margin)
        lengths = lists.lengths
        axis, plane, cost = _best_planes(boxes, lists, extents, padding)
        pays = cost < _cost(boxes, lengths)
        is_crowded = ~pays & (lengths >= _CROWDED)
        widest = np.ptp(boxes, axis=1).argmax(axis=1)
        middle = boxes[np.arange(len(boxes)), :, widest].mean(axis=1)
        axis, plane = np.where(is_crowded, widest, axis), np.where(is_crowded, middle, plane)
        plane = np.rint(plane / (padding / 8)) * (
            padding / 8
        )  # so that a lattice shares its planes
        is_open = np.isfinite(cost) & (lengths > 1) & (len(lists.entry) < _FEW_PAIRS)
        is_open &= idle < _MOST_IDLE_CUTS
        is_open |= is_crowded & (np.ptp(boxes, axis=1).max(axis=1) > 16 * padding)
        spare -= 2 * lengths[is_open & ~pays].sum()
        is_cut = (pays | (is_open & (spare > 0))) & (len(levels) < _MOST_LEVELS)
        levels.append(_Level(boxes, np.where(is_cut, axis, LEAF), plane, lists))

        parents = np.repeat(np.flatnonzero(is_cut), 2)
        boxes, lists = boxes[parents], lists.picked(parents)
        children = np.arange(len(parents))
        boxes[children, 1 - children % 2, axis[parents]] = plane[parents]
        idle = np.where(pays, 0, idle + 1)[parents]
    return _pruned(levels, padding)


class _Level(NamedTuple):
    boxes: np.ndarray
    axis: np.ndarray
    plane: np.ndarray
    lists: Lists


def areas_of(boxes: np.ndarray) -> np.ndarray:
    x, y, z = (boxes[..., 1, :] - boxes[..., 0, :]).T
    return 2 * (x * y + y * z + z * x)


def _cost(boxes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return areas_of(boxes) * _cost_per_area(lengths)


def _cost_per_area(lengths: np.ndarray) -> np.ndarray:
    return (_STEP_COST + lengths) * (1 + _SURFACES_PER_ENTRY * lengths)


def _best_planes(
    boxes: np.ndarray, lists: Lists, extents: np.ndarray, padding: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By box, the axis, place and cost of the best plane just beside one of its entries."""
    count, lengths = len(boxes), lists.lengths
    axis, plane, least = np.zeros(count, int), np.zeros(count), np.full(count, np.inf)
    if not len(lists.box):
        return axis, plane, least
    box, widths = lists.box, boxes[:, 1] - boxes[:, 0]
    before, filled = (np.cumsum(lengths) - lengths)[box], np.flatnonzero(lengths)
    firsts = (np.cumsum(lengths) - lengths)[filled]
    for along in range(3):
        start, width = boxes[box, 0, along], widths[box, along]
        others = np.delete(widths, along, axis=1)
        ends, girth = 2 * others.prod(axis=1)[box], 2 * others.sum(axis=1)[box]
        # One sort orders all the lists, since each box has a range of keys to itself.
        low, high = np.sort(
            4 * box + ((extents[lists.entry, :, along].T - start) / width).clip(0, 1)
        )
        for keys in low - padding / width / 4, high + padding / width / 4:
            below = np.searchsorted(low, keys) - before
            above = lengths[box] - (np.searchsorted(high, keys) - before)
            gap = (keys - 4 * box) * width
            costs = (ends + girth * gap) * _cost_per_area(below)
            costs += (ends + girth * (width - gap)) * _cost_per_area(above)
            costs[(gap < 4 * padding) | (gap > width - 4 * padding)] = np.inf
            best = np.full(count, np.inf)
            best[filled] = np.minimum.reduceat(costs, firsts)
            wins = np.flatnonzero((costs == best[box]) & (costs < least[box]))
            axis[box[wins]], plane[box[wins]] = along, (start + gap)[wins]
            least = np.minimum(least, best)
    return axis, plane, least


def _pruned(levels: list[_Level], padding: float) -> Tree:
    """Undo each cut whose leaves cost more than their parent would, and number what is left."""
    costs, is_worth = np.zeros(0), []
    for level in reversed(levels):
        own, halves = _cost(level.boxes, level.lists.lengths), np.full(len(level.axis), np.inf)
        halves[level.axis != LEAF] = costs[::2] + costs[1::2]
        is_worth.append(halves < own)
        costs = np.minimum(own, halves)

    parts, kept, first = [], np.zeros(1, int), 0
    for level, worth in zip(levels, reversed(is_worth), strict=True):
        is_cut, lists = worth[kept], level.lists.picked(kept)
        child = first + len(kept) + 2 * (np.cumsum(is_cut) - 1)
        in_leaf = ~is_cut[lists.box]
        axis = np.where(is_cut, level.axis[kept], LEAF)
        pairs = first + lists.box[in_leaf], lists.entry[in_leaf]
        parts.append((level.boxes[kept], axis, level.plane[kept], child, *pairs, lists.beneath))
        first += len(kept)
        lower = 2 * (np.cumsum(level.axis != LEAF) - 1)[kept[is_cut]]
        kept = np.column_stack([lower, lower + 1]).ravel()
    boxes, axis, plane, child, *fields = map(np.concatenate, zip(*parts, strict=True))
    return Tree(boxes, axis, plane, child, Lists(*fields), padding)
