"""The solids of a problem file as half-spaces, with no code of gpumc's.

A half-space is a symmetric 4 × 4 matrix Q, and holds the points with (x, 1)·Q(x, 1) < 0.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

TOUCH = 1e-8  # cm
SHAPES = "box", "sphere", "ellipsoid", "cylinder", "cone"


def allow(table, *keys):
    if others := sorted(set(table) - set(keys)):
        raise SystemExit(f"cannot be converted for OpenMC: {', '.join(others)}")
    return table


def corners_of(lower, upper):
    return np.array(list(itertools.product(*zip(lower, upper, strict=True))), float)


def is_plane(form):
    return not form[:3, :3].any()


def fingerprint(form):
    return (form.round(8) + 0.0).tobytes()


class Shape(NamedTuple):
    """The intersection of some half-spaces, and points whose hull holds it."""

    forms: list
    hull: np.ndarray

    def placed(self, shift, turn=None):
        turn, back = np.eye(3) if turn is None else turn, np.eye(4)
        back[:3] = np.column_stack([turn.T, -turn.T @ shift])
        return Shape([back.T @ form @ back for form in self.forms], self.hull @ turn.T + shift)

    def in_box(self, lower, upper):
        """Without the planes that the box does not feel, or None if it misses the box."""
        if not overlap(self.hull, np.array([lower, upper])):
            return None
        points, kept = np.column_stack([corners_of(lower, upper), np.ones(8)]), []
        for form in self.forms:
            heights = np.einsum("ni,ij,nj->n", points, form, points)
            if is_plane(form) and heights.min() > -TOUCH:
                return None
            if not is_plane(form) or heights.max() > TOUCH:
                kept.append(form)
        return Shape(kept, self.hull)


class Copy(NamedTuple):
    """One copy of a solid: inside all its shapes, and outside all its holes."""

    owner: int  # an index into the tables of paint and of solids
    shapes: list
    holes: list

    def placed(self, *how):
        return Copy(self.owner, *([shape.placed(*how) for shape in part] for part in self[1:]))

    def in_box(self, lower, upper):
        shapes = [shape.in_box(lower, upper) for shape in self.shapes]
        holes = [hole for hole in (hole.in_box(lower, upper) for hole in self.holes) if hole]
        if not all(shapes) or not all(hole.forms for hole in holes):
            return None
        return Copy(self.owner, shapes, holes)

    def outline(self):
        """Equal for copies that fill the same space."""
        return tuple(
            tuple(b"".join(map(fingerprint, shape.forms)) for shape in part) for part in self[1:]
        )


def overlap(points, others):
    common = np.minimum(points.max(0), others.max(0)) - np.maximum(points.min(0), others.min(0))
    return bool((common > TOUCH).all())


def _below(axis, sign, level):
    """Where sign × x[axis] < sign × level."""
    form = np.zeros((4, 4))
    form[axis, 3] = form[3, axis] = sign / 2
    form[3, 3] = -sign * level
    return form


def _direction(axis):
    vector = np.eye(3)["xyz".index(axis)] if isinstance(axis, str) else np.array(axis, float)
    return vector / np.linalg.norm(vector)


def _shape(table):
    (kind,) = set(table) & set(SHAPES)
    given = table[kind]
    if kind == "box":
        ends = (-1, given["lower"]), (1, given["upper"])
        forms = [_below(axis, sign, end[axis]) for axis in range(3) for sign, end in ends]
        return Shape(forms, corners_of(given["lower"], given["upper"]))
    if kind in ("sphere", "ellipsoid"):
        radii = np.broadcast_to(given.get("radii", given.get("radius")), 3).astype(float)
        form = np.diag([*(radii[0] / radii) ** 2, -(radii[0] ** 2)])
        return Shape([form], corners_of(-radii, radii)).placed(np.array(given["centre"], float))
    if "height" in given:
        span = _direction(given.get("axis", "z")) * given["height"]
        start = given["centre"] - span / 2
    else:
        start, span = np.array(given["start"], float), np.subtract(given["end"], given["start"])
    length, radius = np.linalg.norm(span), given["radius"]
    end_radius = given.get("end_radius", radius)
    slope, widest = (end_radius - radius) / length, max(radius, end_radius)
    wall = np.diag([1, 1, -(slope**2), -(radius**2)])
    wall[2, 3] = wall[3, 2] = -radius * slope
    hull = corners_of((-widest, -widest, 0), (widest, widest, length))
    turn = Rotation.align_vectors([span], [[0, 0, 1]])[0].as_matrix()
    return Shape([_below(2, -1, 0), _below(2, 1, length), wall], hull).placed(start, turn)


def copies_of(owner, table):
    """A solid is carved, then turned, then copied."""
    allow(table, "material", "name", "within", "without", "rotate", "repeat", "at", *SHAPES)
    shapes, holes = (
        [_shape(allow(part, *SHAPES)) for part in table.get(key, [])]
        for key in ("within", "without")
    )
    first = Copy(owner, [_shape(table), *shapes], holes)
    if rotate := table.get("rotate"):
        turn = Rotation.from_rotvec(_direction(rotate["axis"]) * np.radians(rotate["angle"]))
        about = np.array(rotate["about"], float)
        first = first.placed(about - turn.apply(about), turn.as_matrix())
    offsets = table.get("at", [[0, 0, 0]])
    if repeat := table.get("repeat"):
        offsets = np.indices(repeat["count"]).reshape(3, -1).T * repeat["pitch"]
    return [first.placed(offset) for offset in np.array(offsets, float)]
