"""Outlines lie where the solids end, however thin they are, in any plane."""

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.spatial import KDTree
from scipy.special import ellipe

import gpumc
from gpumc._views.plots.slices import Slice
from gpumc._views.plots.solids.borders import borders_in
from gpumc._views.plots.solids.drawing import Section
from tests.meshes.bodies import box, together, torus

GAS, METAL = (gpumc.Material(total=[total], scatter=[[total / 2]]) for total in (0.01, 0.5))
BALL = gpumc.Sphere((0, 0, 0), 5)
ROD = gpumc.Cylinder((0, 0, -8), (0, 0, 8), 2)
CUBE = gpumc.Box((-2, -2, -2), (2, 2, 2))


def world(*solids, half=10):
    materials = {"gas": GAS, "metal": METAL}
    return gpumc.Geometry(
        (1, 1, 1), (-half,) * 3, (half,) * 3, "gas", solids=solids, materials=materials
    )


def solid(**keys):
    return gpumc.Solid("metal", **keys)


def mesh(arrays, **keys):
    return solid(mesh=gpumc.Polyhedron(*arrays), unit="cm", **keys)


def length(lines):
    return np.linalg.norm(np.diff(lines, axis=1), axis=-1).sum()


def drawn(axes):
    """The outlines of solids in a picture, as [line, end, (u, v)]."""
    parts = [line.get_xydata() for line in axes.lines if line.get_gid() == "borders"]
    return np.concatenate([np.empty((0, 2)), *parts]).reshape(-1, 3, 2)[:, :2]


PERIMETERS = {
    "ball": ([solid(sphere=BALL)], (0, 0, 3), (0, 0, 1), 8 * np.pi),
    "rod, across": ([solid(cylinder=ROD)], (0, 0, 3), (0, 0, 1), 4 * np.pi),
    "rod, along": ([solid(cylinder=ROD)], (0, 1, 0), (0, 1, 0), 32 + 4 * 3**0.5),
    "rod, aslant": ([solid(cylinder=ROD)], (0, 0, 0), (3**0.5, 0, 1), 16 * ellipe(0.75)),
    "cone": ([solid(cone=gpumc.Frustum((0, 0, 0), (0, 0, 4), 3, 0))], (0, 0, 1), (1, 0, 0), 16),
    "hexagon": ([solid(box=CUBE)], (0, 0, 0), (1, 1, 1), 12 * 2**0.5),
    "on a face": ([solid(box=gpumc.Box((0, 0, 0), (1, 2, 3)))], (0, 0, 0), (0, 0, 1), 6),
    "carved": ([solid(box=CUBE, without=gpumc.Sphere((2, 2, 0), 1))], 0, (0, 0, 1), 14 + np.pi / 2),
    "hidden": ([solid(box=CUBE), solid(sphere=BALL)], 0, (0, 0, 1), 10 * np.pi),
    "cut by the world": (
        [solid(sphere=gpumc.Sphere((10, 0, 0), 5))],
        (0, 0, 0),
        (0, 0, 1),
        5 * np.pi,
    ),
    "foil": ([solid(sphere=BALL, without=BALL.replace(radius=4.999))], 0, (1, 2, 3), 20 * np.pi),
    "copies": (
        [solid(sphere=BALL.replace(radius=1), repeat=gpumc.Repeat((3, 2, 2), (3, 3, 3)))],
        (0, 0, 0),
        (0, 0, 1),
        12 * np.pi,
    ),
    "a mesh's union": (
        [mesh(together(box((0, 0, 0), (2, 2, 2)), box((1, 1, -1), (3, 3, 3))))],
        (0, 0, 1),
        (0, 0, 1),
        12,
    ),
}


