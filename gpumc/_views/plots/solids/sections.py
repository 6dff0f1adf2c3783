"""Where planes cut the shapes of solids, in each shape's own frame.

A plane holds the points q with normal · q = offset, and its normal is a unit vector. Each function
gives the cuts of many planes, as lines [plane, line, end, axis] whose ends lie on the surface.
"""

import numpy as np

_STEPS = 8  # along half of a curved outline
_LEVEL = 1e-7  # A plane whose normal is this close to an axis is taken to lie across it.


def of_boxes(normals: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A line on each face of the unit box. It has no length where the plane misses the face."""
    lines = np.zeros((len(offsets), 6, 2, 3))
    for face, (axis, side) in enumerate(np.ndindex(3, 2)):
        level, others = 2.0 * side - 1, [(axis + 1) % 3, (axis + 2) % 3]
        slant = np.hypot(*normals[:, others].T)
        across = normals[:, others] / np.maximum(slant, 1e-100)[:, None]
        foot = across * ((offsets - level * normals[:, axis]) / np.maximum(slant, 1e-100))[:, None]
        along = across[:, ::-1] * [-1, 1]
        span = _interval(np.hstack([along, -along]), np.hstack([1 - foot, 1 + foot]), 2)
        span[slant < 1e-100] = 0
        lines[:, face][..., others] = foot[:, None] + span[..., None] * along[:, None]
        lines[:, face, :, axis] = level
    return lines


def of_spheres(normals: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    first = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    radii = np.sqrt((1 - offsets**2).clip(0))[:, None]
    return _circles(normals * offsets[:, None], radii * first, radii * np.cross(normals, first))


def of_frusta(normals: np.ndarray, offsets: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The radius is r + s z. The first two lines lie in the flat ends, and the rest are chords."""
    slant, rise = np.hypot(*normals[:, :2].T), normals[:, 2]
    is_level = slant < _LEVEL
    # At each height the plane meets the disc in a chord, which is real between two heights.
    slopes = np.column_stack([-rise - s * slant, rise - s * slant])
    span = _interval(slopes, np.column_stack([r * slant - offsets, r * slant + offsets]), 1)
    share = (1 - np.cos(np.linspace(0, np.pi, _STEPS + 1))) / 2
    z = span[:, :1] + share * np.diff(span)
    slant = np.maximum(slant, _LEVEL)[:, None]
    out = (offsets[:, None] - rise[:, None] * z) / slant
    half = np.sqrt(((r[:, None] + s[:, None] * z) ** 2 - out**2).clip(0))
    x, y = normals[:, :1] / slant, normals[:, 1:2] / slant
    sides = np.stack(
        [np.stack([out * x - k * half * y, out * y + k * half * x, z], axis=-1) for k in (-1, 1)], 1
    )
    ends = sides[:, :, [0, -1]].swapaxes(1, 2)
    ends[abs(span) < 1] = 0  # There the curve closes by itself.
    walls = np.stack([sides[:, :, :-1], sides[:, :, 1:]], axis=3).reshape(-1, 2 * _STEPS, 2, 3)

    height = (offsets * np.sign(rise))[is_level, None]
    radii = (r[is_level, None] + s[is_level, None] * height) * (abs(height) <= 1)
    walls[is_level] = _circles(height * [0, 0, 1], radii * [1, 0, 0], radii * [0, 1, 0])
    ends[is_level] = 0
    return np.concatenate([ends, walls], axis=1)


def of_mesh(
    points: np.ndarray, triangles: np.ndarray, normal: np.ndarray, offset: float
) -> np.ndarray:
    """The lines [line, end, axis] of one plane. A vertex in the plane counts as below it."""
    heights = points @ normal - offset
    above = (heights > 0)[triangles]
    is_cut = (above[:, 0] != above[:, 1]) | (above[:, 1] != above[:, 2])
    triangles, above = triangles[is_cut], above[is_cut]
    crosses = above != above[:, [1, 2, 0]]
    tails, heads = triangles[crosses], triangles[:, [1, 2, 0]][crosses]
    share = heights[tails] / (heights[tails] - heights[heads])
    return (points[tails] + share[:, None] * (points[heads] - points[tails])).reshape(-1, 2, 3)


def onto_quadrics(points: np.ndarray, normals: np.ndarray, quadrics: np.ndarray) -> np.ndarray:
    """Move each point within its plane onto its quadric (w, r, s), along the gradient."""
    w, r, s = quadrics.T
    squares = np.column_stack([np.ones_like(w), np.ones_like(w), w - s**2])
    gradient = squares * points - np.outer(r * s, [0, 0, 1])
    step = gradient - normals * (gradient * normals).sum(axis=1, keepdims=True)
    a, b = (squares * step**2).sum(axis=1), (gradient * step).sum(axis=1)
    c = (squares * points**2).sum(axis=1) - 2 * r * s * points[:, 2] - r**2
    # This is the nearer root of a t² + 2 b t + c, in the form that keeps its digits.
    divisor = b + np.sqrt((b**2 - a * c).clip(0))
    return points - step * np.divide(c, divisor, out=0 * c, where=divisor > 0)[:, None]


def _circles(centres: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 2 * _STEPS + 1)[:, None]
    rim = centres[:, None] + np.cos(angles) * first[:, None] + np.sin(angles) * second[:, None]
    return np.stack([rim[:, :-1], rim[:, 1:]], axis=2)


def _interval(slopes: np.ndarray, bounds: np.ndarray, reach: float) -> np.ndarray:
    """By row, the t within ±reach for which all slopes × t <= bounds; (0, 0) if there are none."""
    roots = np.divide(bounds, slopes, out=0 * bounds, where=abs(slopes) > 1e-100)
    low = np.where(slopes < -1e-100, roots, -reach).max(axis=1, initial=-reach)
    high = np.where(slopes > 1e-100, roots, reach).min(axis=1, initial=reach)
    is_empty = (low >= high) | ((abs(slopes) <= 1e-100) & (bounds < 0)).any(axis=1)
    return np.where(is_empty[:, None], 0, np.column_stack([low, high]))
