"""Alias tables (Walker, ACM Trans. Math. Softw. 3, 253), built without a loop over entries."""

import numpy as np


def alias_table(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`(keep, alias)` for each row of non-negative weights along the last axis.

    Draw a column i uniformly; the outcome is i with probability keep[i], else alias[i].
    A row of zeros gives equal probabilities.

    The shortfalls of the light columns are laid end to end beside the surpluses of the heavy
    ones. A light column is topped up by the heavy one where its shortfall starts; a heavy one
    that gives too much that way is topped up by the next.
    """
    size = weights.shape[-1]
    rows = np.asarray(weights, float).reshape(-1, size)
    peaks = rows.max(axis=1, keepdims=True)
    rows = np.divide(rows, peaks, out=np.ones_like(rows), where=peaks > 0)
    keep = rows * (size / rows.sum(axis=1, keepdims=True))
    alias = np.empty(keep.shape, np.int32)
    for row_keep, row_alias in zip(keep, alias, strict=True):
        _pair_columns(row_keep, row_alias)
    return keep.reshape(weights.shape), alias.reshape(weights.shape)


def _pair_columns(keep: np.ndarray, alias: np.ndarray) -> None:
    is_heavy = keep >= min(1.0, keep.max())
    heavy, light = np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy)
    shortfall = np.concatenate(([0.0], np.cumsum(1 - keep[light])))
    surplus = np.cumsum(keep[heavy[:-1]] - 1)  # the last heavy column takes up the rounding
    alias[light] = heavy[np.searchsorted(surplus, shortfall[:-1], side="right")]
    given = shortfall[np.searchsorted(shortfall[:-1], surplus, side="left")]
    keep[heavy[:-1]] = np.minimum(1 - (given - surplus), 1)
    alias[heavy[:-1]] = heavy[1:]
    keep[heavy[-1]], alias[heavy[-1]] = 1, heavy[-1]
