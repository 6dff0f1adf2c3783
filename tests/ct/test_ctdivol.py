"""The scale that a CTDIvol sets, against its definition and against AAPM Report 204."""

import numpy as np
import pytest

import gpumc
from gpumc import CylindricalShells, Fan, Geometry, Material, Orbit, Problem, Source, Tally
from gpumc._imaging.ctdi_phantom import calibrate
from gpumc._model.document import fingerprint
from gpumc._result.patient_size import patient_size
from tests.kernel.test_published import assert_within_spread
from validation import tg195_solids
from validation.ct import ssde_ratios, water_cylinder

TUBE = Source(Orbit((0, 0, 0), 60), Fan(50, 4), {"kvp": 120}, bowtie="body")


def measured_ctdiw(source, radius):
    """In mGy, from five rods in a phantom, over the collimation of 2 cm."""
    pmma = Material(nist="PMMA")

    def rod(x, y, radius, half):
        return gpumc.Solid(pmma, cylinder=gpumc.Cylinder((x, y, -half), (x, y, half), radius))

    rim = radius - 1
    rods = [rod(x, y, 0.5, 5) for x, y in [(0, 0), (rim, 0), (-rim, 0), (0, rim), (0, -rim)]]
    corner = np.array([radius, radius, 7.5])
    solids = [rod(0, 0, radius, 7.5), *rods]
    phantom = Geometry((1, 1, 1), -corner, corner, Material(nist="air"), solids=solids)
    problem = Problem(phantom, source, Tally("air_kerma", "solids"))
    kerma = gpumc.run(problem, 4e6, seed=1)["air_kerma"].scaled()
    return 1e3 * (kerma.mean[1] / 3 + kerma.mean[2:].sum() / 6) * 10 / 2


@pytest.mark.slow
@pytest.mark.parametrize("phantom", [32, 16])
def test_a_physicist_would_measure_the_ctdivol_that_was_given(phantom):
    options = {"ctdivol": 20, "ctdi_phantom": phantom, "collimation": 2, "length": 0, "kvp": 100}
    (source,) = gpumc.ct_exposure(phantom=True, **options).sources
    assert measured_ctdiw(source, phantom / 2) == pytest.approx(20, rel=0.015)


@pytest.mark.slow
def test_the_mean_dose_in_water_is_the_ssde():
    np.testing.assert_allclose(ssde_ratios(32, [16, 24, 32, 40], 4e5)[0], 1, atol=0.15)


@pytest.mark.slow
def test_the_phantoms_compare_as_on_a_scanner():
    """A GE Revolution's medium and small filters give 2.09 and 2.16 at 120 kV: Dinwiddie et al.,
    J. Appl. Clin. Med. Phys. 27, e70473. A flat fan gives 1.4."""
    body, head = (calibrate(TUBE, 1, phantom, None) for phantom in (32, 16))
    assert 2 < head._weighted / body._weighted < 2.4
    assert 0.45 < body.centre / body.periphery < 0.65
    assert 0.85 < head.centre / head.periphery < 1.05


@pytest.mark.slow
def test_the_error_of_the_calibration_is_its_scatter(rough_calibration):
    outputs = [calibrate(TUBE, 10, 32, None, seed=seed) for seed in range(40)]
    values = np.array([output._weighted for output in outputs])
    claimed = np.mean([output.rel_error for output in outputs])
    assert values.std(ddof=1) / values.mean() == pytest.approx(claimed, rel=4.5 / np.sqrt(80))


def test_the_calibration_carries_its_error_into_every_result(rough_calibration):
    problem = gpumc.ct_exposure(water_cylinder(20, length=4), ctdivol=10)
    output, tissues = problem.sources[0].ctdi, gpumc.run(problem, 2e5, seed=1)["tissues"]
    assert 0.003 < output.rel_error < 0.02
    expected = np.hypot(tissues.rel_error, output.rel_error)
    np.testing.assert_allclose(tissues.scaled().rel_error, expected)
    np.testing.assert_allclose(tissues.scaled(1e12).rel_error, tissues.rel_error)


def test_pitch_and_collimation_cancel_in_a_long_scan(rough_calibration):
    """Under the plain definition, a beam of 16 cm would give 1.7 times the dose."""
    doses = []
    for options in {"collimation": 4}, {"collimation": 4, "pitch": 0.5}, {"collimation": 16}:
        problem = gpumc.ct_exposure(water_cylinder(20, 50), ctdivol=10, length=70, **options)
        middle = Tally("dose", CylindricalShells((0, 0, -8), (0, 0, 8), [0, 9]))
        doses.append(gpumc.run(problem.replace(tallies=middle), 5e5, seed=1)["dose"].scaled().mean)
    np.testing.assert_allclose(doses[1:], [doses[0]] * 2, rtol=0.02)


def test_a_calibration_holds_for_its_own_beam_only(rough_calibration, tmp_path):
    problem = gpumc.ct_exposure(water_cylinder(20, length=4), ctdivol=10)
    (source,) = problem.sources
    elsewhere = source.replace(ctdi=source.ctdi.replace(centre=source.ctdi.centre * 1.000001))
    assert fingerprint(problem.replace(sources=elsewhere)) == fingerprint(problem)
    result = gpumc.run(problem.replace(sources=source.replace(energy={"kvp": 80})), 1000, seed=1)
    with pytest.raises(gpumc.InputError, match="simulated for another spectrum"):
        result["dose"].scaled()


def test_the_water_equivalent_diameter_counts_lungs_and_not_the_couch():
    x, y = np.ogrid[-19.9:20:0.2, -19.9:20:0.2]
    hu = np.where(np.hypot(x / 16, y / 11) < 1, 30, -1000)
    hu[np.hypot(abs(x) - 7, y) < 4] = -800
    expected = 2 * np.sqrt((hu / 1000 + 1).sum() * 0.04 / np.pi)
    couch = (abs(x) < 18) & (abs(y - 15) < 2.5)
    hu = np.select([couch & (abs(x) < 17.6) & (abs(y - 15) < 2.1), couch], [-900, 300], hu)
    geometry = Geometry(ct=hu[..., None], lower=(-20, -20, -5), upper=(20, 20, 5))
    tube = TUBE.replace(ctdi=gpumc.Ctdi(10, 32, 1, 1, 1, 0))
    size = patient_size(Problem(geometry, tube, Tally("dose")))
    assert size.diameter == pytest.approx(expected, rel=0.015)
    assert size.ssde_per_ctdivol == pytest.approx(3.704369 * np.exp(-0.03671937 * size.diameter))
    assert not size.is_truncated


@pytest.mark.slow
def test_an_extended_body_scatters_like_a_longer_one():
    longer, short = water_cylinder(20, length=30), water_cylinder(20, length=10)
    ends = Tally("dose", gpumc.Mesh((1, 1, 1), (-5, -5, 4), (5, 5, 5)))
    truth, cut, extended = (
        gpumc.run(gpumc.ct_exposure(body, length=16, **more).replace(tallies=ends), 2e6, seed=1)[
            "dose"
        ].mean
        for body, more in ((longer, {}), (short, {}), (short, {"extend": 10}))
    )
    assert cut < 0.85 * truth
    assert extended == pytest.approx(truth, rel=0.015)


@pytest.mark.slow
def test_tg195_mammogram_and_ct_phantom():
    assert_within_spread(
        tg195_solids.mammogram("16.8 keV", histories=4e6), np.array([0.004, *[0.11] * 7])
    )
    assert_within_spread(tg195_solids.cylinder("56.4 keV", 1, histories=3e6), 0.05)
