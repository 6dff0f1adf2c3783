"""Next-event estimation against exact answers, and against track lengths."""

import numpy as np
import pytest
from scipy.integrate import quad

import gpumc
from gpumc import Box, Geometry, Material, Mesh, Points, Problem, Source, Tally
from tests.kernel.apparatus import (
    GRAY,
    LIGHT_SPEED,
    ONE_COMPTON,
    ONE_RAYLEIGH,
    OTHER,
    VOID,
    X,
    Z,
    cube,
    difference,
    needle,
    part,
    polar_quadrature,
    trace,
)
from tests.kernel.physics import atoms
from tests.problems import BONE, LEAD, WATER, one_group
from validation import exact, nist


def flux_at(*points, radius=None, **axes):
    return Tally("flux", Points(points, radius), **axes)


def test_transmission_stays_precise_across_seventy_mean_free_paths(backend):
    density = np.random.default_rng(1).uniform(0.5, 1.5, (400, 1, 1))
    geometry = Geometry(density=density, lower=(0, -1, -1), upper=(4, 1, 1), fill=one_group(17))
    points = [(1, 0, 0), (2.5, 0, 0), (4, 0.5, -0.7), (5, 0, 0)]
    result = trace(Problem(geometry, Source((-1, 0, 0)), flux_at(*points)), backend)
    rays = np.add(points, X)
    distances = np.linalg.norm(rays, axis=1)
    depths = 0.17 * density.cumsum()[[99, 249, 399, 399]] * distances / rays[:, 0]
    assert depths.max() > 68
    np.testing.assert_allclose(
        result["flux"].mean, np.exp(-depths) / (4 * np.pi * distances**2), 1e-4
    )


def test_rays_cross_the_surround_and_the_vacuum_beyond(backend):
    surround = gpumc.Surround(one_group(0.25), (-3, -2, -2), (2, 2, 2))
    geometry = cube(one_group(1), shape=(2, 3, 2), surround=surround)
    points = [(-4, 0, 0), (-2, 0, 0), (1.5, 0, 0), (7, 0, 0), (-5, 6, 0)]
    result = trace(Problem(geometry, Source((-5, 0, 0)), flux_at(*points)), backend, 200)
    depths, distances = np.array([[0, 0.25, 2.625, 2.75, 0], [1, 3, 6.5, 12, 6]])
    np.testing.assert_allclose(
        result["flux"].mean, np.exp(-depths) / (4 * np.pi * distances**2), 1e-5
    )


def test_mirrors_add_the_images_of_the_source(backend):
    geometry = Geometry(
        (2, 3, 4), (0, 0, 0), (4, 4, 4), one_group(0.3), reflective=["x-", "y+", "z-"]
    )
    start = np.array([1, 3.5, 0])  # on one mirror
    points = np.array([(2, 1, 3), (0, 4, 1), (0.3, 3.9, 0)])
    result = trace(Problem(geometry, Source(start), flux_at(*points)), backend)
    images = np.array([(x, y, 0) for x in (1, -1) for y in (3.5, 4.5)] * 2)
    distances = np.linalg.norm(points[:, None] - images, axis=2)
    expected = (np.exp(-0.3 * distances) / (4 * np.pi * distances**2)).sum(axis=1)
    np.testing.assert_allclose(result["flux"].mean, expected, rtol=1e-5)


def test_points_between_opposing_mirrors_are_refused_with_the_reason():
    with pytest.raises(gpumc.InputError, match="endless images"):
        Problem(cube(VOID, reflective=["y-", "y+"]), Source((0, 0, 0)), flux_at((0.5, 0, 0)))


