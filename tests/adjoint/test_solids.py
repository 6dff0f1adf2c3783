"""Automatic biasing through shields of exact solids."""

import numpy as np
import pytest

import gpumc
from gpumc import Box, Cylinder, Solid, Sphere
from gpumc._prepare.build import setting_of
from tests.problems import assert_agrees, one_group

pytestmark = pytest.mark.slow

VOID, ORIGIN = one_group(0.0), (0, 0, 0)
BEYOND = gpumc.Tally("current", gpumc.Faces("x+"))


def shielded(*solids, tally=BEYOND):
    room = gpumc.Geometry(None, (-60, -60, -60), (60, 60, 60), VOID, solids=solids)
    return gpumc.Problem(room, gpumc.Source(ORIGIN), {"t": tally}, bias=gpumc.Bias(target="t"))


@pytest.mark.parametrize("thickness", [0.01, 10], ids=["foil", "wall"])
def test_the_map_sees_a_curved_shield_of_any_thickness(thickness):
    outer = Sphere(ORIGIN, 30 + thickness)
    problem = shielded(Solid(one_group(8 / thickness), sphere=outer, without=Sphere(ORIGIN, 30)))
    assert not len(setting_of(problem).openings)
    result = gpumc.run(problem, 2_000_000, seed=1)  # An analog run would have a band of 43 %.
    assert_agrees(result["t"], np.exp(-8) / 6, sharper_than=0.1)


@pytest.mark.parametrize("thickness", [0.01, 10], ids=["foil", "wall"])
def test_particles_are_aimed_at_a_slanted_hole(thickness):
    axis = np.array([6, 2, 3]) / 7
    holes = [Sphere(ORIGIN, 30), Cylinder(ORIGIN, 50 * axis, 0.1)]
    shell = Solid(one_group(1e3 / thickness), sphere=Sphere(ORIGIN, 30 + thickness), without=holes)
    # Rays from the centre pass if they do not touch the bore's wall before the outer surface.
    through = (1 - np.sqrt(1 - (0.1 / (30 + thickness)) ** 2)) / 2
    result = gpumc.run(shielded(shell), 600_000, seed=1)
    assert_agrees(result["t"], through, sharper_than=0.03, reference_error=1e-3)


def test_a_flat_foil_is_kept_exactly():
    blocks = setting_of(shielded(Solid(one_group(2e3), Box((9, -60, -60), (9.005, 60, 60))))).blocks
    assert blocks.is_exact
    np.testing.assert_allclose(blocks.cuts[0], [-60, 9, 9.005, 60])


@pytest.mark.parametrize(
    "over", ["solids", gpumc.SphericalShells(ORIGIN, [0, 6, 12, 18])], ids=["solids", "shells"]
)
def test_each_bin_of_a_target_is_reached(over):
    balls = [Solid(one_group(1.0), sphere=Sphere(ORIGIN, radius)) for radius in (18, 12, 6)]
    absorbed = -np.diff(np.exp(-np.array([0.0, 6, 12, 18])))
    result = gpumc.run(shielded(*balls, tally=gpumc.Tally("absorption", over)), 300_000, seed=1)
    assert_agrees(result["t"], absorbed[::-1] if over == "solids" else absorbed, sharper_than=0.1)
