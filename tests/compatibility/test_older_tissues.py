"""A run from before noisy fat was told from lung goes on with the tissues that it had."""

import numpy as np
import pytest

import gpumc


def scan_problem(shift=0):
    numbers = np.random.default_rng(1).normal(-100, 20, (12, 12, 12)) + shift
    geometry = gpumc.Geometry(ct=numbers, lower=(0, 0, 0), upper=(6, 6, 6))
    return gpumc.Problem(geometry, gpumc.Source((3, 3, 3), energy=60), gpumc.Tally("dose"))


def test_a_checkpoint_and_a_result_go_on_with_their_tissues(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("gpumc._physics.calibration.relabel_fat", lambda *arguments: 0)
        older = scan_problem()
    assert older != scan_problem()
    first = gpumc.run(older, 2000, seed=1, checkpoint=tmp_path / "state.h5")
    for more in {"checkpoint": tmp_path / "state.h5"}, {"extend": first}:
        with pytest.raises(gpumc.InputError, match="another problem"):
            gpumc.run(scan_problem(shift=5), 4000, **more)
        with pytest.warns(gpumc.GpumcWarning, match="keeps its tissues"):
            result = gpumc.run(scan_problem(), 4000, **more)
        assert result.problem.geometry == older.geometry
        assert result.histories >= 4000
