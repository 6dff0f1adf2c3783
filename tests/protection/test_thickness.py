"""`shield_thickness` and `gpumc thickness`."""

import numpy as np
import pytest
from typer.testing import CliRunner

import gpumc
from gpumc._cli import app
from tests.problems import assert_agrees
from validation import protection_figures as published


def test_transmission_and_thickness_are_those_of_tg_108():
    table = published.PET_TRANSMISSION["lead"]
    curve = gpumc.shield_thickness(
        511, "lead", table[2], score="air_kerma", thicknesses=[1, 3], seed=1
    )
    simulated = dict(zip(curve.thicknesses, curve.transmission.mean, strict=True))
    assert [simulated[1], simulated[3]] == pytest.approx([table[1], table[3]], rel=0.06)
    assert_agrees(curve.thickness, 2.0, sharper_than=0.04, reference_error=0.01)


def test_a_pure_absorber_needs_the_thickness_of_its_attenuation():
    """At 30 keV, lead attenuates by 30.32 cm²/g (NIST), of which 1.38 is coherent scattering.

    Its L lines add much to air kerma, but next to nothing to an effective dose.
    """
    curve = gpumc.shield_thickness(
        30, "lead", "1 uSv/h", score="effective_dose", unshielded="1 mSv/h", precision=0.02, seed=1
    )
    mass = curve.thickness.mean * 11.35
    assert np.log(1000) / 30.32 < mass < np.log(1000) / (30.32 - 1.38)
    assert "µSv/h" in str(curve)


def test_the_unshielded_rate_follows_the_inverse_square_law_and_may_need_no_shield():
    sources = [gpumc.Source((0, 0, 0), energy=e, rate=r) for e, r in ((100, 3e6), (1000, 1e6))]
    curve = gpumc.shield_thickness(
        sources, "steel", "1 mSv/h", distance=200, thicknesses=[1], precision=0.05, seed=1
    )
    expected = (3e6 * 0.61e-12 + 1e6 * 5.2e-12) / (4 * np.pi * 200**2)
    assert curve.unshielded / expected == pytest.approx(1)
    assert curve.thickness.mean == 0
    assert "no shield is needed" in str(curve)


def test_it_runs_on_every_backend(backend):
    curve = gpumc.shield_thickness(
        511, "lead", score="air_kerma", thicknesses=[0.5], precision=0.02, seed=1, backend=backend
    )
    assert curve.transmission.mean[1] == pytest.approx(
        published.PET_TRANSMISSION["lead"][0.5], rel=0.09
    )


def test_soft_lines_warn():
    with pytest.warns(gpumc.GpumcWarning, match="give the nuclide a cutoff"):
        gpumc.shield_thickness("Am-241", "steel", thicknesses=[0.1], precision=0.1, seed=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"goal": 7.5}, "7.5 uSv/h"),
        ({"goal": 0.5, "activity": 1e9, "distance": 100}, "with its unit"),
        ({"goal": "7.5 uSv/h"}, "needs an activity and a distance"),
        ({"activity": 1e9}, "give both"),
        ({"distance": 100}, "give both"),
        ({"goal": "1 uSv/h", "unshielded": "1 mGy/h"}, "goal is in Sv, but air_kerma is in Gy"),
        ({"goal": 1e-20}, "below 1e-15"),
        ({"thicknesses": [-1]}, "positive lengths"),
        ({"thicknesses": [500]}, "in cm, not mm"),
        ({"material": "concrte"}, "Concrete"),
        ({"density": 0}, "above zero"),
        ({"score": "flux"}, "score must be one of"),
    ],
)
def test_a_bad_question_is_refused(arguments, message):
    with pytest.raises(gpumc.InputError, match=message):
        gpumc.shield_thickness(**{"source": "Cs-137", "material": "lead"} | arguments)


@pytest.mark.slow
def test_the_command_prints_the_thickness_and_draws_the_curve(tmp_path):
    words = "thickness 192Ir lead --activity 1Ci --distance 200 --goal 100uSv/h --precision 0.05"
    plot = tmp_path / "curve.png"
    done = CliRunner().invoke(app, [*words.split(), "--seed", "1", "-o", str(plot)])
    assert done.exit_code == 0, done.exception
    assert "37 GBq of Ir-192 at 200 cm" in done.output
    assert "cm brings it to 100 µSv/h" in done.output
    assert plot.read_bytes().startswith(b"\x89PNG")
