"""Particles among solids, against exact answers."""

import numpy as np
import pytest
from scipy import integrate

import gpumc
from gpumc import Bias, Box, Cylinder, Faces, Geometry, Problem, Solid, Source, Sphere, Tally
from gpumc._prepare.build import tables_of
from tests.kernel.apparatus import (
    BLACK,
    VOID,
    assert_follows,
    counts,
    difference,
    history_scores,
    part,
    trace,
)
from tests.kernel.solids.bodies import WORLD, box_mesh, hull_mesh, random_geometry
from tests.problems import ALL_FACES, LEAD, WATER, one_group

ORIGIN = 0, 0, 0
TURN = gpumc.Rotation((1, 2, 2), 35)


def in_void(*solids, **more):
    return Geometry((1, 1, 1), *WORLD, VOID, solids=solids, **more)


def lengths_along(geometry, start, direction, backend):
    """Of one ray in each solid of a void."""
    problem = Problem(geometry, Source(start, direction), Tally("flux", "solids"))
    return trace(problem, backend, 2)["flux"].mean * geometry.solid_volumes


@pytest.mark.parametrize("as_mesh", [False, True], ids=["box", "mesh"])
@pytest.mark.parametrize("degrees", [0, 31, 60, 85])
@pytest.mark.parametrize("turn", [None, TURN], ids=["square", "turned"])
def test_a_foil_from_afar_transmits_exactly(backend, as_mesh, degrees, turn):
    thickness, cosine = 0.005, np.cos(np.radians(degrees))
    corners = (-50, -50, 0), (50, 50, thickness)
    shape = {"mesh": box_mesh(*corners), "unit": "cm"} if as_mesh else {"box": Box(*corners)}
    foil = Solid(one_group(1.5 * cosine / thickness), **shape, rotate=turn, at=[(13.7, 0, 21.3)])
    ray = np.array([np.sqrt(1 - cosine**2), 0, cosine])
    ray = ray if turn is None else turn._matrix() @ ray
    geometry = Geometry((1, 1, 1), (-520,) * 3, (540,) * 3, VOID, solids=foil)
    point = gpumc.Points([foil.at[0] + 20 * ray])
    problem = Problem(geometry, Source(foil.at[0] - 500 * ray), Tally("flux", point))
    flux = trace(problem, backend, 2)["flux"].mean
    assert flux * 4 * np.pi * 520**2 == pytest.approx([np.exp(-1.5)], rel=1e-3)

    clear = geometry.replace(solids=foil.replace(material=VOID))
    length = lengths_along(clear, foil.at[0] - 500 * ray, ray, backend)
    assert length == pytest.approx([thickness / cosine], rel=5e-4)


@pytest.mark.parametrize("as_mesh", [False, True], ids=["boxes", "meshes"])
@pytest.mark.parametrize(
    ("start", "direction", "length"),
    [
        ((-9, 0.3, 0.1), (1, 0, 0), 4),  # along the face that two boxes share
        ((0.7, -9, 0.1), (0, 1, 0), 4),  # along another
        ((0.7, 0.3, -9), (0, 0, 1), 4),  # along the edge that four share
        ((-4.3, -4.7, 0.1), (1, 1, 0), 32**0.5),  # through edges
        ((-4.3, -4.7, -4.9), (1, 1, 1), 48**0.5),  # through corners
    ],
)
def test_no_ray_slips_between_solids_that_touch(backend, as_mesh, start, direction, length):
    corners = np.array([0.7, 0.3, 0.1]) - 2 * np.indices((2, 2, 2)).reshape(3, -1).T
    if as_mesh:  # as the parts of one mesh, whose common faces are left in
        parts = [box_mesh(corner, corner + 2) for corner in corners]
        mesh = {
            "vertices": np.concatenate([part.vertices for part in parts]),
            "triangles": np.concatenate([part.triangles + 8 * n for n, part in enumerate(parts)]),
        }
        solids = [Solid(VOID, mesh=mesh, unit="cm")]
    else:
        solids = [Solid(VOID, Box(corner, corner + 2)) for corner in corners]
    found = lengths_along(in_void(*solids), start, direction, backend)
    assert found.sum() == pytest.approx(length, rel=1e-5)


