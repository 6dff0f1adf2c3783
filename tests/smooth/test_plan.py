"""The parts of the plan of smooth dose, each against a plain calculation."""

import numpy as np
import pytest

import gpumc
from gpumc._prepare.build import tables_of
from gpumc._tables.smooth.blocks import Blocks
from gpumc._tables.smooth.cells import Cells
from gpumc._tables.smooth.dips import dips_in
from gpumc._tables.smooth.steep import balls_around, clearances
from tests.problems import WATER
from tests.smooth.models import SMOOTH, limb


@pytest.mark.parametrize(("voxels", "size"), [(101, 0.3), (512, 0.07), (7, 0.5), (40, 1.0)])
def test_a_linear_fluence_comes_back_as_it_is(voxels, size):
    cells = Cells.across(voxels, size, 0.6)
    centroids, centres = (cells.edges[1:] + cells.edges[:-1]) / 2, np.arange(voxels) + 0.5
    expected = np.clip(centres, centroids[0], centroids[-1])
    np.testing.assert_allclose(cells.mean_stencil().apply(centroids, 0), expected)


def test_no_exact_block_lies_within_a_clearance_or_outside_the_balls():
    blocks, size = Blocks((30, 21, 17), (1, 2, 0)), np.array([0.1, 0.05, 0.3])
    is_exact = np.random.default_rng(1).random(blocks.shape) < 0.006
    places = np.indices(blocks.shape).reshape(3, -1).T
    gaps = np.maximum(abs(places[:, None] - np.argwhere(is_exact)) - 1, 0) * size * blocks.sides
    found = clearances(is_exact, size * blocks.sides).ravel()
    np.testing.assert_allclose(found, np.linalg.norm(gaps, axis=2).min(axis=1))

    balls = balls_around(blocks, np.flatnonzero(is_exact))
    for corner in np.ndindex(2, 2, 2):
        points = (np.argwhere(is_exact) + corner) * blocks.sides
        assert (
            (((points[:, None] - balls[:, :3]) ** 2).sum(axis=2) <= balls[:, 3]).any(axis=1).all()
        )


def test_the_dip_in_a_small_ball_is_that_of_the_integral():
    """ψ is μR at the centre of a ball, and half of that on its surface."""
    ball = gpumc.Paint(WATER.replace(density=2), sphere=gpumc.Sphere((0, 0, 0), 0.5))
    geometry = gpumc.Geometry((61,) * 3, (-1.525,) * 3, (1.525,) * 3, WATER, paint=ball)
    dips = dips_in(geometry, [Cells.across(61, 0.05, 0.6)] * 3, np.array([0, 0.5]))
    row = dips.fine
    for axis, cells in enumerate(dips.fine_cells):
        row = cells.mean_stencil().apply(row, axis)
    assert row[30, 30, 30] - row[30, 30, 40] == pytest.approx(0.25, rel=0.2)


@pytest.mark.filterwarnings("ignore:electrons of")
def test_materials_past_the_most_moments_are_scored_exactly():
    """Each has a K edge of its own within the spectrum."""
    names = "Ag", "Sn", "I", "Ba", "Ce", "Gd", "Er", "Yb", "W", "Au", "Bi"
    agents = [gpumc.Material(1e-3, name) for name in names]
    labels = np.arange(len(agents)).repeat(2)[:, None, None] * np.ones((1, 4, 4), int)
    geometry = gpumc.Geometry(labels=labels, legend=agents, lower=(0, 0, 0), upper=(6.6, 1.2, 1.2))
    beam = gpumc.Source(gpumc.Box((0, 0, -1), (6.6, 1.2, -1)), (0, 0, 1), {"bins": [[20, 120, 1]]})
    problem = gpumc.Problem(
        geometry, beam, {"smooth": SMOOTH, "plain": gpumc.Tally("dose", "voxels")}
    )
    plan = tables_of(problem).layout.views["smooth"].block.smoothing
    assert plan.moments == 6
    assert len(plan.exact_voxels[1]) == labels.size * 5 // 11
    result = gpumc.run(problem, 1e6, seed=1)
    smooth, plain = (result[name].mean.reshape(len(agents), -1).mean(axis=1) for name in result)
    np.testing.assert_allclose(smooth, plain, rtol=0.015)


def test_the_edges_of_one_rotation_stay_sharp():
    """The beam is 1.8 cm long, and its edges lie between voxels."""
    problem = limb({"smooth": SMOOTH, "plain": gpumc.Tally("dose", "voxels")})
    tube = problem.sources[0].replace(
        position=gpumc.Orbit((0, 0, 0), 60), direction=gpumc.Fan(8.6, 1.8)
    )
    result = gpumc.run(problem.replace(sources=tube), 5e5, seed=1)
    smooth, plain = (result[name].mean[4:12].mean(axis=(0, 1)) for name in result)
    assert plain[3] > 3 * plain[2]
    np.testing.assert_allclose(smooth, plain, rtol=0.02)
