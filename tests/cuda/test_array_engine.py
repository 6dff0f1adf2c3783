"""The array engine on CuPy's arrays."""

import numpy as np
import pytest

from gpumc._backends.arrays import ArrayBackend
from gpumc._scene.build import tables_of
from gpumc._scene.structs import Level
from gpumc._xp import load_cupy, to_host
from tests.transport.apparatus import run_job
from tests.transport.test_agreement import problem_of


@pytest.mark.parametrize("physics", ["photons", "groups"])
def test_cupy_and_numpy_run_the_same_histories(physics):
    tables, histories = tables_of(problem_of(physics, Level.GENERAL)), 300

    def rows_on(xp):
        transport = ArrayBackend(xp).start(tables)
        run_job(transport, histories)
        assert isinstance(transport.sums, xp.ndarray)
        return to_host(transport.sums[: histories * tables.layout.row_bins]).reshape(histories, -1)

    host, device = rows_on(np), rows_on(load_cupy())
    assert host.any(axis=1).all()
    assert (
        np.isclose(device, host, rtol=1e-3, atol=1e-4 * host.max(axis=0)).all(axis=1).mean() > 0.98
    )