@pytest.mark.parametrize(
    ("direction", "per_steradian"),
    [
        (gpumc.Cone(Z, 30), np.array([1, 1, 0, 0]) / (2 * np.pi * (1 - 0.75**0.5))),
        (gpumc.Cosine(Z), np.array([1, 0.96, 0.8, 0]) / np.pi),
        (
            gpumc.Field((0, 0, 2), 4, 1, (0, 1, 0)),
            np.array([1, 0, 1, 0]) / exact.solid_angles([-2, 2], [-0.5, 0.5], 2).item(),
        ),
    ],
    ids=["cone", "cosine", "field"],
)
def test_direct_flux_follows_the_law_of_direction(backend, direction, per_steradian):
    tally = flux_at((0, 0, 5), (0, 1.4, 4.8), (3, 0, 4), (0, 0, -5))
    result = trace(Problem(cube(VOID), Source((0, 0, 0), direction), tally), backend)
    np.testing.assert_allclose(result["flux"].mean, per_steradian / 25, rtol=1e-5)


def test_direct_flux_of_an_orbit(simulate, agrees):
    source = Source(gpumc.Orbit((0, 0, 0), 10, start_angle=90, arc=180), gpumc.Fan(8, 2))
    result = simulate(Problem(cube(VOID, 3), source, flux_at((0, 0, 0), (1, 2, 0.3))), 1e5)
    per_steradian = 1 / exact.solid_angles([-4, 4], [-1, 1], 10).item()
    off_axis = quad(
        lambda a: 1 / ((10 * np.sin(a) - 1) ** 2 + (10 * np.cos(a) + 2) ** 2 + 0.09),
        np.pi / 2,
        3 * np.pi / 2,
    )[0]
    agrees(result["flux"], per_steradian * np.array([0.01, off_axis / np.pi]))


def test_smoothing_keeps_the_mean_within_a_source_and_bounds_the_scores(simulate, agrees):
    tally = flux_at((0, 0, 0), radius=0.3, statistics="history")
    result = simulate(Problem(cube(VOID), Source(Box((-1,) * 3, (1,) * 3)), tally), 2e6, batches=2)
    # By its six pyramids, the cube's integral of 1/r² is that of 6 / (1 + x² + y²) over a face.
    whole = 6 * quad(lambda x: 2 * np.arctan((1 + x * x) ** -0.5) / np.hypot(1, x), -1, 1)[0]
    agrees(result["flux"], whole / (4 * np.pi * 8))
    assert result["flux"].moments.largest == pytest.approx(3 / (4 * np.pi * 0.3**2), rel=1e-5)


@pytest.mark.slow
def test_an_endless_scatterer_beside_mirrors(simulate, agrees):
    geometry = Geometry(
        (1, 1, 1), (0, -30, -30), (30, 30, 30), one_group(1, 0.6), reflective=["x-"]
    )
    tally = flux_at((0.3, 0, 0.4), (0, 0.6, 0), radius=0.15)
    result = simulate(Problem(geometry, Source((0, 0, 0)), tally), 2e6)
    agrees(result["flux"], 2 * exact.point_source_flux(0.6, [0.5, 0.6]), reference_error=1e-3)


@pytest.mark.slow
def test_the_default_radius_leaves_no_bias_to_see():
    problem = Problem(cube(one_group(1, 0.8), 40), Source((0, 0, 0)), flux_at((0, 0.6, 0.8)))
    flux = gpumc.run(problem, 8e7, 100, seed=1, backend="native")["flux"]
    assert flux.rel_error < 1e-3
    assert abs(flux.mean - exact.point_source_flux(0.8, [1])) < 4.5 * flux.std_error


FAR = 1e5
ANGLES = np.array([0.15, 0.8, 2.5])
AROUND = FAR * np.column_stack([0.6 * np.sin(ANGLES), 0.8 * np.sin(ANGLES), np.cos(ANGLES)])


