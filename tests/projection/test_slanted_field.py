"""A `Field` whose rectangle is offset or slanted, against the inverse-square law."""

import numpy as np
import pytest

import gpumc
from gpumc._result.absolute import air_kerma_per_photon
from tests.kernel.apparatus import VOID, cube
from tests.problems import assert_agrees

TARGET, NORMAL, UP = np.array([4.0, -3.0, 10.0]), np.array([-0.6, 0.0, 0.8]), np.array([0, 1.0, 0])
FIELD = gpumc.Field(TARGET, 6, 8, UP, NORMAL)


def patches(count=400):
    """The solid angle of each small patch of the field, as the origin sees it."""
    steps = (np.arange(count) + 0.5) / count - 0.5
    across = np.cross(UP, NORMAL)
    points = TARGET + 6 * steps[:, None, None] * across + 8 * steps[:, None] * UP
    return (points @ NORMAL) / np.linalg.norm(points, axis=-1) ** 3 * 48 / count**2


@pytest.mark.parametrize("side", [1, -1])
def test_photons_cover_the_rectangle_evenly_in_solid_angle(backend, side):
    image = gpumc.Tally("current", gpumc.Plane((2, 2), TARGET, NORMAL, UP, 6, 8))
    source = gpumc.Source((0, 0, 0), FIELD.replace(normal=side * NORMAL))
    problem = gpumc.Problem(cube(VOID), source, image)
    current = gpumc.run(problem, 1e5, seed=1, backend=backend)["current"]
    expected = patches().reshape(2, 200, 2, 200).sum(axis=(1, 3))
    assert_agrees(current, expected / expected.sum(), sharper_than=0.06)
    assert current.mean.sum() == pytest.approx(1, abs=1e-4)


def test_a_point_detector_sees_the_field_and_nothing_beside_it(backend):
    points = gpumc.Points([TARGET + 3.9 * UP, TARGET + 4.1 * UP])
    problem = gpumc.Problem(cube(VOID), gpumc.Source((0, 0, 0), FIELD), gpumc.Tally("flux", points))
    flux = gpumc.run(problem, 200, seed=1, backend=backend)["flux"].mean
    expected = 1 / (patches().sum() * np.sum((TARGET + 3.9 * UP) ** 2))
    np.testing.assert_allclose(flux, [expected, 0], rtol=1e-4)


def test_air_kerma_follows_the_solid_angle():
    def kerma(field):
        source = gpumc.Source((0, 0, 0), field, 60)
        water = cube(gpumc.Material(1.0, "H2O"))
        return air_kerma_per_photon(gpumc.Problem(water, source, gpumc.Tally("flux")))

    square = 4 * np.arcsin(1 / (1 + 4 * TARGET @ TARGET))
    ratio = kerma(FIELD) / kerma(gpumc.Field(TARGET, 1, 1, UP))
    assert ratio == pytest.approx(square / patches().sum(), rel=1e-5)


def test_a_field_seen_edge_on_is_refused():
    with pytest.raises(gpumc.InputError, match="past 88°"):
        gpumc.Source((0, 0, 0), gpumc.Field((0, 0, 10), 1, 1, (0, 1, 0), normal=(1, 0, 0)))
