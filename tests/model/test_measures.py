"""The masses of a mesh's cells among solids."""

from unittest import mock

import numpy as np
import pytest

import gpumc
from gpumc._model import measures
from gpumc._tables.measure_warnings import measure_warnings


def ball_in_water(cells):
    water, iron = gpumc.Material(1.0, "H2O"), gpumc.Material(7.874, "Fe")
    ball = gpumc.Solid(iron, sphere=gpumc.Sphere((0, 0, 0), 4))
    geometry = gpumc.Geometry((1, 1, 1), (-5, -5, -5), (5, 5, 5), fill=water, solids=ball)
    mesh = gpumc.Mesh((cells,) * 3, (-5, -5, -5), (5, 5, 5))
    return gpumc.Problem(
        geometry, gpumc.Source((0, 0, 0), energy=100), {"dose": gpumc.Tally("dose", mesh)}
    )


def test_the_warnings_and_the_masses_share_one_classification_of_the_cells():
    problem = ball_in_water(4)
    with mock.patch.object(measures, "owners_of", wraps=measures.owners_of) as classify:
        assert not list(measure_warnings(problem))
        masses = measures.bin_masses(problem.tallies["dose"].over, problem.geometry)
    assert classify.call_count == 1
    assert masses.sum() == pytest.approx(1000 + 6.874 * 4 / 3 * np.pi * 4**3, rel=1e-3)


def test_a_mesh_with_very_many_cut_cells_gets_a_warning():
    [warning] = measure_warnings(ball_in_water(72))
    assert "good only to a few per cent" in warning