@pytest.mark.parametrize(
    ("keys", "density"),
    [
        ({"scatter_p1": [[0.1, -0.05], [0, 0]]}, lambda g: 1 + 3 * g * np.cos(ANGLES)),
        (
            {"henyey_greenstein": [[0.25, -0.25], [0, 0]]},
            lambda g: (1 - g * g) / (1 + g * g - 2 * g * np.cos(ANGLES)) ** 1.5,
        ),
    ],
    ids=["P1", "HG"],
)
def test_one_multigroup_collision_seen_from_afar(simulate, agrees, keys, density):
    medium = Material(
        total=[1, 1], scatter=[[0.4, 0.2], [0, 0]], nu_fission=[0.5, 0], chi=[0, 1], **keys
    )
    source = Source((0, 0, 0), Z, {"groups": [1, 0]}, time=1e3)
    tally = flux_at(*AROUND, energy="groups", time=1e3 + FAR * np.array([0.2, 0.3, 0.45, 0.55]))
    result = simulate(Problem(needle(medium, 30), source, tally, speeds=[4, 2]), 5e5)
    expected = np.zeros((3, 2, 3))
    expected[:, 0, 0], expected[:, 1, 2] = 0.4 * density(0.25), 0.2 * density(-0.25) + 0.5
    agrees(result["flux"], expected / (4 * np.pi * FAR**2))


@pytest.mark.slow
def test_one_photon_scattering_seen_from_afar(simulate, agrees):
    energy, total = 50, atoms.coefficient(BONE, 50)
    shifted = atoms.compton_energy(energy, ANGLES)
    edges = [1, *np.outer(shifted[::-1], [1 - 1e-4, 1 + 1e-4]).ravel(), energy]
    arrival = FAR / LIGHT_SPEED * np.array([0.999, 1.001])
    tally = flux_at(*AROUND, energy=edges, time=arrival, scatter=True)
    flux = simulate(Problem(needle(BONE, 50), Source((0, 0, 0), Z, energy), tally), 2e6)["flux"]

    def expected(law, process):
        angles, weights = polar_quadrature(law)
        share = weights[0] / (law(angles[:1]) * np.sin(angles[0]) * 2 * angles[0])
        return share * law(ANGLES) / (2 * np.pi * FAR**2) * atoms.coefficient(BONE, energy, process)

    compton = part(flux, (range(3), [5, 3, 1], 0, ONE_COMPTON))
    agrees(
        compton, expected(atoms.compton(BONE, energy), atoms.xraylib.CS_Compt) / total, 0.01, 1e-3
    )
    rayleigh = part(flux, np.s_[:, -1, 0, ONE_RAYLEIGH])
    agrees(
        rayleigh, expected(atoms.rayleigh(BONE, energy), atoms.xraylib.CS_Rayl) / total, 0.02, 3e-3
    )


@pytest.mark.parametrize(
    ("energy", "lines"), [(100, [72, 88]), (6000, [510.99, 511.01])], ids=["K lines", "pairs"]
)
def test_isotropic_secondaries_seen_from_afar_are_those_that_escape(backend, energy, lines):
    axes = {"energy": lines, "scatter": True}
    sides = gpumc.Faces(["x-", "x+", "y-", "y+", "z-", "z+"])
    tallies = [flux_at(AROUND[1], **axes), Tally("current", sides, **axes)]
    result = trace(Problem(needle(LEAD, 2), Source((0, 0, 0), Z, energy), tallies), backend, 3000)
    escaped = result["current"].mean[..., OTHER].sum()
    assert escaped > 0.4
    assert 4 * np.pi * FAR**2 * result["flux"].mean[0, 0, OTHER] == pytest.approx(escaped, rel=1e-3)


def test_air_kerma_at_a_point_in_absolute_units(backend):
    tally = Tally("air_kerma", Points([(0, 0, 100)]), scatter=True)
    result = trace(Problem(cube(WATER, 5), Source((0, 0, 0), energy=60), tally), backend)
    fluence = np.exp(-5 * nist.ATTENUATION["water"][60]) / (4e4 * np.pi)
    kerma = GRAY * 60 * nist.ENERGY_ABSORPTION["air"][60] * fluence
    assert result["air_kerma"].mean[0, 0] == pytest.approx(kerma, rel=1e-3, abs=0)


