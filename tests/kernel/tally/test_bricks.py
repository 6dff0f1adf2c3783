"""Voxels and bins in bricks give the numbers of C order, in C order."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import gpumc
from gpumc import Tally
from gpumc._prepare.build import tables_of
from gpumc._run.loop import BatchLoop
from gpumc._tables import bricks
from tests.kernel.apparatus import part
from tests.problems import AIR, BONE, WATER, assert_agrees, one_group

pytestmark = pytest.mark.filterwarnings("ignore::gpumc.GpumcWarning")
SHAPES = [(5, 3, 4), (2, 6, 1)]


def problem_of(shape, general=False):
    rng = np.random.default_rng(1)
    geometry = gpumc.Geometry(
        labels=rng.integers(3, size=shape),
        legend=[WATER, BONE, AIR],
        density=rng.uniform(0.3, 1.5, shape),
        interpolation="trilinear" if general else "constant",
        lower=(0, 0, 0),
        upper=(5, 4, 3),
        surround=gpumc.Surround(WATER, (-1, -1, 0), (6, 4, 4)),
    )
    tallies = {
        "dose": Tally("dose", "voxels", estimator="track"),
        "the same as energy": Tally("energy", "voxels", estimator="track"),
        "deposits": Tally("energy", "voxels", estimator="collision"),
        "by history": Tally("flux", "voxels", statistics="history"),
        "organs": Tally("flux", gpumc.Regions(rng.integers(3, size=shape))),
    }
    if general:
        tallies["spectra"] = Tally("flux", "voxels", energy=[1, 50, 70, 90], scatter=True)
        tallies["point"] = Tally("flux", gpumc.Points([(4.2, 3.1, 0.4)]))
        tallies["mesh"] = Tally(
            "energy", gpumc.Mesh((2, 3, 1), (1, 1, 1), (4, 3, 2)), estimator="track"
        )
        tallies["materials"] = Tally("flux", "materials")
    return gpumc.Problem(geometry, gpumc.Source((1.3, 1.6, 1.7), energy=80), tallies)


def use_bricks(monkeypatch):
    monkeypatch.setattr(bricks, "FEWEST_VOXELS", 0)
    monkeypatch.setattr(bricks, "NARROWEST", 0)


def assert_same(ours, theirs):
    assert ours.counters == theirs.counters
    for name in theirs.problem.tallies:
        assert theirs[name].mean.any()
        np.testing.assert_allclose(ours[name].mean, theirs[name].mean, rtol=1e-11)
        np.testing.assert_allclose(ours[name].std_error, theirs[name].std_error, rtol=1e-6)


@pytest.mark.parametrize("general", [False, True], ids=["plain", "general"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_bricks_change_no_result(backend, monkeypatch, shape, general):
    in_c_order = gpumc.run(problem_of(shape, general), 500, 5, 1, backend)
    use_bricks(monkeypatch)
    problem = problem_of(shape, general)
    assert tables_of(problem).scene.grid.order.brick_shift == 1
    assert_same(gpumc.run(problem, 500, 5, 1, backend), in_c_order)


def two_groups(shape, **more):
    """A beam along z in each group, through an absorber of 2 cm that has 0.5 and 1 per cm."""
    absorber = gpumc.Material(total=[0.5, 1.0], scatter=np.zeros((2, 2)))
    geometry = gpumc.Geometry(shape, (0, 0, 0), (3, 3, 2), fill=absorber, **more)
    source = gpumc.Source((0.7, 2.3, 0), gpumc.Cone((0, 0, 1), 0), {"groups": [1, 1]})
    return gpumc.Problem(geometry, source, Tally("flux", "voxels", energy="groups"))


@pytest.mark.parametrize("with_solid", [False, True])
def test_bricks_keep_the_groups_of_a_voxel_apart(backend, monkeypatch, with_solid):
    use_bricks(monkeypatch)
    void = gpumc.Material(total=[0, 0], scatter=np.zeros((2, 2)))
    aside = [gpumc.Solid(void, box=gpumc.Box((2, 0, 0), (3, 1, 1)))] * with_solid
    problem = two_groups((3, 3, 2), solids=aside)
    assert tables_of(problem).scene.grid.order.brick_shift == 1
    (flux,) = gpumc.run(problem, 20_000, 20, 1, backend).values()
    totals, depths = np.array([0.5, 1.0]), np.array([[0.0], [1.0]])
    expected = 0.5 * np.exp(-totals * depths) * -np.expm1(-totals) / totals
    assert_agrees(part(flux, (0, 2)), expected, sharper_than=0.15)
    assert np.count_nonzero(flux.mean) == expected.size


@pytest.mark.parametrize(
    ("version", "shape", "is_suspect"),
    [("0.1.0", (33, 32, 32), True), ("0.1.0", (32, 32, 32), False), ("0.2.0", (33, 32, 32), False)],
)
def test_a_stored_result_that_may_have_mixed_them_says_so(tmp_path, version, shape, is_suspect):
    result = gpumc.run(two_groups(shape), 100, 5, 1, "numpy")
    result._provenance = replace(result._provenance, version=version, backend="native")
    result.save(tmp_path / "flux.h5")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loaded = gpumc.load_result(tmp_path / "flux.h5")
    assert any("may be wrong" in str(each.message) for each in caught) == is_suspect
    assert any("may be wrong" in text for text in loaded.warnings) == is_suspect


@pytest.mark.parametrize("saved_from_bricks", [False, True])
def test_the_open_batch_of_a_checkpoint_is_in_c_order(
    backend, monkeypatch, tmp_path, saved_from_bricks
):
    def run(**options):
        return gpumc.run(problem_of(SHAPES[0]), 1500, 3, 1, backend, **options)

    whole, checkpoint = run(), tmp_path / "state.h5"
    with monkeypatch.context() as patch:
        if saved_from_bricks:
            use_bricks(patch)
        patch.setattr(BatchLoop, "_seconds_left", lambda loop: 1.0 * (not loop.state.done))
        run(time_limit=1, checkpoint=checkpoint)
    if not saved_from_bricks:
        use_bricks(monkeypatch)
    starts, absorb = [], gpumc._run.device.DeviceRun.absorb_saved
    monkeypatch.setattr(
        "gpumc._run.device.DeviceRun.absorb_saved", lambda *both: starts.append(absorb(*both))
    )
    assert_same(run(checkpoint=checkpoint), whole)
    assert len(starts) == 1


def test_the_threads_of_a_fold_divide_a_large_grid_between_columns():
    shape = 67, 65, 63
    density = np.random.default_rng(1).uniform(0.5, 1.5, shape)
    geometry = gpumc.Geometry(lower=(0, 0, 0), upper=(9, 9, 9), fill=WATER, density=density)
    problem = gpumc.Problem(geometry, gpumc.Source((4, 5, 3), energy=80), Tally("flux", "voxels"))
    assert tables_of(problem).layout.blocks[0].bricks
    one, two = (gpumc.run(problem, 4000, 2, 1, "native", threads) for threads in (1, 2))
    assert_same(two, one)


def test_flights_that_are_joined_into_tracks_score_as_they_do_singly(backend):
    """A CPU joins them in a large grid with null collisions. The array engine never does."""
    labels = np.random.default_rng(1).integers(2, size=(34, 32, 32))
    legend = [one_group(0.05, 0.04), one_group(0.6, 0.5)]
    geometry = gpumc.Geometry(
        labels=labels, legend=legend, lower=(0, 0, 0), upper=(9, 9, 9), reflective=["x-", "z+"]
    )
    tallies = {"flux": Tally("flux", "voxels"), "by material": Tally("flux", "materials")}
    problem = gpumc.Problem(geometry, gpumc.Source((2, 5, 7)), tallies)
    assert tables_of(problem).scene.grid.is_one_region
    ours, single = (gpumc.run(problem, 1500, 2, 1, each) for each in (backend, "numpy"))
    assert ours.counters["null_collisions"] > ours.counters["collisions"] / 2
    gaps = abs(ours["flux"].mean - single["flux"].mean)
    assert gaps.sum() < 2e-3 * single["flux"].mean.sum()
    assert ours["by material"].mean == pytest.approx(single["by material"].mean, rel=1e-3)