def test_rays_through_the_vertices_and_edges_of_a_mesh(backend):
    octahedron = hull_mesh(4.0 * np.concatenate([np.eye(3), -np.eye(3)]))
    geometry = in_void(Solid(VOID, mesh=octahedron, unit="cm"))
    for start, direction, length in [
        ((-9, 0, 0), (1, 0, 0), 8),
        ((-9, 1, 0), (1, 0, 0), 6),
        ((-9, -9, 0), (1, 1, 0), 32**0.5),
        ((-9, 4, 0), (1, 0, 0), 0),  # It only touches a vertex.
        ((-9, 2, 2), (1, 0, 0), 0),  # It only touches an edge.
    ]:
        assert lengths_along(geometry, start, direction, backend) == pytest.approx(
            [length], abs=1e-4
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_kernels_find_the_chords_of_float64(backend, seed):
    geometry, rng = random_geometry(seed, 8, media=[one_group(1e-10)]), np.random.default_rng(seed)
    starts, ends = rng.uniform(-9, 9, (2, 30, 3))
    directions = (ends - starts) / np.linalg.norm(ends - starts, axis=1, keepdims=True)
    found = geometry._overlay.assembly.trace(starts.T, directions.T, np.full(30, 50.0))
    lengths = np.zeros((30, 9))
    np.add.at(lengths, (found.ray, found.solid), found.stop - found.start)
    assert np.count_nonzero(lengths[:, :-1]) > 15
    # Each source has an instant to itself, which tells their rays apart.
    sources = [Source(*ray, time=n) for n, ray in enumerate(zip(starts, directions, strict=True))]
    axes = {"time": np.arange(31) - 0.5, "statistics": "history"}
    tallies = {
        "lengths": Tally("absorption", "solids", estimator="track", **axes),
        "rays": Tally("current", Faces(ALL_FACES), **axes),
    }
    scores = history_scores(Problem(geometry, sources, tallies, speeds=[1e3]), backend, 200)
    rays = scores["rays"].reshape(200, 6, 30).sum(axis=1).argmax(axis=1)
    measured = scores["lengths"].reshape(200, 8, 30).sum(axis=2) / 1e-10
    np.testing.assert_allclose(measured, lengths[rays, :-1], atol=2e-4)


@pytest.mark.parametrize("estimator", ["track", "collision"])
@pytest.mark.slow
def test_an_even_source_between_mirrors_gives_an_even_flux(simulate, agrees, estimator):
    """Media that differ only in scattering cannot change it. This holds chords to volumes."""
    media = [one_group(0.1 + scatter, scatter) for scatter in (0.1, 0.0, 0.6, 0.3)]
    geometry = random_geometry(4, 3, media=media, reflective=ALL_FACES)
    overs = {
        "solids": "solids",
        "materials": "materials",
        "spheres": gpumc.SphericalShells((10, 2, 1), [2, 5, 7, 12]),
        "rings": gpumc.CylindricalShells((-6, -5, -4), (5, 4, 3), [0, 3, 4], slices=2),
    }
    tallies = {name: Tally("flux", over, estimator=estimator) for name, over in overs.items()}
    result = simulate(Problem(geometry, Source(Box(*WORLD)), tallies), 2_000_000)
    for name in tallies:
        agrees(result[name], 1 / 0.1 / 8000, 0.04, reference_error=1e-3)


@pytest.mark.slow
def test_sampled_and_traced_solids_agree(simulate, agrees):
    pins = Solid(
        one_group(0.9, 0.3),
        cylinder=Cylinder((-9, -9, -10), (-9, -9, 10), 0.7),
        without=Box((-9.2, -9.2, -10), (-8.8, -8.8, 10)),
        repeat=gpumc.Repeat((10, 10, 1), (2, 2, 0)),
    )
    geometry = Geometry(
        (1, 1, 1), *WORLD, one_group(0.5, 0.48), reflective=["z-", "z+"], solids=pins
    )
    sampled = Problem(geometry, Source((0, 0, 0)), {"t": Tally("absorption", "materials")})
    traced = sampled.replace(tallies={"t": Tally("absorption", "materials", estimator="track")})
    assert tables_of(sampled).scene.solids.sampled_majorants is not None
    assert tables_of(traced).scene.solids.sampled_majorants is None
    assert tables_of(traced).scene.grid.mobility[2] == 0
    first, second = (simulate(problem, 2_000_000)["t"] for problem in (sampled, traced))
    agrees(difference(first, second), second.mean, 0.015)


def test_shells_about_a_point_in_an_absorbing_ball(simulate, agrees):
    geometry = in_void(Solid(one_group(0.3), sphere=Sphere((1, 2, 3), 5)))
    radii = np.array([0.5, 1, 3, 5, 30])
    shells = gpumc.SphericalShells((1, 2, 3), radii)
    tallies = {
        "flux": Tally("flux", shells),
        "collisions": Tally("absorption", shells.replace(radii=radii[:4])),
        "tracks": Tally("absorption", shells.replace(radii=radii[:4]), estimator="track"),
    }
    result = simulate(Problem(geometry, Source((1, 2, 3)), tallies), 2_000_000)
    absorbed = -np.diff(np.exp(-0.3 * radii[:4]))
    agrees(result["collisions"], absorbed)
    agrees(result["tracks"], absorbed)
    lengths = np.append(absorbed / 0.3, 25 * np.exp(-1.5))
    agrees(result["flux"], lengths / np.diff(4 * np.pi / 3 * radii**3))


def test_rings_along_a_beam(simulate, agrees):
    axis = np.array([2, 3, 6]) / 7
    geometry = in_void(Solid(one_group(0.2), cylinder=Cylinder(ORIGIN, 6 * axis, 3)))
    rings = gpumc.CylindricalShells(ORIGIN, 6 * axis, [0, 1, 2], slices=3)
    beam = Source(-axis + np.array([3, -2, 0]) * 1.5 / 13**0.5, axis)
    flux = simulate(Problem(geometry, beam, Tally("flux", rings)), 1_000_000)["flux"]
    assert not flux.mean[0].any()
    lengths = -np.diff(np.exp(-0.4 * np.arange(4))) / 0.2
    agrees(part(flux, 1), lengths / (6 * np.pi))


def test_a_source_is_even_in_what_shows_of_its_solid(simulate):
    shell = Solid(
        BLACK,
        sphere=Sphere(ORIGIN, 4),
        without=Sphere(ORIGIN, 3.9),
        at=[(-5, 0, 0), (5, 0, 0)],
        name="s",
    )
    cap = Solid(BLACK, Box((0, -10, 0), (10, 10, 10)))
    tallies = {
        "solids": Tally("absorption", "solids"),
        "zones": Tally("absorption", gpumc.Mesh((2, 1, 4), (-10, -4, -4), (10, 4, 4))),
    }
    result = simulate(Problem(in_void(shell, cap), Source({"solid": "s"}), tallies), 400_000)
    assert result["solids"].mean == pytest.approx([1, 0], abs=2e-3)
    outer, inner = (
        np.diff(r**2 * z - z**3 / 3) for r in (4, 3.9) for z in [np.linspace(-4, 4, 5).clip(-r, r)]
    )
    assert_follows(counts(result, "zones"), [outer - inner, (outer - inner) * [1, 1, 0, 0]])


@pytest.mark.parametrize(
    "bias",
    [None, Bias(sources=[gpumc.SourceBias(position=[[[1, 9]]])]), Bias(target="in")],
    ids=["analog", "position", "automatic"],
)
@pytest.mark.slow
def test_escape_from_a_ball_that_emits(simulate, agrees, bias):
    ball = Solid(one_group(0.5), sphere=Sphere((1, 1, 1), 4), name="ball")
    tallies = {"in": Tally("absorption")}
    result = simulate(
        Problem(in_void(ball), Source(gpumc.InSolid("ball")), tallies, bias=bias), 2_000_000
    )
    depth = 2.0  # Case, de Hoffmann and Placzek (1953)
    escape = 3 / (8 * depth**3) * (2 * depth**2 - 1 + (1 + 2 * depth) * np.exp(-2 * depth))
    agrees(result["in"], 1 - escape)


@pytest.mark.parametrize(
    "bias",
    [
        Bias(tracking="direct"),
        Bias(majorant="global"),
        Bias(oversampling=2, acceptance=0.5, roulette=0.2),
        Bias(sampling_cross_section=0.4),
        Bias(implicit_capture=True, stretch=gpumc.Stretch(0.5, (0, 0, 1))),
        Bias(q_z=gpumc.Stretch(0.4, (0, 0, 1))),
    ],
    ids=lambda bias: next(iter(bias.given())),
)
@pytest.mark.slow
def test_hand_set_biasing_keeps_the_mean(simulate, agrees, bias):
    media = [one_group(0.05, 0.04), one_group(0.45, 0.3), one_group(0.2, 0.1), VOID]
    problem = Problem(
        random_geometry(4, 3, media=media),
        Source(Box((-5,) * 3, (5,) * 3)),
        Tally("flux", "solids"),
    )
    analog, biased = (simulate(p, 1_000_000)["flux"] for p in (problem, problem.replace(bias=bias)))
    agrees(difference(biased, analog), analog.mean, 0.05)


@pytest.mark.slow
def test_solids_over_a_scan_give_the_dose_of_painted_voxels(simulate, agrees):
    density = np.random.default_rng(1).uniform(0.5, 1.5, (40, 40, 24))  # enough for bricks
    block, metal = Box((-3, -2, -5), (2, 3, 0)), LEAD.replace(density=0.3)
    scan = Geometry(None, (-10, -10, -6), (10, 10, 6), WATER, density=density)
    overs = {
        "voxels": "voxels",
        "materials": "materials",
        "mesh": gpumc.Mesh((2, 1, 2), *block._bounds() + np.array([[-1], [1]])),
    }
    tallies = {name: Tally("dose", over) for name, over in overs.items()}
    beam = Source(Box((-5, -5, -7), (5, 5, -7)), (0, 0, 1), 100)
    exact, painted = (
        simulate(Problem(geometry, beam, tallies), 10_000_000)
        for geometry in (
            scan.replace(solids=Solid(metal, block)),
            scan.replace(paint=gpumc.Paint(metal, block)),
        )
    )
    for name in "materials", "mesh":
        agrees(difference(exact[name], painted[name]), painted[name].mean, 0.015, 2e-3)
    within = np.s_[14:24, 16:26, 2:12]
    band = 4.5 * np.hypot(exact["materials"].rel_error[1], painted["materials"].rel_error[1])
    assert exact["voxels"].mean[within].mean() == pytest.approx(
        painted["voxels"].mean[within].mean(), rel=band
    )


def test_a_pulse_height_in_a_solid_counts_every_photon_that_collides(simulate, agrees):
    crystal = Solid(LEAD, cylinder=Cylinder(ORIGIN, (0, 0, 0.5), 3), name="crystal")
    geometry = Geometry((1, 1, 1), *WORLD, WATER, density=np.zeros((1, 1, 1)), solids=crystal)
    tallies = {
        "pulses": Tally("pulse_height", "solids", energy=np.linspace(0.001, 201, 2001)),
        "energy": Tally("energy", "solids"),
    }
    result = simulate(Problem(geometry, Source((0, 0, -1), (0, 0, 1), 200), tallies), 200_000)
    pulses = result["pulses"]
    centres = (pulses.axes[1].edges[1:] + pulses.axes[1].edges[:-1]) / 2
    assert pulses.mean[0] @ centres == pytest.approx(result["energy"].mean[0], rel=1e-3)
    assert pulses.mean.sum() > 0.95


def test_a_point_sees_a_solid_and_its_image_in_a_mirror(simulate, agrees):
    rod = Solid(one_group(0.4), sphere=Sphere((-10, 0, 0), 3), name="half")
    point = gpumc.Points([(-4, 0, 0)])
    problem = Problem(
        in_void(rod, reflective="x-"), Source({"solid": "half"}), Tally("flux", point)
    )

    def seen(cosine):
        return 1 - np.exp(-0.8 * np.sqrt(9 - 36 * (1 - cosine**2)))

    flux = integrate.quad(seen, np.sqrt(0.75), 1)[0] / (2 * 0.4) / (18 * np.pi)
    agrees(simulate(problem, 500_000)["flux"], flux)