@pytest.mark.parametrize(
    ("solids", "at", "normal", "expected"), PERIMETERS.values(), ids=PERIMETERS
)
def test_an_outline_has_the_length_of_the_true_border(solids, at, normal, expected):
    geometry = world(*solids)
    cut = Slice.across(normal, np.zeros(3) + at, geometry._world)
    assert length(borders_in(geometry, cut).lines) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_outlines_and_fills_follow_the_solids_of_a_jumble(seed):
    random = np.random.default_rng(seed)

    def point():
        return random.uniform(-4, 4, 3)

    def turn():
        return gpumc.Rotation(point(), random.uniform(0, 360))

    geometry = world(
        solid(box=gpumc.Box(point() - 8, point() + 8), without=ROD, rotate=turn()),
        solid(cone=gpumc.Frustum(point(), point(), 4, seed % 2), at=[point(), point()]),
        solid(ellipsoid=gpumc.Ellipsoid(point(), (7, 1, 3)), within=BALL, rotate=turn()),
        mesh(torus(12, 8), rotate=turn(), at=[point(), point()]),
    )
    cut = Slice.across(point(), point() / 4, geometry._world)
    section, points = Section.of(geometry, cut), cut.raster(720)
    truth = geometry.solid_at(points)
    assert (section.solids != truth).sum() <= 2  # The section lies a hair off the plane.

    changes = (truth[1:] != truth[:-1]) & (abs(points[1:]).max(axis=-1) < 9.9)
    edge_pixels, lines = cut.project(points[1:][changes]), section.borders.lines
    assert len(edge_pixels) > 300
    assert KDTree(lines.mean(axis=1)).query(edge_pixels)[0].max() < cut.sizes.max() / 120


def test_a_close_view_of_a_far_foil_shows_both_its_faces():
    shell = gpumc.Sphere((0, 0, 0), 500.005)
    geometry = world(solid(sphere=shell, without=shell.replace(radius=500)), half=600)
    axes = geometry.plot((300, 400, 0), width=0.02).axes[0]
    radii = np.linalg.norm(drawn(axes), axis=-1)
    assert set(radii.round(7).ravel()) == {500, 500.005}
    assert axes.get_xlim() == pytest.approx((299.99, 300.01))


def test_the_default_view_finds_a_small_solid_and_looks_closer():
    seed = solid(sphere=gpumc.Sphere((70, -20, 33), 0.1), name="$eed")
    figure = world(seed, half=100).plot()
    assert [axes.get_title() for axes in figure.axes[:3]] == [
        "z = 33 cm",
        "y = -20 cm",
        "x = 70 cm",
    ]
    assert len(figure.axes) == 6
    assert length(drawn(figure.axes[3])) == pytest.approx(0.2 * np.pi, rel=1e-3)
    assert np.ptp(figure.axes[3].get_xlim()) < 0.5


def test_a_solid_that_the_slices_miss_gets_its_own():
    balls = [solid(sphere=gpumc.Sphere((x, x, x), radius)) for x, radius in ((-5, 1), (5, 2))]
    titles = [axes.get_title() for axes in world(*balls).plot().axes]
    assert titles == [f"{axis} = {place} cm" for place in (-5, 5) for axis in "zyx"]


def test_an_oblique_slice_of_a_patient_names_its_sides():
    axes = Figure().subplots()
    # This is the view from the patient's front, tilted toward the feet.
    Slice.across((0, -2, -1), np.zeros(3), [(-1,) * 3, (1,) * 3]).frame(axes, is_patient=True)
    assert "".join(text.get_text() for text in axes.texts) == "RLIS"


def test_too_many_solids_are_filled_and_the_picture_says_so():
    grain = gpumc.Sphere((-9, -9, 0), 0.05)
    geometry = world(solid(sphere=grain, repeat=gpumc.Repeat((150, 150, 1), (0.12, 0.12, 0))))
    axes = geometry.plot((0, 0, 0), normal=(0, 0, 1), width=20).axes[0]
    assert "too many" in axes.texts[0].get_text()
    assert axes.images[-1].get_array()[..., 3].mean() == pytest.approx(225 * np.pi / 1600, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"normal": (0, 0, 0)}, "must not be zero"),
        ({"normal": (1, 0)}, "normal"),
        ({"width": 0}, "width must be at least"),
        ({"width": np.nan}, "width"),
        ({"at": (0, 0, 11)}, "must lie in the geometry"),
    ],
)
def test_a_bad_view_is_refused(keys, message):
    with pytest.raises(gpumc.InputError, match=message):
        world(solid(sphere=BALL)).plot(**keys)


