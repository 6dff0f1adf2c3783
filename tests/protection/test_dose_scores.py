"""Ambient dose, effective dose and a user's response, by every estimator of flux."""

import numpy as np
import pytest

import gpumc
from tests.problems import assert_agrees

VOID = gpumc.Material(0, "N")
CUBE = gpumc.Geometry((2, 2, 2), (0, 0, 0), (1, 1, 1), VOID)
SHEET = gpumc.Box((0, 0, 0), (0, 1, 1))  # A beam from it has a flux of 1/cm².


def in_a_beam(tally, energy, backend="auto", histories=40):
    problem = gpumc.Problem(CUBE, gpumc.Source(SHEET, (1, 0, 0), energy), {"it": tally})
    return gpumc.run(problem, histories, seed=1, backend=backend)["it"]


# ICRP 74, Table A.21, and ICRP 116, Table A.1, in pSv cm².
@pytest.mark.parametrize(
    ("score", "irradiation", "energy", "coefficient"),
    [
        ("ambient_dose", None, 20, 1.05),
        ("ambient_dose", None, 60, 0.51),
        ("ambient_dose", None, 600, 3.44),
        ("ambient_dose", None, 10_000, 25.6),
        ("effective_dose", None, 662, 3.17),
        ("effective_dose", "PA", 100, 0.363),
        ("effective_dose", "ISO", 20_000, 33.8),
    ],
)
def test_a_dose_is_icrps_coefficient_times_fluence(
    score, irradiation, energy, coefficient, backend
):
    dose = in_a_beam(gpumc.Tally(score, irradiation=irradiation), energy, backend)
    assert dose.units == "Sv"
    assert 1e12 * dose.mean == pytest.approx(coefficient, rel=3e-3)


@pytest.mark.slow
def test_every_estimator_weights_the_spectrum_of_flux(backend):
    """A response of the energy itself lies between the flux's sums by lower and by upper edges."""
    water = gpumc.Geometry((2, 2, 2), (0, 0, 0), (9, 9, 9), gpumc.Material(nist="water"))
    edges = np.geomspace(1, 100.01, 801)
    ramp = gpumc.Response([1, 200], [1e-30, 200e-30])
    spaces = {
        "all": {},
        "voxels": {"over": "voxels"},
        "materials": {"over": "materials"},
        "collisions": {"estimator": "collision"},
        "mesh": {"over": gpumc.Mesh((2, 1, 1), (-3, 1, 1), (12, 8, 8))},
        "points": {"over": gpumc.Points([(20, 4, 4)])},
    }
    tallies = {}
    for name, space in spaces.items():
        tallies[name] = gpumc.Tally("flux", energy=edges, **space)
        tallies[f"{name} ramp"] = gpumc.Tally("flux", response=ramp, **space)
        tallies[f"{name} dose"] = gpumc.Tally("ambient_dose", energy=[40, 100.01], **space)
    source = gpumc.Source((4, 4, 4), energy=100)
    result = gpumc.run(gpumc.Problem(water, source, tallies), 400, seed=1, backend=backend)
    for name in spaces:
        flux, weighted = result[name].mean, 1e30 * result[f"{name} ramp"].mean
        assert np.all(flux @ edges[:-1] <= weighted), name
        assert np.all(weighted <= flux @ edges[1:]), name
        table = np.interp(edges[1:], [40, 50, 60, 80, 100], [0.64, 0.55, 0.51, 0.53, 0.61])
        expected = flux @ (table * (edges[1:] > 40))
        assert 1e12 * result[f"{name} dose"].mean[..., 0] == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize(
    ("energy", "value"), [(49.99, 0), (50, 1), (661.69, 1), (661.7, 5), (700, 5), (700.01, 0)]
)
def test_a_step_is_sharp(energy, value, backend):
    response = gpumc.Response([50, 661.7, 661.7, 700], [1, 1, 5, 5], outside="zero")
    assert in_a_beam(gpumc.Tally("flux", response=response), energy, backend).mean == pytest.approx(
        value
    )


