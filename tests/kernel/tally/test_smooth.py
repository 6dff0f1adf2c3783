"""Smooth dose against exact answers, and against the plain estimator."""

import numpy as np
import pytest

import gpumc
from gpumc import Box, Geometry, Problem, Source, Tally
from gpumc._prepare.build import tables_of
from gpumc.statistics import Estimate
from tests.kernel.apparatus import GRAY, Z, difference, part
from tests.problems import BONE, WATER, assert_agrees
from tests.smooth.models import FAT, IODINATED, PLAIN, SMOOTH, TITANIUM, TUBE, limb, organs

MEDIA = [WATER, BONE, FAT, IODINATED, TITANIUM]


def mist(energy, tallies, density=1e-7):
    """A patchwork of voxels too thin to disturb a broad beam, of 1 photon in 4.32 cm²."""
    labels = np.random.default_rng(1).integers(0, len(MEDIA), (6, 8, 5))
    geometry = Geometry(
        labels=labels,
        legend=MEDIA,
        density=np.full(labels.shape, density),
        lower=(0, 0, 0),
        upper=(1.8, 2.4, 1),
    )
    return Problem(geometry, Source(Box((0, 0, -1), (1.8, 2.4, -1)), Z, energy), tallies)


def with_implant(problem, material=TITANIUM):
    implant = gpumc.Solid(material, sphere=gpumc.Sphere((1.4, 0.1, 0), 0.5))
    return problem.replace(geometry=problem.geometry.replace(paint=(), solids=implant))


def paired_ratios(problem, groups, histories=5e4):
    """Smooth over plain dose in groups of voxels, with the error from 30 runs."""
    runs = [gpumc.run(problem, histories, 5, seed=seed) for seed in range(30)]
    smooth, plain = (
        np.array([[run[name].mean[voxels].sum() for voxels in groups] for run in runs])
        for name in ("smooth", "plain")
    )
    gaps = (smooth - plain) / plain.mean(axis=0)
    return Estimate(1 + gaps.mean(axis=0), gaps.std(axis=0, ddof=1) / len(runs) ** 0.5)


def exact_voxels(problem, name="smooth"):
    is_exact = np.zeros(problem.geometry.shape, bool)
    is_exact[*tables_of(problem).layout.views[name].block.smoothing.exact_voxels[0]] = True
    return is_exact


def test_each_voxel_gets_the_kerma_of_its_own_material(simulate, agrees):
    """NIST gives μen/ρ at 60 keV as 0.03190 cm²/g in water, and 0.5634 in titanium."""
    problem = mist(60, {"smooth": Tally("dose", "voxels", smooth=1.0)})
    dose, labels = simulate(problem, 4.5e6)["smooth"], problem.geometry.material_indices
    for label, muen in (0, 0.03190), (4, 0.5634):
        kerma = 60 * muen * GRAY / (1.8 * 2.4)
        agrees(part(dose, labels == label), kerma, sharper_than=0.025, reference_error=0.01)


@pytest.mark.parametrize("energy", [TUBE, {"bins": [[28, 38, 1]]}, {"bins": [[20, 900, 1]]}])
@pytest.mark.filterwarnings("ignore:electrons")
def test_the_moments_fit_every_material(energy):
    """The second spectrum lies across the K edge of iodine."""
    problem = mist(energy, {"smooth": SMOOTH, "plain": PLAIN})
    result = gpumc.run(problem, 2e6, seed=1)
    assert not exact_voxels(problem).any()
    for label in range(len(MEDIA)):
        voxels = problem.geometry.material_indices == label
        ratio = result["smooth"].mean[voxels].mean() / result["plain"].mean[voxels].mean()
        assert ratio == pytest.approx(1, abs=0.005)


@pytest.fixture(scope="module")
def reference():
    tallies = {"plain": PLAIN, "organs": Tally("dose", organs()), "by": Tally("dose", "materials")}
    return gpumc.run(limb(tallies), 8e6, 50, seed=2, backend="native")


