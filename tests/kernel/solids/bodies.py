"""Random solids, and a plain reading of the manual's rules that shares no code with the product."""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation as Turn

import gpumc
from tests.problems import one_group

WORLD = (-10, -10, -10), (10, 10, 10)
KINDS = "box", "sphere", "cylinder", "cone", "ellipsoid", "mesh"


def hull_mesh(points):
    hull = ConvexHull(points)
    a, b, c = (hull.points[corner] for corner in hull.simplices.T)
    is_outward = np.einsum("fa,fa->f", np.cross(b - a, c - a), hull.equations[:, :3]) > 0
    triangles = np.where(is_outward[:, None], hull.simplices, hull.simplices[:, ::-1])
    return gpumc.Polyhedron(hull.points, triangles)


def box_mesh(lower, upper):
    return hull_mesh(np.where(np.indices((2, 2, 2)).reshape(3, -1).T, upper, lower).astype(float))


def random_shape(rng, centre, size, kinds=KINDS):
    kind, reach = rng.choice(kinds), size * rng.uniform(0.3, 1, 3)
    ends = {"start": centre - (span := reach * rng.normal(size=3)), "end": centre + span}
    if kind == "mesh":
        return {"mesh": hull_mesh(centre + reach * rng.normal(size=(20, 3)) / 2), "unit": "cm"}
    shapes = {
        "box": {"lower": centre - reach, "upper": centre + reach},
        "sphere": {"centre": centre, "radius": reach[0]},
        "cylinder": ends | {"radius": reach[0]},
        "cone": ends | {"radius": reach[0], "end_radius": reach[1] * rng.integers(2)},
        "ellipsoid": {"centre": centre, "radii": reach},
    }
    return {str(kind): shapes[kind]}


def random_solid(rng, material, kinds=KINDS):
    centre = rng.uniform(-6, 6, 3)

    def near(size):
        return random_shape(rng, centre + rng.uniform(-1, 1, 3), size, kinds)

    fields = near(5)
    fields["within"] = [near(6) for _ in range(rng.integers(2))]
    fields["without"] = [near(2) for _ in range(rng.integers(3))]
    if rng.random() < 0.6:
        turn = {"axis": rng.normal(size=3), "angle": rng.uniform(-180, 180), "about": centre}
        fields["rotate"] = turn
    if (copying := rng.random()) < 0.25:
        fields["repeat"] = {"count": rng.integers(1, 3, 3), "pitch": rng.uniform(-7, 7, 3)}
    elif copying < 0.5:
        fields["at"] = rng.uniform(-5, 5, (3, 3))
    return gpumc.Solid(material, **fields)


def random_geometry(seed, count=5, kinds=KINDS, media=None, **more):
    rng = np.random.default_rng(seed)
    media = media or [one_group(total) for total in rng.uniform(0.02, 0.2, count + 1)]
    solids = [random_solid(rng, media[(n + 1) % len(media)], kinds) for n in range(count)]
    return gpumc.Geometry((3, 1, 2), *WORLD, media[0], solids=solids, **more)


def _in_shape(form, points):
    if form.box:
        return ((points >= form.box.lower) & (points <= form.box.upper)).all(axis=1)
    if ball := form.sphere or form.ellipsoid:
        radii = ball.radius if form.sphere else ball.radii
        return np.linalg.norm((points - ball.centre) / radii, axis=1) <= 1
    if rod := form.cylinder or form.cone:
        span = np.subtract(rod.end, rod.start)
        share = (points - rod.start) @ span / (span @ span)
        distance = np.linalg.norm(points - rod.start - np.outer(share, span), axis=1)
        radius = rod.radius + share * (getattr(rod, "end_radius", rod.radius) - rod.radius)
        return (share >= 0) & (share <= 1) & (distance <= radius)
    planes = ConvexHull(form.mesh.vertices).equations
    return (points @ planes[:, :3].T + planes[:, 3] <= 0).all(axis=1)


def _turned_back(rotation, points):
    if rotation is None:
        return points
    axis = np.divide(rotation.axis, np.linalg.norm(rotation.axis))
    turn = Turn.from_rotvec(axis * rotation.angle, degrees=True)
    return turn.apply(points - rotation.about, inverse=True) + rotation.about


def solid_by_the_rules(geometry, points):
    """For points [point][axis]. All meshes must be convex."""
    found = np.full(len(points), -1)
    for number, solid in enumerate(geometry.solids):
        offsets = [(0, 0, 0)] if solid.at is None else solid.at
        if solid.repeat:
            offsets = np.array(list(np.ndindex(*solid.repeat.count))) * solid.repeat.pitch
        for offset in offsets:
            own = _turned_back(solid.rotate, points - offset)
            inside = _in_shape(solid, own)
            for forms, is_kept in (solid.within, True), (solid.without, False):
                for form in forms:
                    inside &= _in_shape(form, _turned_back(form.rotate, own)) == is_kept
            found[inside] = number
    lower, upper = geometry._world
    return np.where(((points >= lower) & (points <= upper)).all(axis=1), found, -1)