def test_a_point_beyond_a_scatterer_agrees_with_the_tracks_around_it(simulate, agrees):
    """Scattered photons are attenuated at their new energy, which bone makes matter.

    Backward, the flux hardly varies: one Gauss point stands for the four alike of a square.
    """
    axes = {"energy": [1, 45]}
    half = 0.3 * FAR
    place = np.array([half / 3**0.5, half / 3**0.5, -FAR])
    tallies = {
        "point": flux_at(place, **axes),
        "cell": Tally(
            "flux", Mesh((1, 1, 1), (-half, -half, -1.01 * FAR), (half, half, -0.99 * FAR)), **axes
        ),
    }
    block = Geometry((1, 1, 1), (-9, -9, 0), (9, 9, 1), BONE)
    result = simulate(Problem(block, Source((0, 0, 0), Z, 50), tallies), 6e6)
    cell, point = part(result["cell"], (0, 0, 0, 0)), part(result["point"], (0, 0))
    agrees(difference(cell, point), point.mean, sharper_than=0.03, reference_error=2e-3)


@pytest.mark.parametrize("direction", [(0, 0, 1), (0.6, 0, 0.8)], ids=["normal", "oblique"])
@pytest.mark.parametrize("thickness", [0, 1], ids=["surface", "volume"])
def test_points_in_a_parallel_beam(simulate, agrees, direction, thickness):
    box = gpumc.Box((-4, -3, 0), (4, 3, thickness))
    points = flux_at((1, 1, 3), (1, 3, 3), (1, 3.1, 3), (1, 1, -1))
    problem = Problem(cube(one_group(0.5), 9), Source(box, direction), points)
    flux = simulate(problem, 2e5)["flux"]
    slope = 0.5 / direction[2]
    mean_start = np.expm1(slope) / slope if thickness else 1
    expected = np.exp(-3 * slope) * mean_start / (48 * direction[2])
    agrees(part(flux, [0, 1]), [expected, expected / 2])
    assert flux.mean[2:].tolist() == [0, 0]


def test_a_point_on_the_mirrors_beside_a_parallel_beam_sees_it_once(backend):
    quarter = Geometry((1, 1, 1), (0, 0, 0), (5, 5, 5), one_group(0.5), reflective=["x-", "y-"])
    beam = Source(gpumc.Box((0, 0, 0), (2, 2, 0)), (0, 0, 1))
    flux = trace(Problem(quarter, beam, flux_at((0, 0, 2), (0, 1, 2))), backend)["flux"]
    assert flux.mean == pytest.approx([np.exp(-1) / 4] * 2, rel=1e-5)


def test_the_default_radius_keeps_clear_of_a_small_source(simulate, agrees):
    distances = np.array([0.2, 0.5, 0.9])
    source = Source(gpumc.Box([-0.001] * 3, [0.001] * 3))
    problem = Problem(cube(one_group(1e-4), 50), source, flux_at(*np.outer(distances, (0, 0, 1))))
    agrees(simulate(problem, 1e4)["flux"], np.exp(-1e-4 * distances) / (4 * np.pi * distances**2))


@pytest.mark.parametrize("surround", [None, gpumc.Surround(one_group(0), [-60] * 3, [120] * 3)])
def test_the_default_radius_keeps_clear_of_a_scatterer_beside_a_void(backend, surround):
    wall = Geometry((1, 1, 1), (-50, -50, 0), (50, 50, 100), one_group(1, 0.9), surround=surround)
    place = 0, 0, -0.5
    tallies = {"default": flux_at(place), "clear": flux_at(place, radius=0.01)}
    result = gpumc.run(Problem(wall, Source((0, 0, 8)), tallies), 500, 5, 1, backend)
    assert result["default"].mean == pytest.approx(result["clear"].mean, rel=1e-6)
