"""The packed voxels, which are made slab by slab and held in one order at a time."""

import numpy as np
import pytest

import gpumc
from gpumc._prepare.build import tables_of
from gpumc._tables.bricks import Bricks
from tests.problems import BONE, WATER


@pytest.mark.parametrize("has_densities", [False, True])
@pytest.mark.parametrize("shape", [(17, 19, 131), (301, 17, 19), (17, 201, 170)], ids=str)
def test_a_run_holds_the_voxels_once_and_both_orders_agree(shape, has_densities):
    random = np.random.default_rng(1)
    labels = random.integers(2, size=shape)
    density = random.uniform(0.5, 2, shape) if has_densities else None
    geometry = gpumc.Geometry(
        lower=(0, 0, 0), upper=(9, 9, 9), labels=labels, legend=[WATER, BONE], density=density
    )
    source = gpumc.Source((4, 4, 4), energy=60)
    voxels = tables_of(gpumc.Problem(geometry, source, gpumc.Tally("dose", "voxels"))).cache.voxels
    assert "words" not in vars(voxels)

    grid = Bricks(shape).restore(voxels.stored[:-1]).reshape(shape)
    np.testing.assert_array_equal(grid, voxels.grid)
    np.testing.assert_array_equal(voxels.material(grid), labels)
    np.testing.assert_allclose(voxels.density(grid), density if has_densities else 1, rtol=1e-6)
    assert voxels.word_at(16, 3, 7) == grid[16, 3, 7]
