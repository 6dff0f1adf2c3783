"""Smooth dose with goals, checkpoints, files, merging and MPI."""

import sys

import h5py
import numpy as np
import pytest

import gpumc
from gpumc import InputError, Precision, Tally
from gpumc._formats import hdf5
from tests.run.support import assert_same, call, interrupt_after, mpiexec
from tests.smooth.models import SMOOTH, limb, organs

pytestmark = pytest.mark.filterwarnings("ignore:an error from")


@pytest.fixture(scope="module")
def problem():
    return limb({"dose": SMOOTH, "organs": Tally("dose", organs())})


@pytest.mark.parametrize("average", [True, False])
@pytest.mark.parametrize("sampled", [1 << 15, 100])
def test_a_goal_is_met_by_the_voxels_that_it_names(problem, monkeypatch, average, sampled):
    monkeypatch.setattr("gpumc._run.smooth_precision._SAMPLED_VOXELS", sampled)
    bins = problem.geometry.density < 4
    bins[:3] = False
    goal = Precision(0.03 if average else 0.1, "dose", bins=bins, above=0.2, average=average)
    result = gpumc.run(problem, precision=goal, seed=1)
    dose = result["dose"]
    errors = dose.rel_error[bins & (dose.mean >= 0.2 * dose.mean[bins].max())]
    reached = np.sqrt(np.mean(errors**2)) if average else errors.max()
    assert result.stopped_by == "precision"
    assert 0.75 * goal.rel_error < reached <= goal.rel_error


def test_a_run_resumes_from_the_middle_of_a_batch(problem, backend, tmp_path, monkeypatch):
    def run(**more):
        return gpumc.run(problem, 3000, 5, seed=1, backend=backend, **more)

    monkeypatch.setattr("gpumc._run.loop._FIRST_CHUNK", 256)
    monkeypatch.setattr("gpumc._run.loop._CHUNK_SECONDS", 0)
    with monkeypatch.context() as patch:
        interrupt_after(patch, 1300)
        with pytest.raises(gpumc.Interrupted):
            run(checkpoint=tmp_path / "state.h5")
    assert_same(run(checkpoint=tmp_path / "state.h5"), run())


def test_files_are_merged_and_extended(problem, tmp_path):
    whole = gpumc.run(problem, 8000, 8, seed=1)
    for first in 0, 4000:
        gpumc.run(problem, 4000, 4, seed=1, first_history=first).save(tmp_path / f"{first}.h5")
    assert_same(gpumc.merge([tmp_path / "0.h5", tmp_path / "4000.h5"]), whole)
    assert_same(gpumc.run(problem, 4000, 4, extend=gpumc.load_result(tmp_path / "0.h5")), whole)


def test_a_file_holds_no_array_of_doses_by_voxel(tmp_path):
    fine = limb({"dose": SMOOTH}, (120, 120, 72))
    fine = fine.replace(geometry=fine.geometry.replace(paint=fine.geometry.paint[:2]))
    gpumc.run(fine, 1e5, seed=1).save(tmp_path / "fine.h5")
    assert (tmp_path / "fine.h5").stat().st_size < fine.geometry.density.size


def test_a_file_keeps_its_meaning_when_the_choice_of_moments_changes(
    problem, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr("gpumc._tables.smooth.moments.TOLERANCE", 0.5)
        earlier = gpumc.run(problem.replace(), 4000, 4, seed=2)
    earlier.save(tmp_path / "earlier.h5")
    assert_same(loaded := gpumc.load_result(tmp_path / "earlier.h5"), earlier)
    with pytest.raises(InputError, match="smoothed with other moments"):
        gpumc.run(problem, 4000, 4, extend=loaded)
    with pytest.raises(InputError, match="smoothed with other moments"):
        gpumc.merge([gpumc.run(problem, 4000, 4, seed=1), loaded])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("cells", [1, 11, 7]),
        ("materials", [9]),
        ("exact_blocks", [5, 5]),
        ("block_shifts", [70] * 3),
    ],
)
def test_a_plan_that_does_not_fit_the_grid_is_refused(problem, tmp_path, name, values):
    gpumc.run(problem, 1000, 2, seed=1).save(path := tmp_path / "result.h5")
    with h5py.File(path, "r+") as file:
        del (group := file["state/tallies/dose/smoothing"])[name]
        hdf5.write_array(group, name, np.array(values, np.int64))
    with pytest.raises(InputError, match="does not fit the grid"):
        gpumc.load_result(path)


@pytest.mark.slow
def test_ranks_give_the_result_of_one_process(problem, tmp_path):
    code = """
import gpumc
from tests.smooth.models import SMOOTH, limb, organs
problem = limb({"dose": SMOOTH, "organs": gpumc.Tally("dose", organs())})
gpumc.run(problem, seed=1, precision=gpumc.Precision(0.05, "dose", average=True)).save("out.h5")
"""
    end = call([*mpiexec(2), sys.executable, "-c", code], tmp_path)
    assert end.returncode == 0, end.stderr
    shared = gpumc.load_result(tmp_path / "out.h5")
    assert shared.device.startswith("2 MPI ranks")
    goal = Precision(0.05, "dose", average=True)
    assert_same(shared, gpumc.run(problem, seed=1, precision=goal))
