"""A grid on the tree's own planes, which finds most leaves without a descent."""

from typing import NamedTuple

import numpy as np

from gpumc._kernel.abi import SOLID_STEPS
from gpumc._solids.tree import LEAF, Tree

_MOST_CELLS = 1 << 20
_CELLS_PER_NODE = 256
_PLANES_PER_STEP = 3


class Starts(NamedTuple):
    # [axis][step]: the number of planes before each even step, and the next three, in cm.
    before: np.ndarray
    planes: np.ndarray
    nodes: np.ndarray  # [x, y, z]: the smallest that holds each cell


def starts_of(tree: Tree) -> Starts:
    lower, upper = tree.boxes[0]
    edges = np.linspace(lower, upper, SOLID_STEPS + 1).T
    wanted = [_planes_along(tree, axis, edges[axis]) for axis in range(3)]
    counts = np.array([len(along) for along in wanted])
    while (counts + 1).prod() > min(_MOST_CELLS, _CELLS_PER_NODE * len(tree.axis)):
        counts[counts.argmax()] *= 0.95
    planes = [np.sort(along[:count]) for along, count in zip(wanted, counts, strict=True)]
    before = np.array(
        [np.searchsorted(p, e[:-1] - tree.padding) for p, e in zip(planes, edges, strict=True)]
    )
    following = before[..., None] + np.arange(_PLANES_PER_STEP)
    padded = (np.append(along, [np.inf] * _PLANES_PER_STEP) for along in planes)
    return Starts(before, np.array(list(map(np.take, padded, following))), _nodes(tree, planes))


def _planes_along(tree: Tree, axis: int, edges: np.ndarray) -> np.ndarray:
    """The tree's planes from its root down, without those for which a step has no room."""
    planes, firsts = np.unique(tree.plane[tree.axis == axis], return_index=True)
    kept = np.ones(len(planes), bool)
    starts = np.searchsorted(planes, edges[:-1] - tree.padding)
    stops = np.searchsorted(planes, edges[1:] + tree.padding)
    for start, stop in zip(starts, stops, strict=True):
        near = start + np.flatnonzero(kept[start:stop])
        kept[near[np.argsort(firsts[near])[_PLANES_PER_STEP:]]] = False
    return planes[kept][np.argsort(firsts[kept])]


def _nodes(tree: Tree, planes: list[np.ndarray]) -> np.ndarray:
    shape = [len(along) + 1 for along in planes]
    cells = np.indices(shape, np.int16).reshape(3, -1)
    # By node: the last cell wholly below its plane, and the first wholly above it.
    below, above = np.zeros((2, len(tree.axis)), int)
    for axis, along in enumerate(planes):
        own = tree.axis == axis
        below[own] = np.searchsorted(along, tree.plane[own], "right") - 1
        above[own] = np.searchsorted(along, tree.plane[own]) + 1
    node, going = np.zeros(cells.shape[1], np.int32), np.arange(cells.shape[1])
    while len(going := going[tree.axis[node[going]] != LEAF]):
        at = node[going]
        cell = cells[tree.axis[at], going]
        is_above = cell >= above[at]
        descends = is_above | (cell <= below[at])
        going = going[descends]
        node[going] = (tree.child[at] + is_above)[descends]
    return node.reshape(shape)
