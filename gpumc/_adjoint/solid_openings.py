"""Finds holes in curved, thin shields, which blocks are too coarse to show.

Each shape is a candidate. It is an opening along one of its axes if a ray down its middle meets
much less matter than any of four rays just outside it.
"""

import dataclasses

import numpy as np

from gpumc._adjoint.openings import LEAST_CONTRAST
from gpumc._solids.assembly import Assembly

_MOST_ENTRIES = 512
_WIDEST = 0.1  # of the world
_BESIDE = 1.1 * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])  # in the shape's own frame


def holes_in_solids(assembly: Assembly, total: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Boxes [box][lower, upper][axis] that meet none of those `known`. `total` is by solid."""
    bodies, boxes = assembly.bodies, []
    widest = _WIDEST * np.ptp(bodies.world, axis=0).max()
    candidates = []
    for entry in range(min(len(bodies.entry_copy), _MOST_ENTRIES)):
        shape = bodies.shapes[bodies.entry_shape[entry]]
        for turn in (
            range(3) if shape.is_box else range(shape.quadric[0] == 0 and not shape.surface)
        ):
            axes = np.roll(shape.axes, turn, axis=1)  # The passage is along the last.
            if np.linalg.norm(axes[:, :2], axis=0).min() < widest:
                candidates.append(
                    dataclasses.replace(shape, origin=bodies.entry_origin[entry], axes=axes)
                )
    if not candidates:
        return np.empty((0, 2, 3))
    own = np.column_stack([_BESIDE, np.full(len(_BESIDE), -1)])
    starts = np.concatenate([each.origin + own @ each.axes.T for each in candidates])
    spans = np.repeat([2 * each.axes[:, 2] for each in candidates], len(own), axis=0)
    lengths = np.linalg.norm(spans, axis=1)
    found = assembly.trace(starts.T, spans.T / lengths, lengths)
    totals = np.append(total, 0)[found.solid]
    depths = np.bincount(found.ray, totals * (found.stop - found.start), len(starts))
    depths = depths.reshape(-1, len(own))
    for number in np.flatnonzero(depths[:, 1:].min(axis=1) - depths[:, 0] > LEAST_CONTRAST):
        is_own = found.ray // len(own) == number
        is_wall = is_own & (totals > totals[is_own].max() / 2)
        ends = np.array([found.start[is_wall].min(), found.stop[is_wall].max()])
        low, high = 2 * ends / lengths[number * len(own)] - 1
        shape = candidates[number]
        middle = shape.origin + shape.axes[:, 2] * (low + high) / 2
        reach = abs(shape.axes) @ [1, 1, (high - low) / 2]
        box = np.clip([middle - reach, middle + reach], *bodies.world)
        if not ((known[:, 0] < box[1]) & (known[:, 1] > box[0])).all(axis=1).any():
            boxes.append(box)
    return np.reshape(boxes, (-1, 2, 3))
