"""All copies of all solids, as flat arrays of placed shapes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpumc._solids.primitive import Primitive

_AT_ONCE = 1 << 16
_SAME = 1e-11  # of the world's size: coordinates that differ by less differ only by rounding


@dataclass(frozen=True, eq=False)
class Body:
    """One solid. It is inside all of `shapes` and outside all of `holes`, at each of `offsets`."""

    shapes: tuple[Primitive, ...]
    holes: tuple[Primitive, ...]
    offsets: np.ndarray  # [copy][axis], cm


class Bodies:
    """A *copy* is a solid at one of its offsets, and an *entry* is one shape of a copy.

    Both are listed from the last solid to the first, which is the order in which they win.
    Boxes are [lower, upper][axis] in cm, with any further index in front.
    """

    def __init__(self, solids: Sequence[Body], world: np.ndarray) -> None:
        self.solids, self.world = tuple(solids), world
        self.slack = _SAME * float(max(abs(world).max(), np.ptp(world, axis=0).max()))
        self.shapes = [shape for solid in solids for shape in (*solid.shapes, *solid.holes)]
        self.matrices = np.array([shape.matrix for shape in self.shapes])
        self.quadrics = np.array([shape.quadric for shape in self.shapes])
        origins = np.array([shape.origin for shape in self.shapes])
        shape_boxes = np.array([shape.bounds() for shape in self.shapes])

        sizes = np.array([len(solid.shapes) + len(solid.holes) for solid in solids])
        inner = np.array([len(solid.shapes) for solid in solids])
        firsts = np.cumsum(sizes) - sizes
        # The box around each solid at the offset zero. Its corners may be crossed.
        self.own_boxes = np.array(
            [overlap(shape_boxes[a : a + n]) for a, n in zip(firsts, inner, strict=True)]
        )
        solid = np.repeat(np.arange(len(solids)), [len(each.offsets) for each in solids])[::-1]
        offsets = np.concatenate([each.offsets for each in solids])[::-1]
        boxes = _clipped(self.own_boxes[solid] + offsets[:, None], world)
        in_world = (boxes[:, 1] - boxes[:, 0] > self.slack).all(axis=1)
        self.reaches_world = np.bincount(solid[in_world], minlength=len(solids)) > 0
        kept = in_world & ~self._repeats(
            firsts[solid], origins[firsts[solid]] + offsets, sizes[solid]
        )
        self.copy_solid, self.copy_offset, self.copy_box = solid[kept], offsets[kept], boxes[kept]

        counts = sizes[self.copy_solid]
        self.entry_copy = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        self.entry_shape = firsts[self.copy_solid][self.entry_copy] + place
        self.entry_is_hole = place >= inner[self.copy_solid][self.entry_copy]
        shift = self.copy_offset[self.entry_copy]
        self.entry_origin = origins[self.entry_shape] + shift
        self.entry_box = shape_boxes[self.entry_shape] + shift[:, None]

    def _repeats(self, shape: np.ndarray, origin: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The copies whose first shape lies exactly under a later copy that is not carved."""
        surfaces = [id(each.surface) for each in self.shapes]
        forms = np.column_stack([self.matrices.reshape(-1, 9), self.quadrics, surfaces])
        form = np.unique(forms, axis=0, return_inverse=True)[1].ravel()
        keys = np.column_stack([form[shape], np.rint(origin / self.slack)])
        group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        first_whole = np.full(len(group), len(group))
        np.minimum.at(first_whole, group[size == 1], np.flatnonzero(size == 1))
        return np.arange(len(group)) > first_whole[group]

    def box_of(self, solid: int) -> np.ndarray | None:
        """Around all that there is of a solid in the world."""
        boxes = self.copy_box[self.copy_solid == solid]
        return hull(boxes) if len(boxes) else None

    def sides_of(self, entries: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """1 where a box lies inside its entry's shape, -1 outside it, and 0 if in doubt."""
        boxes = _clipped(boxes, self.world) + np.array([[self.slack], [-self.slack]])
        own = self.entry_box[entries]
        is_near = ((boxes[:, 1] > own[:, 0]) & (boxes[:, 0] < own[:, 1])).all(axis=1)
        sides, near = np.full(len(entries), -1, np.int8), np.flatnonzero(is_near)
        for start in range(0, len(near), _AT_ONCE):
            part = near[start : start + _AT_ONCE]
            sides[part] = self._sides_in_own_frame(entries[part], boxes[part])
        return sides

    def _sides_in_own_frame(self, entries: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        shape = self.entry_shape[entries]
        matrix, (w, r, s) = self.matrices[shape], self.quadrics[shape].T
        middle = (boxes[:, 0] + boxes[:, 1]) / 2 - self.entry_origin[entries]
        centre = np.einsum("nij,nj->in", matrix, middle)
        reach = np.einsum("nij,nj->in", abs(matrix), abs(boxes[:, 1] - boxes[:, 0]) / 2)
        near, far = np.maximum(abs(centre) - reach, 0), abs(centre) + reach
        radius, spread = r + s * centre[2], abs(s) * reach[2]

        def distance(q: np.ndarray) -> np.ndarray:
            return np.sqrt(q[0] ** 2 + q[1] ** 2 + w * q[2] ** 2)

        outside = (near.max(axis=0) > 1) | (distance(near) > radius + spread)
        inside = (far.max(axis=0) <= 1) & (distance(far) <= radius - spread)
        sides = np.where(outside, -1, inside.astype(int))
        for number in np.unique(shape).tolist():
            if (surface := self.shapes[number].surface) is not None:
                own = (shape == number) & ~outside
                found = surface.sides_of((centre - reach).T[own], (centre + reach).T[own])
                sides[own] = np.minimum(found, sides[own])
        return sides

    def are_prisms_along(self, axis: int) -> bool:
        """Whether nothing changes along an axis, from one face of the world to the other."""
        low, high = self.entry_box[:, :, axis].T
        spans = (low <= self.world[0, axis] + self.slack) & (
            high >= self.world[1, axis] - self.slack
        )
        shapes = (self.shapes[number] for number in np.unique(self.entry_shape))
        return bool(spans.all()) and all(shape.is_prism_along(axis) for shape in shapes)


def hull(boxes: np.ndarray) -> np.ndarray:
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


def overlap(boxes: np.ndarray) -> np.ndarray:
    return np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])


def _clipped(boxes: np.ndarray, world: np.ndarray) -> np.ndarray:
    return np.clip(boxes, world[0], world[1])
