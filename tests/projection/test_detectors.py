"""Sensors, grids, exposures and noise, against formulas and brute force."""

import numpy as np
import pytest
import xraylib

import gpumc
from gpumc._physics.air import air_muen
from tests.kernel.apparatus import GRAY
from tests.problems import WATER
from tests.projection.scenes import VACUUM, lumpy, pixel_places, slab, trace

NOTHING = slab(1, VACUUM)
WIDE = {"pixels": (31, 3), "pixel_size": 3.0, "rays": 1}


def slopes(views):
    """The tangent along u, and the secant, of each pixel's ray at 0°."""
    focus, places = pixel_places(views)
    rays = places - focus
    return rays[..., 0] / rays[..., 1], np.linalg.norm(rays, axis=-1) / rays[..., 1]


def test_a_layer_absorbs_by_its_slanted_thickness(backend):
    """NIST gives silicon 0.3207 and 0.1434 cm²/g at 60 keV, for μ/ρ and μen/ρ."""
    silicon = gpumc.Material(2.33, "Si")
    layers = None, gpumc.Detector(silicon, 0.5), gpumc.Detector(silicon, 0.5, 20)
    ideal, summing, counting = (trace(NOTHING, backend, detector=each, **WIDE) for each in layers)
    stopped = -np.expm1(-0.3207 * 2.33 * 0.5 * slopes(ideal)[1])[..., None]
    np.testing.assert_allclose(counting.flat, ideal.flat / 60 * stopped, rtol=1e-3)
    np.testing.assert_allclose(summing.flat, ideal.flat * stopped * 0.1434 / 0.3207, rtol=0.01)
    assert counting.units == "counts/cm² per photon"


@pytest.mark.parametrize("focus", [None, 100, 1e9])
def test_a_grid_passes_what_rays_through_its_strips_do(backend, focus):
    grid = gpumc.AntiScatterGrid(10, 40, 0.005, focus)
    bare, behind = (trace(NOTHING, backend, spectrum=80, grid=g, **WIDE) for g in (None, grid))
    tangents, secants = (each[:, 0, None] for each in slopes(bare))
    drifts = (tangents - tangents * 60 / (focus or 60)) * 0.2 * 40  # periods, in a height of 2 mm

    def lead_before(place):
        return np.floor(place) * 0.2 + np.minimum(place % 1, 0.2)

    starts, drifts = (np.arange(4000) + 0.5) / 4000, drifts + 1e-9
    in_lead = (lead_before(starts + drifts) - lead_before(starts)) / drifts
    lead, aluminium = (xraylib.CS_Total(z, 80) * xraylib.ElementDensity(z) for z in (82, 13))
    expected = np.exp(-0.2 * secants * (lead * in_lead + aluminium * (1 - in_lead))).mean(axis=1)
    np.testing.assert_allclose((behind.flat / bare.flat)[:, 0, 0], expected, rtol=6e-3)


def test_a_grid_along_u_is_the_same_grid_turned():
    options = {"pixels": (9, 9), "pixel_size": 3.0, "rays": 1}
    along_u, along_v = (
        trace(NOTHING, grid={"ratio": 8, "focus": 150, "along": side}, **options).flat[..., 0]
        for side in "uv"
    )
    np.testing.assert_allclose(along_u, along_v.T, rtol=1e-5)
    assert along_v[0, 4] < 0.8 * along_v[4, 0]


@pytest.mark.parametrize("shaping", [{}, {"bowtie": "body", "offset": (6, 0)}])
def test_an_air_kerma_and_a_dose_area_product_give_their_fluence(shaping):
    kerma_per_kev = GRAY * float(air_muen(60))  # Gy cm²
    options = {"pixels": (161, 121), "pixel_size": 0.1} | shaping
    views = trace(NOTHING, air_kerma=1e-3, **options)
    on_central_ray = views.flat[80 - 60 * bool(shaping), 60, 0]
    assert on_central_ray * kerma_per_kev * (60 / 40) ** 2 == pytest.approx(1e-3, rel=1e-3)
    views = trace(NOTHING, dap=0.5, **options)
    assert views.flat.sum(dtype=float) * 0.1**2 * kerma_per_kev == pytest.approx(0.5, rel=1e-3)
    assert views.units == "keV/cm²"


def test_mas_give_the_air_kerma_of_spekpy():
    import spekpy

    tube = spekpy.Spek(kvp=120, th=12).filter("Al", 6).filter("Cu", 0.1)
    by_charge = trace(NOTHING, kvp=120, mas=10).photons
    by_kerma = trace(NOTHING, kvp=120, air_kerma=1e-6 * tube.get_kerma(mas=10, z=40)).photons
    assert by_charge == pytest.approx(by_kerma, rel=0.02)


def test_a_moving_tube_keeps_its_intensity_over_a_stationary_detector():
    views = trace(NOTHING, kvp=120, mas=1, stationary=True, angles=[0, 40], pixels=(1, 1), rays=1)
    focus, middle = pixel_places(views, 1)
    expected = (60 / np.linalg.norm(middle - focus)) ** 3 * (middle - focus)[0, 0, 1] / 60
    assert views.flat[0, 0, 1] / views.flat[0, 0, 0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("thresholds", [None, [10, 50]])
def test_noise_has_the_variance_of_the_photons_that_are_detected(thresholds):
    lines = gpumc.Spectrum(lines=[20, 100], weights=[3, 1])
    options = {"pixels": (300, 300), "pixel_size": 0.01, "detector": {"thresholds": thresholds}}
    views = trace(NOTHING, spectrum=lines, photons=40 * 300**2, noise=True, seed=1, **options)
    signal = views.noisy[:, :, 0].astype(float) * 0.01**2
    mean, variance = ([30, 10], [30, 10]) if thresholds else (1600, 30 * 20**2 + 10 * 100**2)
    np.testing.assert_allclose(signal.mean(axis=(0, 1)), mean, rtol=4.5 / 300 / 10**0.5)
    np.testing.assert_allclose(signal.var(axis=(0, 1)), variance, rtol=4.5 * 2.1**0.5 / 300)


def test_noise_includes_the_scatter_and_leaves_no_infinite_attenuation():
    options = {"scatter": "total", "histories": 2e4, "noise": True, "seed": 1, "angles": [0, 0]}
    views = trace(slab(20), photons=2e5, pixels=(100, 100), pixel_size=0.3, rays=1, **options)
    assert views.noisy.mean() == pytest.approx((views.primary + views.scatter).mean(), rel=0.05)
    assert views.scatter.mean() > 0.3 * views.primary.mean()
    assert (views.noisy == 0).any()
    assert np.isfinite(views.attenuation).all()
    assert (views.noisy[..., 0] != views.noisy[..., 1]).any()


@pytest.mark.filterwarnings("ignore:electrons of")
def test_the_dose_is_that_of_all_views():
    """In a block too thin to attenuate, the dose is the air kerma times a ratio of NIST's μen/ρ."""
    mist = gpumc.Geometry((1, 1, 1), (-1, -1, -1), (1, 1, 1), WATER.replace(density=1e-3))
    options = {"pixels": (4, 4), "pixel_size": 1.5, "dose_histories": 4e5, "seed": 1}
    dose = trace(mist, angles=[0, 45, 90], air_kerma=1e-3, **options).dose["dose"]
    assert dose.rel_error.item() < 0.003
    assert dose.mean.item() == pytest.approx(3e-3 * 0.03190 / 0.03041, rel=0.015)
    assert not trace(lumpy()).dose
