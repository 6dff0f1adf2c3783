"""The borders between solids in a slice, however thin the solids are.

Each shape's section is cut into short lines whose ends lie on its surface. A line is a border if
the geometry has different solids just to its two sides, so carving, overlaps and hidden parts need
no logic here. A line whose ends disagree is halved until the corner is found.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumc._model.geometry import Geometry
from gpumc._solids.bodies import Bodies
from gpumc._views.plots.slices import Slice
from gpumc._views.plots.solids import sections

_LONGEST = 1 / 120  # line, as a share of the picture
_CORNER_HALVINGS = 7
_PROBED_AT = 0.02, 0.98  # of a line's length
# Probes lie this share of a shape's size from its surface, beyond the rounding of a mesh.
_PROBE_GAP = 1e-6
_MOST_SHAPES = 20_000  # More sections than these would only blacken the picture.
_MOST_TRIANGLES = 30_000_000  # in all the copies of meshes that are cut at different heights


class Borders(NamedTuple):
    lines: np.ndarray  # [line, end, (u, v)]
    solids: np.ndarray  # [line, side]; -1 is no solid
    is_whole: bool = True  # False if there were too many to draw.


class _Lines(NamedTuple):
    ends: np.ndarray  # [line, end, (u, v)]
    entry: np.ndarray  # the placed shape
    is_chord: np.ndarray  # of a curve

    def where(self, which: np.ndarray) -> "_Lines":
        return _Lines(*(part[which] for part in self))


class _TooManyError(Exception):
    """The slice cuts more shapes than can be outlined."""


def off_faces(geometry: Geometry, cut: Slice) -> Slice:
    """Move a slice inward by a hair, so that a face that lies in it is on one side."""
    world = np.array(geometry._world)
    side = 1 if (world.mean(axis=0) - cut.origin) @ cut.normal >= 0 else -1
    hair = min(1e-7 * np.ptp(world, axis=0).max(), 1e-5 * cut.sizes.max())
    return cut._replace(origin=cut.origin + side * hair * cut.normal)


def borders_in(geometry: Geometry, cut: Slice) -> Borders:
    bodies, cut = geometry._overlay.bodies, off_faces(geometry, cut)
    none = Borders(np.empty((0, 2, 2)), np.empty((0, 2), int))
    try:
        lines = _Lines(*map(np.concatenate, zip(*_sections(bodies, cut), strict=True)))
    except _TooManyError:
        return none._replace(is_whole=False)
    lines = _shortened(bodies, cut, lines)
    found = [none[:2]]
    for halvings in range(_CORNER_HALVINGS + 1):
        sides = _solids_beside(geometry, cut, lines)
        is_even = (sides[:, 0] == sides[:, 1]).all(axis=1)
        shows = (sides[:, 0, 0] != sides[:, 0, 1]) & (is_even | (halvings == _CORNER_HALVINGS))
        found.append((lines.ends[shows], sides[shows, 0]))
        if is_even.all():
            break
        lines = _halved(bodies, cut, lines.where(~is_even))
    ends, solids = map(np.concatenate, zip(*found, strict=True))
    return Borders(ends, solids)


def _sections(bodies: Bodies, cut: Slice) -> Iterator[_Lines]:
    yield _Lines(np.empty((0, 2, 2)), np.empty(0, int), np.empty(0, bool))
    frame = np.array([cut.right, cut.up, cut.normal])
    centres = (bodies.entry_box.mean(axis=1) - cut.origin) @ frame.T
    reach = np.ptp(bodies.entry_box, axis=1) / 2 @ abs(frame.T)
    lower, upper = np.pad(cut.corners, [(0, 0), (0, 1)])
    entries = np.flatnonzero(((centres + reach > lower) & (centres - reach < upper)).all(axis=1))
    if len(entries) > _MOST_SHAPES:
        raise _TooManyError
    shapes, axes = bodies.entry_shape[entries], np.array([each.axes for each in bodies.shapes])
    normals = cut.normal @ axes[shapes]
    scales = np.linalg.norm(normals, axis=1)
    normals /= scales[:, None]
    offsets = (cut.origin - bodies.entry_origin[entries]) @ cut.normal / scales

    def placed(which: np.ndarray, own: np.ndarray, straight: int) -> _Lines:
        """Lines in the shapes' own frames, of which each shape's first few are not chords."""
        points = np.einsum("nij,nlej->nlei", axes[shapes[which]], own)
        ends = cut.project(points + bodies.entry_origin[entries[which], None, None])
        entry, number = np.broadcast_arrays(entries[which, None], np.arange(own.shape[1]))
        lines = _Lines(ends, entry, number >= straight)
        return lines.where((own[:, :, 0] != own[:, :, 1]).any(axis=-1))

    is_mesh = np.array([each.surface is not None for each in bodies.shapes])[shapes]
    is_box = np.array([each.is_box for each in bodies.shapes])[shapes]
    w, r, s = bodies.quadrics[shapes].T
    ball, rod = w > 0, (w == 0) & ~is_box & ~is_mesh
    yield placed(is_box, sections.of_boxes(normals[is_box], offsets[is_box]), 6)
    yield placed(ball, sections.of_spheres(normals[ball], offsets[ball]), 0)
    yield placed(rod, sections.of_frusta(normals[rod], offsets[rod], r[rod], s[rod]), 2)

    meshes, triangles = np.flatnonzero(is_mesh), 0
    keys = np.column_stack([shapes, offsets.round(12)])[meshes]
    _, firsts, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    for number, first in enumerate(meshes[firsts]):
        surface = bodies.shapes[shapes[first]].surface
        assert surface is not None
        own = sections.of_mesh(surface.points, surface._triangles, normals[first], offsets[first])
        copies = meshes[group.ravel() == number]
        triangles += len(surface._triangles) + 50 * len(own) * len(copies)
        if triangles > _MOST_TRIANGLES:
            raise _TooManyError
        yield placed(copies, np.broadcast_to(own, (len(copies), *own.shape)), len(own))


def _shortened(bodies: Bodies, cut: Slice, lines: _Lines) -> _Lines:
    """Halve the lines until they are short, and drop those that lie outside the picture."""
    done = [lines.where(np.zeros(0, int))]
    while len(lines.ends):
        spans = lines.ends[:, 1] - lines.ends[:, 0]
        bulge = np.linalg.norm(spans, axis=1, keepdims=True) / 2 * lines.is_chord[:, None]
        low, high = lines.ends.min(axis=1) - bulge, lines.ends.max(axis=1) + bulge
        is_seen = ((high >= cut.corners[0]) & (low <= cut.corners[1])).all(axis=1)
        is_short = (abs(spans) <= _LONGEST * cut.sizes).all(axis=1)
        done.append(lines.where(is_seen & is_short & spans.any(axis=1)))
        lines = _halved(bodies, cut, lines.where(is_seen & ~is_short))
    return _Lines(*map(np.concatenate, zip(*done, strict=True)))


def _halved(bodies: Bodies, cut: Slice, lines: _Lines) -> _Lines:
    middles = _on_surface(bodies, cut, lines, 0.5)
    ends = np.stack([lines.ends[:, 0], middles, middles, lines.ends[:, 1]], axis=1)
    return _Lines(ends.reshape(-1, 2, 2), lines.entry.repeat(2), lines.is_chord.repeat(2))


def _on_surface(bodies: Bodies, cut: Slice, lines: _Lines, share: float) -> np.ndarray:
    """The point of each outline that lies this far along its line."""
    places = (1 - share) * lines.ends[:, 0] + share * lines.ends[:, 1]
    entries = lines.entry[lines.is_chord]
    shapes, origins = bodies.entry_shape[entries], bodies.entry_origin[entries]
    axes = np.linalg.inv(bodies.matrices)[shapes]
    normals = cut.normal @ axes
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    arms = cut.in_space(places[lines.is_chord]) - origins
    own = np.einsum("nij,nj->ni", bodies.matrices[shapes], arms)
    own = sections.onto_quadrics(own, normals, bodies.quadrics[shapes])
    places[lines.is_chord] = cut.project(origins + np.einsum("nij,nj->ni", axes, own))
    return places


def _solids_beside(geometry: Geometry, cut: Slice, lines: _Lines) -> np.ndarray:
    """[line, near either end, to either side]."""
    bodies = geometry._overlay.bodies
    halves = np.array([shape.half_sizes for shape in bodies.shapes])
    gaps = np.minimum(_PROBE_GAP * halves.max(axis=1), halves.min(axis=1) / 4)
    gaps = np.minimum(gaps, 1e-4 * cut.sizes.min()).clip(10 * bodies.slack)
    aside = (lines.ends[:, 1] - lines.ends[:, 0])[:, ::-1] * [1, -1]
    lengths = np.maximum(np.linalg.norm(aside, axis=1), 1e-300)
    aside = aside / lengths[:, None] * gaps[bodies.entry_shape[lines.entry], None]
    spots = np.stack([_on_surface(bodies, cut, lines, share) for share in _PROBED_AT], axis=1)
    probes = cut.in_space(spots[:, :, None] + np.stack([aside, -aside], axis=1)[:, None])
    return geometry._overlay.assembly.solid_at(probes.reshape(-1, 3).T).reshape(-1, 2, 2)
