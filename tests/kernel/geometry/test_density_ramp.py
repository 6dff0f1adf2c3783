"""A density that varies continuously: flights, track tallies, masses and point detectors."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import gpumc
from gpumc import Box, Faces, Geometry, Mesh, Points, Problem, Source, Tally
from tests.kernel.apparatus import GRAY, X, part, trace
from tests.problems import WATER, one_group
from validation.exact import integrals

PROFILE = np.array([0.0, 0.2, 0.6, 0.1])  # at the centres of voxels 1 cm long


def ramp(fill, scale=1.0):
    density = scale * PROFILE.reshape(4, 1, 1)
    return Geometry(
        density=density, lower=(0, 0, 0), upper=(4, 1, 1), fill=fill, interpolation="trilinear"
    )


def density_at(x):
    return np.interp(x, np.arange(4) + 0.5, PROFILE)


def depth_at(x):
    cuts = np.append(np.arange(0, x, 0.5), x)
    return np.trapezoid(density_at(cuts), cuts)


@pytest.mark.slow
def test_a_beam_through_a_ramp(simulate, agrees):
    mesh = Mesh((3, 1, 1), (1, 0, 0), (3.4, 1, 1))
    tallies = {
        f"{score} {where} {estimator}": Tally(score, over, estimator=estimator)
        for score in ("flux", "absorption")
        for where, over in (("voxels", "voxels"), ("mesh", mesh))
        for estimator in ("track", "collision")
    } | {"out": Tally("current", Faces(["x+"]))}
    result = simulate(Problem(ramp(one_group(1)), Source((0, 0.5, 0.5), X), tallies), 3e6)

    agrees(result["out"], np.exp(-depth_at(4)))
    for where, edges in ("voxels", np.arange(5.0)), ("mesh", np.linspace(1, 3.4, 4)):
        flux = integrals(lambda x: np.exp(-depth_at(x)), edges) / np.diff(edges)
        absorbed = -np.diff(np.exp([-depth_at(x) for x in edges]))
        for estimator in "track", "collision":
            for score, expected in ("flux", flux), ("absorption", absorbed):
                tally = part(result[f"{score} {where} {estimator}"], np.s_[:, 0, 0])
                agrees(tally, expected, sharper_than=0.02)


def test_dose_in_a_thin_ramp_is_even_because_masses_follow_it(simulate, agrees):
    overs = {"voxels": "voxels", "all": "all", "mesh": Mesh((3, 1, 1), (0.2, 0, 0), (3.5, 1, 1))}
    tallies = {name: Tally("dose", over) for name, over in overs.items()}
    source = Source((0, 0.5, 0.5), X, 60)
    result = simulate(Problem(ramp(WATER, 1e-6), source, tallies), 1e6)
    even = Geometry((1, 1, 1), (0, 0, 0), (4, 1, 1), WATER.replace(density=1e-9))
    dose = simulate(Problem(even, source, Tally("dose")), 1e3)["dose"].mean
    assert dose == pytest.approx(GRAY * 60 * 0.03190, rel=5e-3, abs=0)  # μen/ρ of NIST
    for tally in result.values():
        agrees(tally, dose)


@pytest.fixture(scope="module")
def lumpy():
    """A random trilinear density, and the optical depth between two places in it."""
    density = np.random.default_rng(1).random((4, 3, 5)) ** 3 * 2
    density[1, 1, 2] = 6
    size = np.array([2.0, 1.2, 1.5])
    centres = [(np.arange(n) + 0.5) / n * side for n, side in zip(density.shape, size, strict=True)]
    interpolate = RegularGridInterpolator(centres, density)
    limits = [c[0] for c in centres], [c[-1] for c in centres]

    def depth(start, end):
        places = start + np.subtract(end, start) * (np.arange(20_000)[:, None] + 0.5) / 20_000
        return interpolate(places.clip(*limits)).mean() * np.linalg.norm(np.subtract(end, start))

    geometry = Geometry(
        density=density, lower=(0, 0, 0), upper=size, fill=one_group(1), interpolation="trilinear"
    )
    return geometry, depth


def test_point_detectors_integrate_a_trilinear_density_exactly(backend, lumpy):
    geometry, depth = lumpy
    start = np.array([0.1, 0.15, 0.2])
    points = np.array([(2, 1.2, 1.5), (1.9, 0.15, 0.2), (0.8, 0.7, 0.9), (0.1, 1.0, 1.4)])
    result = trace(Problem(geometry, Source(start), Tally("flux", Points(points))), backend)
    spheres = 4 * np.pi * ((points - start) ** 2).sum(axis=1)
    expected = np.exp([-depth(start, point) for point in points]) / spheres
    np.testing.assert_allclose(result["flux"].mean, expected, rtol=1e-5)


@pytest.mark.slow
def test_an_oblique_beam_through_a_trilinear_density(simulate, agrees, lumpy):
    geometry, depth = lumpy
    start, end = np.array([0, 0.3, 0.2]), np.array([2, 0.8, 1.1])
    tallies = [Tally("current", Faces(["x+"])), Tally("absorption", estimator="track")]
    result = simulate(Problem(geometry, Source(start, end - start), tallies), 4e6)
    agrees(result["current"], np.exp(-depth(start, end)))
    agrees(result["absorption"], 1 - np.exp(-depth(start, end)))


def test_dose_in_a_thin_trilinear_medium_is_even_in_three_dimensions(simulate, agrees, lumpy):
    geometry = lumpy[0].replace(fill=WATER, density=1e-6 * lumpy[0].density)
    source = Source(Box((0, 0, 0), (0, 1.2, 1.5)), X, 60)
    regions = gpumc.Regions(np.indices((4, 3, 5)).sum(axis=0) % 2)
    overs = {"regions": regions, "mesh": Mesh((2, 2, 1), (0.3, 0.1, 0.2), (1.7, 1.2, 1.4))}
    tallies = {name: Tally("dose", over) for name, over in overs.items()}
    for tally in simulate(Problem(geometry, source, tallies), 5e6).values():
        agrees(tally, GRAY * 60 * 0.03190 / (1.2 * 1.5), sharper_than=0.015, reference_error=5e-3)
