"""Points, chords and volumes are held to each other, and to closed forms."""

import numpy as np
import pytest
from scipy.stats import qmc

import gpumc
from gpumc import Box, Cylinder, Ellipsoid, Frustum, Geometry, Solid, Sphere
from gpumc._model.measures import bin_masses, bin_volumes
from tests.kernel.solids.bodies import WORLD, box_mesh, random_geometry, solid_by_the_rules
from tests.problems import LEAD, WATER

PI = np.pi
ORIGIN = 0, 0, 0
TURN = gpumc.Rotation((1, 2, 2), 35)


def in_water(*solids, shape=(1, 1, 1), **more):
    return Geometry(shape, *WORLD, WATER, solids=solids, **more)


@pytest.mark.parametrize("seed", range(8))
def test_points_and_chords_follow_the_rules(seed):
    geometry, rng = random_geometry(seed, 3 + 2 * seed), np.random.default_rng(seed)
    points = rng.uniform(-11, 11, (4000, 3))
    expected = solid_by_the_rules(geometry, points)
    assert len(set(expected)) > 2
    np.testing.assert_array_equal(geometry.solid_at(points), expected)

    starts, directions = rng.uniform(-10, 10, (3, 400)), rng.normal(size=(3, 400))
    directions[:, :200] *= rng.random((3, 200)) < 0.6  # along axes, and in their planes
    directions[0, ~directions.any(axis=0)] = 1
    directions /= np.linalg.norm(directions, axis=0)
    found = geometry._overlay.assembly.trace(starts, directions, np.full(400, 50.0))
    with np.errstate(divide="ignore"):
        to_boundary = ((np.copysign(10, directions) - starts) / directions).min(axis=0)
    np.testing.assert_allclose(np.bincount(found.ray, found.stop - found.start), to_boundary)
    long = found.stop - found.start > 1e-3
    for distance in found.start + 1e-4, (found.start + found.stop) / 2, found.stop - 1e-4:
        places = (starts[:, found.ray] + directions[:, found.ray] * distance).T[long]
        np.testing.assert_array_equal(solid_by_the_rules(geometry, places), found.solid[long])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_volumes_are_those_of_the_points(seed):
    geometry = random_geometry(seed, 4)
    points = 20 * qmc.Sobol(3, seed=seed).random(1 << 19) - 10
    counts = np.bincount(solid_by_the_rules(geometry, points) + 1, minlength=5)[1:]
    # Sobol points do at least three times better than random ones here.
    band = 4.5 / 3 * np.sqrt(counts + 1)
    assert np.all(abs(geometry.solid_volumes / 8000 * len(points) - counts) < band)
    assert (band / counts).min() < 0.02