@pytest.mark.slow
def test_metal_and_its_rim_are_not_smoothed(simulate, agrees, reference):
    problem = limb({"smooth": SMOOTH})
    is_exact = exact_voxels(problem)
    assert is_exact[problem.geometry.density > 4].all()
    assert is_exact.mean() < 0.2
    dose, plain = (
        part(t, is_exact) for t in (simulate(problem, 4e6)["smooth"], reference["plain"])
    )
    agrees(difference(dose, plain), plain.mean, sharper_than=0.12)


def test_the_dose_in_metal_is_that_of_the_plain_estimator():
    """Both see the same histories, so they differ only by their samples."""
    problem = limb({"smooth": SMOOTH, "plain": PLAIN})
    assert_agrees(paired_ratios(problem, [problem.geometry.density > 4]), 1, sharper_than=0.015)


@pytest.mark.slow
def test_the_bias_is_small_and_the_variance_falls(reference):
    problem = limb({"smooth": SMOOTH})
    dose, plain = gpumc.run(problem, 2e6, seed=1)["smooth"], reference["plain"]
    is_smooth = ~exact_voxels(problem)
    for label, most in (0, 0.004), (1, 0.012), (2, 0.012):
        voxels = is_smooth & (problem.geometry.material_indices == label)
        assert abs(np.mean(dose.mean[voxels] / plain.mean[voxels]) - 1) < most
    inner = (slice(1, -1),) * 3
    gains = 4 * (plain.std_error / dose.std_error)[inner][is_smooth[inner]] ** 2
    assert np.median(gains) > 8


def test_organs_and_materials_stay_unbiased_without_bins_for_voxels(simulate, agrees, reference):
    problem = limb({"smooth": SMOOTH} | dict(reference.problem.tallies, plain=Tally("dose")))
    assert tables_of(problem).layout.size < problem.geometry.density.size
    result = simulate(problem, 4e6)
    for name, band in ("organs", 0.01), ("by", 0.04):
        agrees(difference(result[name], reference[name]), reference[name].mean, sharper_than=band)
    masses = problem.geometry.density
    mean = np.average(reference["plain"].mean, weights=masses)
    agrees(result["plain"], mean, reference_error=0.002)


@pytest.mark.slow
def test_a_biased_run_gives_the_same_dose(simulate, agrees):
    bias = gpumc.Bias(implicit_capture=True, stretch={"strength": 0.5, "direction": (1, 0, 0)})
    dose = simulate(limb({"smooth": SMOOTH}, bias=bias), 2e6)["smooth"]
    analog = gpumc.run(limb({"smooth": SMOOTH}), 4e6, seed=2, backend="native")["smooth"]
    chosen = (slice(1, None, 4),) * 3
    dose, analog = part(dose, chosen), part(analog, chosen)
    agrees(difference(dose, analog), analog.mean, sharper_than=0.2)
    assert dose.mean.sum() == pytest.approx(analog.mean.sum(), abs=dose.std_error.sum())


@pytest.mark.parametrize("shape", [(20, 20, 12), (43, 37, 25), (24, 1, 4)])
@pytest.mark.filterwarnings("ignore:geometry.paint")
def test_errors_match_the_spread_between_runs(shape):
    """With two voxels to a cell, with many, and with axes along which nothing is smoothed."""
    problem = limb({"smooth": SMOOTH}, shape)
    runs = [gpumc.run(problem, 3e4, 10, seed=seed)["smooth"] for seed in range(40)]
    spread = np.var([dose.mean for dose in runs], axis=0, ddof=1)
    claimed = np.mean([dose.std_error**2 for dose in runs], axis=0)
    is_smooth, labels = ~exact_voxels(problem), problem.geometry.material_indices
    faces = np.ones(shape, bool)
    faces[1:-1, :, 1:-1] = False
    for voxels in labels == 0, (labels == 1) | (labels == 2), faces, ~is_smooth:
        if voxels.sum() > 30:
            assert np.mean(spread[voxels] / claimed[voxels]) ** 0.5 == pytest.approx(1, abs=0.08)