@pytest.fixture(scope="module")
def result():
    radii = [0, 1, 3, 7]
    tallies = {
        "mesh": gpumc.Tally("flux", gpumc.Mesh((9, 9, 9), (-9,) * 3, (9,) * 3)),
        "plane": gpumc.Tally(
            "current", gpumc.Plane((4, 4), (0, 0, 3), (0, 0, 1), (0, 1, 0), 12, 12)
        ),
        "solids": gpumc.Tally("flux", "solids"),
        "balls": gpumc.Tally("flux", gpumc.SphericalShells((0, 0, 0), radii)),
        "rings": gpumc.Tally("flux", gpumc.CylindricalShells((0, 0, -4), (0, 0, 4), radii, 4)),
    }
    geometry = world(solid(sphere=BALL, name="ball"), solid(box=CUBE, name="cube"))
    return gpumc.run(
        gpumc.Problem(geometry, gpumc.Source(gpumc.InSolid("cube")), tallies), 1e4, seed=1
    )


def test_maps_have_the_outlines_of_their_own_planes(result):
    for figure, expected in [
        (result["mesh"].plot((0, 0, 0)), 10 * np.pi + 16),
        (result["mesh"].plot((0, 0, 0), normal=(1, 1, 1)), 10 * np.pi + 12 * 2**0.5),
        (result["plane"].plot(), 8 * np.pi),
    ]:
        assert length(drawn(figure.axes[0])) == pytest.approx(expected, rel=2e-3)


def test_an_oblique_map_shows_the_cells_that_it_cuts(result):
    picture = result["mesh"].plot((0, 0, 2), normal=(0, 0, 1)).axes[0].images[0].get_array()
    np.testing.assert_array_equal(picture[27::55, 27::55].T, result["mesh"].mean[:, :, 5])
    with pytest.raises(gpumc.InputError, match="voxels or a mesh"):
        result["balls"].plot(normal=(0, 0, 1))


def test_a_profile_marks_the_surfaces_that_it_crosses(result):
    profile = result["mesh"].plot((0, 0, 0)).axes[-1]
    assert [line.get_xdata()[0] for line in profile.lines[1:]] == pytest.approx([-5, -2, 2, 5])


def test_solids_take_the_colours_of_their_values(result):
    figure = result["solids"].plot(log=False)
    pixels = figure.axes[0].images[0].get_array()
    middle = pixels[len(pixels) // 2]
    ball, cube = middle[len(middle) // 8], middle[len(middle) // 2]
    shares = result["solids"].mean / result["solids"].mean.max()
    np.testing.assert_allclose([ball, cube], colormaps["viridis"](shares))
    assert [text.get_text() for text in figure.axes[-1].get_yticklabels()] == ["ball", "cube"]


def test_shells_are_drawn_at_their_uneven_radii(result):
    (curve,) = result["balls"].plot().axes[0].lines
    assert curve.get_xdata().tolist() == [0, 1, 1, 3, 3, 7]
    rings = result["rings"].plot().axes[0].collections[0]
    assert rings.get_coordinates()[:, 0, 1].tolist() == [0, 1, 3, 7]
    np.testing.assert_array_equal(rings.get_array(), result["rings"].mean)


def test_a_source_in_a_solid_is_outlined_in_its_own_colour(result):
    source = result.problem.plot((0, 0, 0)).axes[0].lines[-1]
    assert length(source.get_xydata().reshape(-1, 3, 2)[:, :2]) == pytest.approx(16, rel=1e-3)