CLOSED_FORMS = {
    "box": (Solid(LEAD, Box((-1, -2, -3), (2, 2, 2)), rotate=TURN), 60),
    "cone": (Solid(LEAD, cone=Frustum(ORIGIN, (0, 3, 4), 3, 1)), 5 * PI / 3 * 13),
    "ellipsoid": (Solid(LEAD, ellipsoid=Ellipsoid(ORIGIN, (1, 2, 6)), rotate=TURN), 16 * PI),
    "mesh": (Solid(LEAD, mesh=box_mesh(ORIGIN, (10, 20, 30)), unit="mm", rotate=TURN), 6),
    "foil sphere": (
        Solid(LEAD, sphere=Sphere(ORIGIN, 9.005), without=Sphere(ORIGIN, 9)),
        4 * PI / 3 * (9.005**3 - 9**3),
    ),
    "lining": (
        Solid(
            LEAD,
            Box((-9.01, -5.01, -3.01), (9.01, 5.01, 3.01)),
            without=Box((-9, -5, -3), (9, 5, 3)),
        ),
        18.02 * 10.02 * 6.02 - 18 * 10 * 6,
    ),
    "thin tube": (
        Solid(
            LEAD,
            cylinder=Cylinder((-5, -5, 0), (5, 5, 0), 0.11),
            without=Cylinder((-6, -6, 0), (6, 6, 0), 0.1),
        ),
        PI * (0.11**2 - 0.1**2) * 200**0.5,
    ),
    "sheet through the centre": (
        Solid(
            LEAD,
            sphere=Sphere(ORIGIN, 5),
            without=[Box((-9, -9, 1e-3), (9, 9, 9)), Box((-9, -9, -9), (9, 9, -1e-3))],
            rotate=TURN,
        ),
        25 * PI * 2e-3,
    ),
    "lens": (Solid(LEAD, sphere=Sphere(ORIGIN, 4), within=Sphere((4, 0, 0), 4)), 5 * PI / 12 * 64),
    "octant in a corner": (Solid(LEAD, sphere=Sphere((10, 10, 10), 6)), 36 * PI),
    "half space": (Solid(LEAD, Box((-1e6, -1e6, -1e6), (1e6, 1e6, 0)), rotate=TURN), 4000),
    "copies that overlap": (
        Solid(LEAD, sphere=Sphere(ORIGIN, 4), at=[ORIGIN, (4, 0, 0), ORIGIN]),
        (8 / 3 - 5 / 12) * PI * 64,
    ),
    "lattice cut by a face": (
        Solid(LEAD, sphere=Sphere((-10, -8, -8), 0.5), repeat=gpumc.Repeat((5, 9, 9), (2, 2, 2))),
        4.5 * 81 * PI / 6,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_volume_has_its_closed_form(name):
    solid, volume = CLOSED_FORMS[name]
    geometry = in_water(solid)
    assert geometry.solid_volumes == pytest.approx([volume], rel=5e-4)
    assert bin_volumes("materials", geometry) == pytest.approx([8000 - volume, volume], rel=5e-4)


def test_what_is_hidden_has_no_volume():
    outer, inner = (Solid(LEAD, sphere=Sphere(ORIGIN, radius)) for radius in (3, 2))
    everything = Solid(LEAD, Box(*WORLD))
    assert in_water(outer, inner).solid_volumes == pytest.approx(4 * PI / 3 * np.array([19, 8]))
    assert in_water(inner, outer).solid_volumes == pytest.approx([0, 36 * PI])
    assert bin_volumes("materials", in_water(everything, inner)) == pytest.approx([0, 8000])


@pytest.mark.parametrize("over", ["voxels", gpumc.Mesh((4, 2, 2), *WORLD)], ids=str)
def test_cells_hold_the_mass_of_what_shows_in_them(over):
    ball = Solid(LEAD, sphere=Sphere(ORIGIN, 4))
    foil = Solid(LEAD, Box((7, -10, -10), (7.001, 10, 10)))
    bead = Solid(LEAD.replace(density=90), sphere=Sphere((-7, 5, 5), 0.05))
    density = np.linspace(0.001, 0.016, 16).reshape(4, 2, 2)
    geometry = in_water(ball, foil, bead, shape=(4, 2, 2), density=density)
    expected = 500 * density
    expected[1:3] += 32 * PI / 3 * (11.35 - density[1:3])
    expected[3] += 0.1 * (11.35 - density[3])
    expected[0, 1, 1] += 4 * PI / 3 * 0.05**3 * 90
    np.testing.assert_allclose(bin_masses(over, geometry), expected, rtol=3e-3)
    assert bin_masses("all", geometry) == pytest.approx(expected.sum(), rel=1e-4)


def test_materials_lose_what_solids_hide_of_them():
    ball = Solid("lead", sphere=Sphere((0, 0, 10), 6))
    geometry = Geometry(
        labels=[[[0]], [[1]]],
        legend=["water", "ice"],
        lower=WORLD[0],
        upper=WORLD[1],
        surround=gpumc.Surround("steam", WORLD[0], (10, 10, 20)),
        materials={"water": WATER, "ice": WATER, "steam": WATER, "lead": LEAD},
        solids=ball,
    )
    quarter = 72 * PI
    expected = [4000 - quarter, 4000 - quarter, 4000 - 2 * quarter, 4 * quarter]
    assert bin_volumes("materials", geometry) == pytest.approx(expected, rel=2e-4)


def test_shells_have_true_volumes_and_masses():
    corner = gpumc.SphericalShells(WORLD[0], [0, 1, 3])
    ball = Solid(LEAD, sphere=Sphere(WORLD[0], 2))
    whole = 4 * PI / 3 * np.array([1, 26])
    assert bin_volumes(corner, in_water()) == pytest.approx(whole)
    assert bin_volumes(corner, in_water(reflective=["x-", "y-"])) == pytest.approx(whole / 4)
    masses = PI / 6 * np.array([11.35, 7 * 11.35 + 19])
    assert bin_masses(corner, in_water(ball)) == pytest.approx(masses)

    rings = gpumc.CylindricalShells((0, -3, -4), (0, 3, 4), [1, 2, 4], slices=2)
    rod = Solid(LEAD, cylinder=Cylinder(ORIGIN, (0, 6, 8), 3))
    masses = 5 * PI * np.array([[3, 3 * 11.35], [12, 5 * 11.35 + 7]])
    np.testing.assert_allclose(bin_masses(rings, in_water(rod)), masses)
