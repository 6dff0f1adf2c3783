"""A quick part of the battery of hard shields. `make validation` runs it whole."""

import numpy as np
import pytest

import gpumc
from tests.problems import assert_agrees, one_group
from validation.shields.battery import MOST_STANDARD_ERRORS, SHORT_RUN, outcome_of
from validation.shields.catalogue import SHIELDS
from validation.shields.references import stored_references

QUICK = "block_edge", "screw_hole", "point_behind_thin_lead"
NOISY = (
    "gap_under_door",
    "point_beside_a_beam_hole",
)  # These need twice the runs for a mean within 5 %


def test_every_shield_has_a_reference():
    assert list(stored_references()) == list(SHIELDS)
    assert len(SHIELDS) >= 20


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in SHIELDS]
)
def test_short_runs_are_right_or_warn_and_their_mean_is_right(name):
    problem, (truth, truth_error) = SHIELDS[name]().problem, stored_references()[name]
    seeds = range(101, 113 if name in NOISY else 107)
    runs = [outcome_of(problem, SHORT_RUN, seed, "native") for seed in seeds]
    for run in runs:
        band = MOST_STANDARD_ERRORS * np.hypot(run.std_error, truth_error)
        assert run.warns or abs(run.mean - truth) < band
    mean = np.mean([run.mean for run in runs])
    error = np.linalg.norm([run.std_error for run in runs]) / len(runs)
    assert error < 0.05 * truth
    assert abs(mean - truth) < 4.5 * np.hypot(error, truth_error)


def test_a_point_sees_a_small_part_of_a_source_through_a_pinhole():
    """Through a hole in a thin black wall it sees a pyramid, each slice of which gives the same."""
    hole = gpumc.Paint(one_group(0.0), gpumc.Box((0, 0, 0), (1e-3, 0.2, 0.2)))
    room = gpumc.Surround(one_group(0.0), (-60, -20, -20), (40, 20, 20))
    wall = gpumc.Geometry(
        (1, 200, 200), (0, -20, -20), (1e-3, 20, 20), one_group(1e6), paint=hole, surround=room
    )
    source = gpumc.Source(gpumc.Box((-50, -15, -15), (-40, 15, 15)))
    point = {"flux": gpumc.Tally("flux", gpumc.Points([(30, 0.1, 0.1)]))}
    problem = gpumc.Problem(wall, source, point, bias=gpumc.Bias(target="flux"))
    solid_angle, depth, volume = (0.2 / 30) ** 2, 10, 10 * 30 * 30
    flux = gpumc.run(problem, 3e6, seed=1, backend="native")["flux"]
    assert_agrees(flux, solid_angle * depth / volume / (4 * np.pi), sharper_than=0.025)


@pytest.mark.slow
def test_each_of_forty_pinholes_is_found():
    corners = (
        0.2 * np.random.default_rng(1).choice(np.arange(-240, 240, 3), (2, 40), replace=False).T
    )
    holes = [gpumc.Box((0, y, z), (1e-3, y + 0.2, z + 0.2)) for y, z in corners]
    paint = [gpumc.Paint(one_group(0.0), hole) for hole in holes]
    wall = gpumc.Geometry((1, 500, 500), (0, -50, -50), (1e-3, 50, 50), one_group(3e4), paint=paint)
    out = {"out": gpumc.Tally("current", gpumc.Faces(["x+"]))}
    problem = gpumc.Problem(wall, gpumc.Source((-300, 0, 0)), out, bias=gpumc.Bias(target="out"))
    distances = np.hypot(300, np.linalg.norm(corners + 0.1, axis=1))
    expected = (0.2**2 * 300 / distances**3).sum() / (4 * np.pi)
    result = gpumc.run(problem, 5e5, seed=1, backend="native")
    assert_agrees(result["out"], expected, sharper_than=0.012, reference_error=1e-3)


@pytest.mark.slow
def test_shells_in_iron_are_all_reached_down_to_forty_mean_free_paths():
    """A target whose deepest bins score nothing is no use, however well the others do."""
    iron = gpumc.Material(7.874, "Fe")
    octant = gpumc.Geometry(
        (48, 48, 48), (0, 0, 0), (96, 96, 96), iron, reflective=["x-", "y-", "z-"]
    )
    radii = np.linalg.norm(2 * np.indices(octant.shape) + 1, axis=0)
    shells = np.digitize(radii, [20, 24, 42, 46, 62, 66, 82, 86])
    shells = np.where(shells % 2, shells // 2 + 1, 0)
    kerma = {"kerma": gpumc.Tally("air_kerma", gpumc.Regions(shells))}
    source = gpumc.Source((0, 0, 0), energy=1000)
    problem = gpumc.Problem(octant, source, kerma, bias=gpumc.Bias(target="kerma"))
    result = gpumc.run(problem, 5e5, seed=1, backend="native")["kerma"]
    assert result.mean[4] < 1e-12 * result.mean[1]
    assert (result.rel_error < 0.25).all()
