"""Where to slice a geometry so that its solids show, and where to look closer."""

from collections.abc import Sequence

import numpy as np

from gpumc._solids.bodies import Bodies

_MOST_TRIED = 64
_SMALL = 0.04  # of a picture's width
_MOST_CLOSE_UPS = 3


def through_most_shapes(bodies: Bodies, sources: Sequence[np.ndarray]) -> np.ndarray:
    """On each axis, the middle of a shape or a source whose plane cuts the most shapes and holes.

    Among equals a source comes first, and then the smallest shape.
    """
    boxes = bodies.entry_box.clip(*bodies.world)
    from_middle = abs(boxes.mean(axis=1) - bodies.world.mean(axis=0)).sum(axis=1)
    order = np.argsort(from_middle, kind="stable")
    order = order[(np.ptp(boxes[order], axis=1) > 0).all(axis=1)]
    central = order[np.unique(bodies.entry_shape[order], return_index=True)[1]]
    central = central[np.argsort(np.ptp(boxes[central], axis=1).max(axis=1), kind="stable")]
    inside = [point for point in sources if (point.clip(*bodies.world) == point).all()]
    tried = np.array([*inside[:_MOST_TRIED], *boxes[central[:_MOST_TRIED]].mean(axis=1)])
    point = np.empty(3)
    for axis, places in enumerate(tried.T):
        low, high = boxes[:, :, axis].T.copy()
        # Only the middle of a round shape's box is sure to hold much of it.
        low, high = (3 * low + high) / 4, (low + 3 * high) / 4
        cuts = (bodies.entry_shape[(low <= place) & (place <= high)] for place in places)
        point[axis] = places[np.argmax([np.count_nonzero(np.bincount(cut)) for cut in cuts])]
    return point


def close_ups(
    bodies: Bodies, point: np.ndarray, width: float
) -> list[tuple[int, np.ndarray, float]]:
    """Views of the largest solids that slices through a point miss, or show too small.

    Each is the solid, and the centre and the width of three slices through it.
    """
    boxes, views = bodies.copy_box, []
    sizes, is_unseen = np.ptp(boxes, axis=1).max(axis=1), np.ones(len(boxes), bool)
    is_near = np.ones(len(boxes), bool)
    for _ in range(_MOST_CLOSE_UPS):
        is_cut = ((boxes[:, 0] <= point) & (point < boxes[:, 1])).any(axis=1)
        seen = bodies.copy_solid[is_cut & is_near & (sizes >= _SMALL * width)]
        is_unseen &= ~np.isin(bodies.copy_solid, seen)
        if not is_unseen.any():
            break
        solid = int(bodies.copy_solid[np.argmax(sizes * is_unseen)])
        copies = np.flatnonzero(bodies.copy_solid == solid)
        centres = boxes[copies].mean(axis=1)
        middle = abs(centres - centres.mean(axis=0)).sum(axis=1).argmin()
        point, width = centres[middle], sizes[copies].max() * (1.6 if len(copies) == 1 else 6)
        is_near = (abs(point.clip(boxes[:, 0], boxes[:, 1]) - point) < width / 2).all(axis=1)
        is_unseen[copies] = False
        views.append((solid, point, width))
    return views
