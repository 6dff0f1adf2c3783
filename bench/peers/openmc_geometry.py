"""The `[geometry]` of a problem file as OpenMC's cells.

It is written as a user of OpenMC would write it for speed: with the simplest surface that fits,
and with the largest `repeat` as a lattice.
"""

from collections import defaultdict

import numpy as np
import openmc
from quadrics import TOUCH, allow, copies_of, fingerprint, is_plane, overlap

FACES = "x-", "x+", "y-", "y+", "z-", "z+"
PLANES = openmc.XPlane, openmc.YPlane, openmc.ZPlane
CYLINDERS = openmc.XCylinder, openmc.YCylinder, openmc.ZCylinder
FEWEST_IN_LATTICE = 8
FILL = -1  # the owner of what no paint or solid covers


class Cells:
    """OpenMC's `geometry`, its outer `faces`, and each solid's cells and bounding box."""

    def __init__(self, table, materials):
        allow(table, "shape", "lower", "upper", "fill", "reflective", "paint", "solids")
        self.lower, self.upper = np.array([table["lower"], table["upper"]], float)
        paint = [self._as_solid(each, table["shape"]) for each in table.get("paint", [])]
        owners = [*paint, *table.get("solids", [])]
        self._fills = [materials[each["material"]] for each in owners] + [materials[table["fill"]]]
        self._surfaces, self._by_owner = {}, defaultdict(list)
        self.faces = {
            face: PLANES[i // 2](
                (self.lower, self.upper)[i % 2][i // 2],
                boundary_type="reflective" if face in table.get("reflective", []) else "vacuum",
            )
            for i, face in enumerate(FACES)
        }
        world = [+plane if face[1] == "-" else -plane for face, plane in self.faces.items()]
        copies = [copies_of(*each) for each in enumerate(owners)]
        everything = [copy for each in copies for copy in each]
        repeated = [i for i, each in enumerate(owners) if "repeat" in each]
        largest = max(repeated, key=lambda i: len(copies[i]), default=None)
        if largest is None or len(copies[largest]) < FEWEST_IN_LATTICE:
            cells = self._cells(_shown(everything, self.lower, self.upper, np.zeros(3)), world)
        else:
            lattice = self._lattice(everything, copies[largest][0], owners[largest]["repeat"])
            cells = [openmc.Cell(fill=lattice, region=openmc.Intersection(world))]
        self.geometry = openmc.Geometry(cells)
        hulls = (np.concatenate([copy.shapes[0].hull for copy in each]) for each in copies)
        self.boxes = [(hull.min(0), hull.max(0)) for hull in hulls][len(paint) :]
        self.of_solids = [self._by_owner[i] for i in range(len(paint), len(owners))]

    def _as_solid(self, paint, shape):
        """A painted box takes the voxels whose centres it holds."""
        box, size = allow(paint, "material", "box")["box"], (self.upper - self.lower) / shape
        ends = (("lower", -TOUCH), ("upper", TOUCH))
        steps = {end: np.rint((box[end] - self.lower) / size + nudge) for end, nudge in ends}
        return {**paint, "box": {end: self.lower + n * size for end, n in steps.items()}}

    def _lattice(self, copies, first, repeat):
        repeats = np.array(repeat["count"]) > 1
        pitch = np.where(repeats, np.abs(repeat["pitch"]), self.upper - self.lower)
        edge = np.where(repeats, first.shapes[0].hull.mean(axis=0) - pitch / 2, self.lower)
        corner = (edge - pitch * np.ceil((edge - self.lower) / pitch - TOUCH)).round(10)
        counts = np.ceil((self.upper - corner) / pitch - TOUCH).astype(int)
        near = defaultdict(list)
        for copy in copies:
            hull = (copy.shapes[0].hull - corner) / pitch
            low, high = np.clip([np.floor(hull.min(0)), np.ceil(hull.max(0))], 0, counts).astype(
                int
            )
            for step in np.ndindex(*high - low):
                near[tuple(low + step)].append(copy)

        axes = 3 if counts[2] > 1 else 2
        tiles, universes = np.empty(counts, object), {}
        for index in np.ndindex(*counts):
            low = corner + pitch * index
            centre = (low + pitch / 2) * (np.arange(3) < axes)
            shown = _shown(
                near[index], *np.clip([low, low + pitch], self.lower, self.upper), centre
            )
            key = tuple((copy.owner, copy.outline()) for copy in shown)
            if key not in universes:
                universes[key] = openmc.Universe(cells=self._cells(shown, []))
            tiles[index] = universes[key]
        lattice = openmc.RectLattice()
        lattice.lower_left, lattice.pitch = corner[:axes], pitch[:axes]
        by_layer = tiles.T[:, ::-1]  # [z][y, falling][x]
        lattice.universes = by_layer if axes == 3 else by_layer[0]
        lattice.outer = openmc.Universe(cells=self._cells([], []))
        return lattice

    def _cells(self, copies, bounds):
        """One cell for each copy, less the later ones that it meets, and one for the rest."""
        cells, regions = [], [self._terms(copy) for copy in copies]
        for i in reversed(range(-1, len(copies))):
            own = regions[i] if i >= 0 else []
            covers = [
                _outside(regions[j])
                for j in range(i + 1, len(copies))
                if i < 0 or overlap(copies[i].shapes[0].hull, copies[j].shapes[0].hull)
            ]
            owner, terms = copies[i].owner if i >= 0 else FILL, [*bounds, *own, *covers]
            region = openmc.Intersection(terms) if terms else None
            cells.append(openmc.Cell(fill=self._fills[owner], region=region))
            self._by_owner[owner].append(cells[-1])
            if not own:  # It fills the whole box, and hides all that is earlier.
                break
        return cells[::-1]

    def _terms(self, copy):
        inside = [self._half_space(form) for shape in copy.shapes for form in shape.forms]
        return inside + [_outside(list(map(self._half_space, hole.forms))) for hole in copy.holes]

    def _half_space(self, form):
        """OpenMC loses particles between surfaces that coincide, so each is made only once."""
        normal = form[3, :3].round(9)
        is_flipped = is_plane(form) and normal[np.flatnonzero(normal)[0]] < 0
        form = -form if is_flipped else form
        if (key := fingerprint(form)) not in self._surfaces:
            self._surfaces[key] = _surface(form)
        return +self._surfaces[key] if is_flipped else -self._surfaces[key]


def _shown(copies, lower, upper, origin):
    """The copies in a box, relative to `origin`, without those under one of the same outline."""
    by_outline = {}
    for copy in reversed(copies):
        if copy := copy.in_box(lower, upper):
            copy = copy.placed(-origin)
            by_outline.setdefault(copy.outline(), copy)
    return list(by_outline.values())[::-1]


def _outside(terms):
    return openmc.Union(~term for term in terms) if len(terms) > 1 else ~terms[0]


def _surface(form):
    square, linear, constant = form[:3, :3], 2 * form[3, :3], form[3, 3]
    centre = -linear / 2

    def equal(a, b):
        return np.allclose(a, b, rtol=0, atol=1e-12)

    for axis, unit in enumerate(np.eye(3)):
        if is_plane(form) and equal(linear, unit):
            return PLANES[axis](-constant)
        if equal(square, np.diag(1 - unit)):
            return CYLINDERS[axis](*np.delete(centre, axis), np.sqrt(centre @ centre - constant))
    if is_plane(form):
        return openmc.Plane(*linear, -constant)
    if equal(square, np.eye(3)):
        return openmc.Sphere(*centre, np.sqrt(centre @ centre - constant))
    return openmc.Quadric(*np.diag(square), *2 * square[[0, 1, 0], [1, 2, 2]], *linear, constant)