def test_a_response_may_be_straight_in_log_log():
    response = gpumc.Response([1, 1000], [1, 1e6], interpolation="log", units="counts")
    counts = in_a_beam(gpumc.Tally("flux", response=response), 30)
    assert (counts.mean, counts.units) == (pytest.approx(900, rel=1e-4), "counts")


def test_a_response_by_group(backend):
    slab = gpumc.Geometry((1, 1, 1), (0, 0, 0), (1, 1, 1), gpumc.Material(total=[1.0, 2.0]))
    source = gpumc.Source(SHEET, (1, 0, 0), {"groups": [1, 1]})
    problem = gpumc.Problem(slab, source, gpumc.Tally("flux", response={"values": [3, 10]}))
    expected = (3 * -np.expm1(-1) + 10 * -np.expm1(-2) / 2) / 2
    score = gpumc.run(problem, 1e5, seed=1, backend=backend)["flux"]
    assert_agrees(score, expected, sharper_than=0.02)


def test_energies_beyond_a_table_are_never_dropped_in_silence():
    short = gpumc.Tally("flux", response={"energies": [30, 100], "values": [2, 4]})
    with pytest.raises(gpumc.InputError, match="end at 100 keV, but the sources reach 662"):
        in_a_beam(short, 662)
    with pytest.warns(gpumc.GpumcWarning, match="starts at 30 keV"):
        assert in_a_beam(short, 20).mean == pytest.approx(2)
    held = short.replace(response=short.response.replace(outside="hold"))
    assert in_a_beam(held, 662).mean == pytest.approx(4)
    for energy, least, most in (8, 0, 0.061e-12), (15_000, 25.6e-12, 40e-12):
        with pytest.warns(gpumc.GpumcWarning, match="100 % of the unshielded dose is extrapolated"):
            assert least < in_a_beam(gpumc.Tally("ambient_dose"), energy).mean < most


@pytest.mark.parametrize(
    "fields",
    [
        {"score": "ambient_dose"},
        pytest.param({"score": "effective_dose", "irradiation": "ISO"}, marks=pytest.mark.slow),
        {"score": "flux", "response": {"energies": [1, 700], "values": [0, 1e-12]}},
    ],
    ids=lambda fields: fields["score"],
)
def test_a_score_is_a_target_of_biasing(fields):
    """Through 12 cm of lead, the unscattered part is known from the attenuation alone."""
    lead = gpumc.Material(nist="Pb")
    slab = gpumc.Geometry((1, 1, 1), (0, -40, -40), (12, 40, 40), lead)
    tally = gpumc.Tally(
        over=gpumc.Mesh((1, 1, 1), (12, -9, -9), (13, 9, 9)), scatter=True, **fields
    )
    beam = gpumc.Source((-1, 0, 0), (1, 0, 0), 600)
    problem = gpumc.Problem(slab, beam, {"it": tally}, bias=gpumc.Bias(target="it"))
    dose = gpumc.run(problem, 4e4, seed=1)["it"]
    unscattered = gpumc.statistics.Estimate(dose.mean[..., 0], dose.std_error[..., 0])
    # NIST's attenuation coefficient of lead at 600 keV is 0.1248 cm²/g.
    expected = in_a_beam(gpumc.Tally(**fields), 600).mean * np.exp(-0.1248 * 11.35 * 12) / 18**2
    assert_agrees(unscattered, expected, sharper_than=0.15, reference_error=0.01)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"score": "ambient_dose", "irradiation": "AP"}, "goes with effective_dose"),
        ({"score": "effective_dose", "irradiation": "front"}, "irradiation: unknown value"),
        ({"score": "dose", "response": {"values": [1]}}, "multiplies a flux"),
        ({"score": "flux", "response": {"energies": [2, 1], "values": [1, 1]}}, "must rise"),
        ({"score": "flux", "response": {"energies": [1, 99], "values": [1]}}, "needs 2 values"),
        ({"score": "flux", "response": {"energies": [1, 99], "values": [0, 0]}}, "all zero"),
        ({"score": "flux", "response": {"values": [1]}}, "energies: is required"),
    ],
)
def test_bad_tallies_are_refused(fields, message):
    with pytest.raises(gpumc.InputError, match=message):
        in_a_beam(fields, 60)
