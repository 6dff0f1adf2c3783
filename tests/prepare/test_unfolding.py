"""A small problem with planes of symmetry runs as its whole, and gives the answers of its part."""

import numpy as np
import pytest

import gpumc
from gpumc import Tally
from gpumc._prepare import unfolding
from gpumc._prepare.unfolding import tables_to_run
from gpumc._run.loop import BatchLoop
from tests.kernel.apparatus import VOID, difference, trace
from tests.problems import WATER, assert_agrees, one_group

pytestmark = pytest.mark.filterwarnings("ignore::gpumc.GpumcWarning")
SHAPE = 2, 3, 2
FAST = gpumc.Material(total=[0.5, 0.8], scatter=[[0.2, 0.25], [0.05, 0.6]])
SLOW = gpumc.Material(total=[0.2, 1.1], scatter=[[0.05, 0.1], [0, 0.7]])


def corner(**more):
    """Nothing in it is symmetric, and it has a plane of symmetry at a lower and an upper face."""
    rng = np.random.default_rng(1)
    geometry = gpumc.Geometry(
        labels=rng.integers(2, size=SHAPE),
        legend=[FAST, SLOW],
        density=rng.uniform(0.5, 1.5, SHAPE),
        lower=(1, -2, 0.5),
        upper=(3, 1, 2),
        reflective=["x-", "y+", "z-", "z+"],
    )
    tallies = {
        "flux": Tally("flux", "voxels"),
        "by group": Tally("flux", "voxels", energy="groups"),
        "absorbed": Tally("absorption", "voxels"),
        "materials": Tally("flux", "materials"),
        "regions": Tally("flux", gpumc.Regions(rng.integers(3, size=SHAPE))),
        "all": Tally("absorption", statistics="history"),
    }
    source = gpumc.Source(gpumc.Box((1, -1, 0.5), (2.5, 1, 1)), energy={"groups": [3, 1]})
    return gpumc.Problem(geometry, source, tallies).replace(**more)


def is_unfolded(problem):
    return tuple(tables_to_run(problem).scene.grid.shape) != problem.geometry.shape


def test_only_an_axis_with_one_reflective_face_is_unfolded():
    grid = tables_to_run(corner()).scene.grid
    assert (tuple(grid.shape), grid.reflective) == ((4, 6, 2), 0b110000)


@pytest.mark.parametrize(
    ("faces", "direction", "lengths"),
    [(["x-"], -1, [2, 1.5, 1]), (["x+"], 1, [1, 1.5, 2]), (["x-", "y+"], 1, [0, 0.5, 1])],
)
def test_a_ray_scores_on_its_way_there_and_back(backend, faces, direction, lengths):
    geometry = gpumc.Geometry((3, 1, 1), (0, 0, 0), (3, 1, 1), fill=VOID, reflective=faces)
    source = gpumc.Source((1.5, 0.3, 0.4), gpumc.Cone((direction, 0, 0), 0))
    problem = gpumc.Problem(geometry, source, {"flux": Tally("flux", "voxels")})
    assert is_unfolded(problem)
    assert trace(problem, backend)["flux"].mean.ravel() == pytest.approx(lengths, rel=1e-6)


def test_every_bin_agrees_with_a_run_that_reflects(monkeypatch):
    unfolded = gpumc.run(corner(), 6e6, 100, seed=1)
    monkeypatch.setattr(unfolding, "_MOST_CELLS", 0)
    reflected = gpumc.run(corner(), 6e6, 100, seed=2)
    assert unfolded.counters["crossings"] < 0.8 * reflected.counters["crossings"]
    for name in reflected:
        sharpness = 0.03 if name == "absorbed" else 0.015
        gap = difference(unfolded[name], reflected[name])
        assert_agrees(gap, reflected[name].mean, sharper_than=sharpness)


def test_doses_keep_the_masses_and_the_names_of_the_part(backend):
    """All the energy stays in the first voxel, which is 40 mean free paths long."""
    water = gpumc.Geometry(
        (2, 1, 1),
        (0, 0, 0),
        (8, 8, 8),
        fill="water",
        materials={"water": WATER},
        reflective=["x-", "y-", "z-"],
    )
    tallies = {
        "dose": Tally("dose", "voxels", estimator="collision"),
        "by material": Tally("energy", "materials"),
    }
    problem = gpumc.Problem(water, gpumc.Source((0, 0, 0), energy=8), tallies)
    assert is_unfolded(problem)
    result = gpumc.run(problem, 1000, 5, 1, backend)
    gray = 8 * 1.602176634e-13 / (4 * 8 * 8)
    assert result["dose"].mean.ravel() == pytest.approx([gray, 0], rel=1e-5, abs=0)
    assert result["by material"].mean == pytest.approx([8], rel=1e-5)
    assert list(result["by material"].axes[0].labels) == ["water"]


@pytest.mark.parametrize("saved_unfolded", [False, True])
def test_an_open_batch_resumes_either_way(monkeypatch, tmp_path, saved_unfolded):
    """Earlier releases reflected every particle. All rays here score the same."""
    geometry = gpumc.Geometry((3, 1, 1), (0, 0, 0), (3, 1, 1), fill=VOID, reflective="x-")
    source = gpumc.Source((1.5, 0.3, 0.4), gpumc.Cone((-1, 0, 0), 0))

    def run(**options):
        problem = gpumc.Problem(geometry, source, {"flux": Tally("flux", "voxels")})
        return gpumc.run(problem, 3000, 3, 1, checkpoint=tmp_path / "state.h5", **options)

    with monkeypatch.context() as patch:
        if not saved_unfolded:
            patch.setattr(unfolding, "_MOST_CELLS", 0)
        patch.setattr(BatchLoop, "_seconds_left", lambda loop: 1.0 * (not loop.state.done))
        assert run(time_limit=1).histories < 1000
    result = run()
    assert result["flux"].mean.ravel() == pytest.approx([2, 1.5, 1], rel=1e-6)
    assert (result.counters["crossings"] == 0) == saved_unfolded


@pytest.mark.parametrize(
    "change",
    [
        {"tallies": Tally("flux", gpumc.Mesh((2, 1, 1), (1, -2, 0.5), (2, 0, 1)))},
        {"tallies": Tally("current", gpumc.Faces(["x+"]))},
        {"tallies": Tally("flux", "voxels", statistics="history")},
        {"sources": gpumc.Source((4, 0, 1), gpumc.Cone((-1, 0, 0), 0), {"groups": [1, 0]})},
        {"bias": gpumc.Bias(implicit_capture=True)},
    ],
    ids=["mesh", "faces", "single histories", "a source outside", "bias"],
)
def test_what_has_no_image_keeps_a_problem_folded(change):
    assert not is_unfolded(corner(**change))


@pytest.mark.parametrize(("side", "expected"), [(16, True), (17, False)])
def test_a_large_grid_stays_folded(side, expected):
    faces = ["x-", "y-", "z-"]
    geometry = gpumc.Geometry((side,) * 3, (0, 0, 0), (1, 1, 1), one_group(1), reflective=faces)
    problem = gpumc.Problem(geometry, gpumc.Source((0, 0, 0)), Tally("flux"))
    assert is_unfolded(problem) == expected
