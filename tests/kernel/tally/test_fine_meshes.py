"""A mesh of very short cells, at the far end of a long flight."""

import numpy as np
import pytest

import gpumc
from tests.kernel.apparatus import VOID, trace


def far_end(cell, estimator="track", count=40):
    """A ray of 100 cm that ends in a mesh."""
    geometry = gpumc.Geometry((1, 1, 1), (0, 0, 0), (1, 1, 100), fill=VOID)
    mesh = gpumc.Mesh((1, 1, count), (0, 0, 0), (1, 1, count * cell))
    tally = gpumc.Tally("flux", mesh, estimator=estimator)
    return gpumc.Problem(geometry, gpumc.Source((0.5, 0.5, 100), (0, 0, -1)), {"flux": tally})


def test_a_hundred_thousand_cells_away_each_gets_its_length(backend):
    result = trace(far_end(1e-3), backend)
    assert not [text for text in result.warnings if "precision" in text]
    np.testing.assert_allclose(result["flux"].mean, 1, rtol=0.012)


def test_millions_of_cells_away_none_is_skipped_and_the_run_warns(backend):
    with pytest.warns(gpumc.GpumcWarning, match="rounds its length in a cell by up to 40%"):
        result = trace(far_end(3e-5), backend)
    np.testing.assert_allclose(result["flux"].mean, 1, rtol=0.4)


def test_cells_that_a_float_cannot_count_are_refused():
    with pytest.raises(gpumc.InputError, match=r"tallies\.flux\.over.*cannot count them"):
        gpumc.run(far_end(1e-6))


@pytest.mark.parametrize("options", [{"estimator": "collision"}, {"count": 1}], ids=str)
def test_a_mesh_that_is_not_walked_may_be_finer(options):
    assert not [t for t in trace(far_end(1e-6, **options), "numpy").warnings if "its cells" in t]