@pytest.mark.slow
def test_further_axes_add_up_to_the_whole(backend):
    axes = {"energy": [1, 40, 120], "time": [0, 2e-9, 1e-6], "scatter": True}
    # One run scores both, since two kernels round differently and then part on a few histories.
    tallies = {"smooth": SMOOTH.replace(**axes), "plain": PLAIN.replace(**axes), "whole": SMOOTH}
    parts = gpumc.run(limb(tallies), 3000, seed=1, backend=backend)
    whole = parts["whole"]
    np.testing.assert_allclose(parts["smooth"].mean.sum(axis=(3, 4, 5)), whole.mean, rtol=0.02)
    shares = [parts[name].mean.sum(axis=(0, 1, 2)) for name in ("smooth", "plain")]
    np.testing.assert_allclose(*shares, atol=0.01 * shares[1].sum())


@pytest.mark.parametrize("has_solid", [False, True])
@pytest.mark.parametrize("shape", [(20, 20, 12), (43, 37, 25)])
def test_every_backend_takes_the_same_samples(backend, shape, has_solid):
    """The larger grid is in bricks, with an odd count along each axis."""
    if backend == "numpy":
        pytest.skip("it is the reference")
    tallies = {"smooth": SMOOTH, "organs": Tally("dose", organs(shape))}
    problem = limb(tallies | {"by": Tally("dose", "materials")}, shape)
    problem = with_implant(problem) if has_solid else problem
    ours, theirs = (gpumc.run(problem, 3000, seed=1, backend=b) for b in (backend, "numpy"))
    for name in problem.tallies:
        assert np.isclose(ours[name].mean, theirs[name].mean, rtol=1e-3, atol=0).mean() > 0.7
        assert ours[name].mean.sum() == pytest.approx(theirs[name].mean.sum(), rel=0.005)


def test_threads_that_share_their_bins_score_the_same(monkeypatch):
    problem = limb({"smooth": SMOOTH})
    alone = gpumc.run(problem, 2e4, seed=1, backend="native", threads=1)["smooth"]
    monkeypatch.setattr("gpumc._backends.native._OWN_BYTES", 0)
    shared = gpumc.run(problem, 2e4, seed=1, backend="native", threads=2)["smooth"]
    np.testing.assert_allclose(shared.mean, alone.mean, rtol=0.01)
    assert np.isclose(shared.mean, alone.mean, rtol=1e-6, atol=0).mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("material", [TITANIUM, FAT])
def test_voxels_at_a_solid_get_its_dose_and_its_mass(material):
    """Both estimators see the same histories, so they differ only by their samples."""
    problem = with_implant(limb({"smooth": SMOOTH, "plain": PLAIN}), material)
    is_exact = exact_voxels(problem)
    assert is_exact[13:17, 8:12, 4:8].all()
    assert is_exact.mean() < 0.3
    within, at_surface = np.zeros((2, *is_exact.shape), bool)
    within[14:16, 9:11, 5:7] = at_surface[13:17, 8:12, 4:8] = True
    ratios = paired_ratios(problem, [within, at_surface & ~within, is_exact & ~at_surface])
    assert_agrees(ratios, 1, sharper_than=0.03)
    assert_agrees(paired_ratios(problem, [~is_exact], 2e4), 1, reference_error=0.004)


def test_the_material_of_a_solid_gets_its_dose(simulate, agrees):
    by_material = {"by": Tally("dose", "materials")}
    ours = simulate(with_implant(limb(by_material | {"smooth": SMOOTH})), 2e6)["by"]
    plain = gpumc.run(with_implant(limb(by_material)), 2e6, 50, seed=2, backend="native")["by"]
    agrees(difference(ours, plain), plain.mean, sharper_than=0.05)
