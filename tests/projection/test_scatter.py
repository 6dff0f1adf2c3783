"""Forced detection and its interpolation, against analog plane tallies and its own errors."""

import numpy as np
import pytest

import gpumc
from gpumc._imaging.projection import scatter as scatter_module
from gpumc._imaging.projection.gantry import Gantry
from gpumc._imaging.projection.interpolation import Anchors, Cells
from tests.problems import AIR, BONE, LEAD, WATER
from tests.projection.scenes import SMALL, VACUUM, binned, lumpy, plane_tally, slab, trace

# The detector is close and wide, so that an analog run is sharp.
CLOSE = {"source_distance": 30, "detector_distance": 38, "pixels": (24, 16), "pixel_size": 1.0}
BALL = gpumc.Solid(BONE, sphere=gpumc.Sphere((3, 0, 5), 2))
IODINE = gpumc.Material(1.0, {"H": 0.1, "O": 0.7, "I": 0.2})
CASES = {
    "voxels": (lumpy(), {"kvp": 80, "angles": 50}),
    "solid": (lumpy(solids=[BALL]), {"spectrum": 50, "offset": (3, 1), "slant": (10, -15)}),
    "touching": (slab(4), {"spectrum": 40, "detector_distance": 32}),
    "fluorescence": (slab(0.15, IODINE), {"spectrum": 36, "detector_distance": 31}),
    "two lines": (slab(0.002, LEAD), {"spectrum": 90, "detector_distance": 31}),
    "annihilation": (slab(1, LEAD), {"spectrum": 3000}),
    "shaped": (lumpy(), {"kvp": 100, "offset": (4, 0), "bowtie": "head", "heel": "feet",
                         "anode_angle": 20}),
}  # fmt: skip


def simulate(geometry, backend="native", **options):
    return trace(geometry, backend, **{"scatter": "total", "seed": 1, "rays": 1} | options)


@pytest.mark.filterwarnings("ignore:the scatter leaves out bremsstrahlung")
@pytest.mark.parametrize(
    "case", [pytest.param(name, marks=[pytest.mark.slow] * (name != "voxels")) for name in CASES]
)
def test_primary_and_each_class_of_scatter_agree_with_a_plane_tally(case):
    geometry, options = CASES[case]
    traced = trace(geometry, **CLOSE | options, rays=16)
    tally = plane_tally(traced, (2, 2), 4e6)
    # Views a hair apart have histories of their own, and their spread is each class's error.
    repeats = {"angles": options.get("angles", 0) + 1e-4 * np.arange(25), "scatter_step": 0}
    views = simulate(geometry, **CLOSE | options | repeats, scatter="split", histories=5e4)
    np.testing.assert_allclose(sum(views.scatter_parts.values()), views.scatter, rtol=1e-5)
    parts = [traced.primary.repeat(25, axis=2), *views.scatter_parts.values()]
    ours = np.stack([binned(part.astype(float), (2, 2)) for part in parts], axis=-1)

    def require_agreement(repeated, analog, analog_error, sharper_than):
        error = np.hypot(repeated.std(axis=-1, ddof=1) / 5, analog_error)
        assert (4.5 * error < sharper_than * analog).all()
        assert (abs(repeated.mean(axis=-1) - analog) <= 4.5 * error + 2e-4 * analog).all()

    require_agreement(ours.swapaxes(2, 3), tally.mean, tally.std_error, np.inf)
    for classes, band in (slice(0, 1), 0.005), (slice(1, 4), 0.02):
        analog = tally.mean[..., classes].sum(), np.linalg.norm(tally.std_error[..., classes])
        require_agreement(ours[..., classes].sum(axis=(0, 1, 3)), *analog, band)


def test_a_counter_bins_primary_and_scatter_by_their_energies():
    counter = gpumc.Detector(thresholds=[30.2, 45, 57.3])
    views = simulate(slab(4), kvp=80, detector=counter, histories=3e5, **CLOSE)
    tally = plane_tally(views, (1, 1), 3e6, "current", energy=[30.2, 45, 57.3, 100])
    mean, error = tally.mean[0, 0], tally.std_error[0, 0]
    assert views.primary.shape == views.scatter_rel_error.shape == (24, 16, 1, 3)
    assert (abs(views.primary.mean(axis=(0, 1, 2)) - mean[:, 0]) < 4.5 * error[:, 0]).all()
    scattered, error = mean[:, 1:].sum(axis=1), np.linalg.norm(error[:, 1:], axis=1)
    assert (error < 0.005 * scattered).all()
    assert (abs(views.scatter.mean(axis=(0, 1, 2)) - scattered) < 5 * error).all()


@pytest.mark.parametrize(
    "geometry",
    [
        lumpy(surround=gpumc.Surround(AIR, (-50, -50, -20), (50, 50, 20))),
        lumpy(solids=[BALL.replace(material=IODINE)], interpolation="trilinear"),
    ],
    ids=["surround", "solid"],
)
@pytest.mark.parametrize("thresholds", [None, [20, 45]])
def test_the_kernels_send_the_rays_of_the_array_engine(backend, geometry, thresholds):
    """The statistical error of these images is over 10 %, so the same rays must be in both."""
    options = {"histories": 2000, "scatter": "split", "scatter_pixel": 4, "angles": 70}
    options |= {"detector": gpumc.Detector("CsI", 0.05, thresholds), "grid": {"ratio": 3}}
    other = "native" if backend == "numpy" else "numpy"
    ours, theirs = (simulate(geometry, each, **options) for each in (backend, other))
    for name, part in ours.scatter_parts.items():
        np.testing.assert_allclose(part, theirs.scatter_parts[name], atol=0.01 * part.max())


