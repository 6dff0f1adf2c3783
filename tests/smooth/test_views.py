"""What users are told of smooth dose, from the command to the report."""

import nibabel
import numpy as np
import pytest
from typer.testing import CliRunner

import gpumc
from gpumc import InputError, Tally
from gpumc._cli import app
from tests.problems import WATER, one_group
from tests.smooth.models import SMOOTH, TITANIUM, limb


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"score": "flux"}, 'goes with score = "dose"'),
        ({"over": "materials"}, 'over = "voxels"'),
        ({"estimator": "collision"}, "track-length"),
        ({"statistics": "history"}, "batch statistics"),
        ({"smooth": 0}, "greater than 0"),
        ({"smooth": float("nan")}, "finite"),
        ({"smooth": True}, "a number"),
    ],
)
def test_what_cannot_be_smoothed_is_refused(keys, message):
    with pytest.raises(InputError, match=f"smooth.*{message}"):
        SMOOTH.replace(**keys)


def test_groups_and_moving_electrons_are_refused():
    fog = gpumc.Geometry((4, 4, 4), (0, 0, 0), (4, 4, 4), one_group(1.0))
    with pytest.raises(InputError, match="needs photon materials"):
        gpumc.Problem(fog, gpumc.Source((1, 1, 1)), SMOOTH)
    with pytest.raises(InputError, match="smooths kerma"):
        limb(SMOOTH, physics={"electrons": "transport"})


def tank(source, tally=SMOOTH, fill=WATER):
    return gpumc.Problem(gpumc.Geometry((20, 20, 20), (-3, -3, 0), (3, 3, 6), fill), source, tally)


def test_a_narrow_beam_is_pointed_out_and_a_broad_one_is_not():
    narrow, broad = (
        str(gpumc.run(tank(gpumc.Source(start, (0, 0, 1), 60)), 1e5, seed=1)["dose"])
        for start in ((0, 0, -1), gpumc.Box((-3, -3, -1), (3, 3, -1)))
    )
    assert "is biased" in narrow
    assert "bends sharply" in narrow
    assert "is biased" in broad
    assert "bends sharply" not in broad


@pytest.mark.parametrize(("size", "fill"), [(0.6, TITANIUM), (1e6, WATER), (1e-9, WATER)])
def test_where_nothing_can_be_smoothed_the_dose_is_unbiased(size, fill):
    """The medium is opaque over a cell, or a cell is smaller than a voxel."""
    source = gpumc.Source((0.1, 0.1, 3.1), energy=50)
    tallies = {"smooth": SMOOTH.replace(smooth=size), "plain": Tally("dose", "voxels")}
    result = gpumc.run(tank(source, tallies, fill), 1e5, seed=1)
    near = (slice(9, 12),) * 3
    smooth, plain = (result[name].mean[near].sum() for name in tallies)
    assert smooth == pytest.approx(plain, rel=0.01)


def test_voxels_without_mass_have_no_dose():
    problem = limb(SMOOTH)
    density = np.ones(problem.geometry.shape)
    density[:4] = 0
    hollow = problem.replace(geometry=problem.geometry.replace(density=density, paint=()))
    dose = gpumc.run(hollow, 2e4, seed=1)["dose"]
    assert not dose.mean[:4].any()
    assert dose.mean[4:].all()


@pytest.mark.slow
def test_a_report_lists_a_material_that_only_a_solid_has(tmp_path):
    problem = limb({"dose": Tally("dose", "voxels"), "by": Tally("dose", "materials")}, (4, 4, 2))
    ball = gpumc.Solid(TITANIUM.replace(density=4), sphere=gpumc.Sphere((0, 0, 0), 1))
    problem = problem.replace(geometry=problem.geometry.replace(paint=(), solids=ball))
    gpumc.run(problem, 1e4, seed=1).report(tmp_path / "report.html")
    assert "D98" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_command_says_that_its_dose_is_biased(tmp_path):
    line = f"dose --phantom --smooth 1.2 --precision 0.05 --seed 1 -o {tmp_path}"
    end = CliRunner().invoke(app, line.split())
    assert end.exit_code == 0, end.output
    assert "smoothed over cells of 1.2 cm" in end.output
    report = (tmp_path / "report.html").read_text()
    assert "the dose in a voxel is biased" in report
    assert "are unbiased" in report

    result = gpumc.load_result(tmp_path / "result.h5")
    assert result.stopped_by == "precision"
    dose, organs, density = result["dose"], result["organs"], result.problem.geometry.density
    for name, values in ("dose", dose.mean), ("dose_rel_error", dose.rel_error):
        image = nibabel.load(tmp_path / f"{name}.nii.gz").get_fdata()
        np.testing.assert_allclose(image, values, rtol=1e-6)
    in_liver = organs.tally.over.regions == (liver := organs.axes[0].labels.index("liver"))
    mean = np.average(dose.mean[in_liver], weights=density[in_liver])
    assert mean == pytest.approx(organs.mean[liver], abs=4.5 * organs.std_error[liver])