def test_neither_threads_nor_an_overflowing_bank_change_the_scatter(monkeypatch):
    usual = simulate(slab(10), histories=2e4, threads=1)
    monkeypatch.setattr(scatter_module, "_BANKED_COLLISIONS", 3000)
    np.testing.assert_allclose(
        simulate(slab(10), histories=2e4, threads=2).scatter, usual.scatter, 1e-6
    )
    assert not np.allclose(
        simulate(slab(10), histories=2e4, seed=2).scatter, usual.scatter, 1e-3, 0
    )


@pytest.mark.slow
@pytest.mark.parametrize("geometry", [lumpy(), slab(25)], ids=["thin", "thick"])
def test_the_error_map_is_the_spread_over_seeds_and_meets_the_goal(geometry):
    options = {"pixels": (16, 12), "pixel_size": 1.5, "scatter_pixel": 4, "precision": 0.04}
    runs = [simulate(geometry, seed=seed, **options) for seed in range(24)]
    images, errors = (
        np.array([getattr(run, n) for run in runs]) for n in ("scatter", "scatter_rel_error")
    )
    assert errors.max() <= 0.04 * 1.02
    scores = (images - images.mean(axis=0)) / (errors * images)
    assert scores.std(ddof=1) == pytest.approx(1, abs=0.12)
    long_run = simulate(geometry, seed=99, **options | {"precision": None, "histories": 1e6})
    assert images.mean() == pytest.approx(long_run.scatter.mean(), rel=0.01)


def test_a_goal_that_is_not_met_is_warned_of():
    with pytest.warns(gpumc.GpumcWarning, match=r"error is up to .*, not 0.10 %"):
        simulate(slab(5), precision=0.001, histories=1000)


def test_missing_bremsstrahlung_is_warned_of():
    with pytest.warns(gpumc.GpumcWarning, match="leaves out bremsstrahlung"):
        simulate(slab(1, LEAD), spectrum=3000, histories=64)


def test_a_vacuum_has_no_scatter_and_says_so():
    with pytest.warns(gpumc.GpumcWarning, match="no scatter reached the detector in 1 of 1"):
        views = simulate(slab(5, VACUUM))
    assert not views.scatter.any()
    assert not views.scatter_rel_error.any()


def test_a_grid_stops_more_scatter_than_primary():
    bare, behind = (
        simulate(slab(15), histories=2e4, grid=g, **CLOSE) for g in (None, {"ratio": 12})
    )
    assert 0.6 < behind.primary.sum() / bare.primary.sum() < 0.8
    assert 0.03 < behind.scatter.sum() / bare.scatter.sum() < 0.15


def test_pixels_keep_each_cells_mean_and_follow_a_smooth_field():
    placing = {"centre": (0, 0, 0), "offset": (0, 0), "slant": (0, 0), "stationary": False}
    gantry = Gantry.checked(**SMALL | placing | {"pixels": (40, 30), "pixel_size": 0.4})
    cells = Cells(gantry, (8, 6))
    # The field on the pixels of the detector and of its rim.
    u, v = np.arange(-4.5, 45)[:, None] * 0.4, np.arange(-4.5, 35) * 0.4
    field = np.exp(-(((u - 6) / 8) ** 2) - ((v - 7) / 9) ** 2)
    means = binned(field, cells.shape)
    pixels = cells.to_pixels(means)
    np.testing.assert_allclose(binned(pixels, (8, 6)), means[1:-1, 1:-1])
    np.testing.assert_allclose(pixels, field[5:-5, 5:-5], rtol=0.01)
    assert abs(pixels / field[5:-5, 5:-5] - 1).mean() < 0.001
    spike = np.zeros(cells.shape)
    spike[4, 4] = 1
    assert cells.to_pixels(spike).min() == 0


def test_scatter_is_interpolated_only_over_short_steps():
    anchors = Anchors(np.array([4, 0, 1, 2, 5, 6, 90, 364, -1.0]), 5)
    assert anchors.views == [1, 4, 5, 6, 8]
    assert anchors.around(0) == anchors.around(7) == pytest.approx({1: 0.2, 4: 0.8})
    assert anchors.around(6) == {6: 1}
    assert len(Anchors(np.arange(360.0), 5).views) == 73
    assert len(Anchors(np.arange(360.0), 0).views) == 360


@pytest.mark.slow
def test_an_interpolated_view_agrees_with_a_simulated_one():
    """Between its two anchors, the scatter of this plate changes by far more than the band."""
    plate = gpumc.Geometry((1, 1, 1), (-20, -4, -20), (20, 4, 20), WATER)
    options = {"angles": [50, 51, 55], "histories": 3e5, "scatter_pixel": 8}
    between, each = (simulate(plate, scatter_step=step, **options).scatter for step in (5, 0))
    totals = each.sum(axis=(0, 1))
    assert totals[0] > 1.08 * totals[2]
    assert between[..., 1].sum() == pytest.approx(totals[1], rel=0.015)
