"""Reported errors, single-history moments and pulse heights."""

import numpy as np
import pytest
from scipy import stats

import gpumc
from gpumc import Faces, Problem, Source, Tally
from tests.kernel.apparatus import (
    Z,
    assert_follows,
    counts,
    cube,
    history_scores,
    needle,
    polar_quadrature,
    quantiles,
    trace,
)
from tests.kernel.physics import atoms
from tests.problems import ALL_FACES, BONE, LEAD, WATER, one_group


def errors_over_seeds(backend):
    """Histories branch and score many times in a bin, so squaring each score would be far off."""
    medium = one_group(1, 0.6, nu_fission=[0.2])
    tallies = {kind: Tally("flux", "voxels", statistics=kind) for kind in ("batch", "history")}
    source = Source(gpumc.Box((-2, -2, -2), (2, 2, 2)))
    problem = Problem(cube(medium, 2, (2, 2, 2)), source, tallies)
    results = [gpumc.run(problem, 803, 5, seed, backend) for seed in range(200)]
    for kind in tallies:
        means = np.array([result[kind].mean for result in results])
        errors = np.array([result[kind].std_error for result in results])
        ratio = np.sqrt((errors**2).mean() / means.var(axis=0, ddof=1).mean())
        intervals = np.array([result[kind].interval(0.95) for result in results])
        covered = (intervals[:, 0] < means.mean()) & (means.mean() < intervals[:, 1])
        yield ratio, covered.mean()


def assert_honest(figures):
    for ratio, coverage in figures:
        assert ratio == pytest.approx(1, abs=0.1)
        assert coverage == pytest.approx(0.95, abs=0.03)


def test_errors_match_the_spread_over_200_seeds():
    assert_honest(errors_over_seeds("native"))


@pytest.mark.slow
def test_errors_of_the_array_engine_match_the_spread_over_200_seeds():
    assert_honest(errors_over_seeds("numpy"))


def test_errors_and_moments_are_those_of_the_histories_and_of_unequal_batches(backend):
    tallies = {"history": Tally("energy", "voxels", statistics="history")}
    problem = Problem(cube(WATER, 5, (2, 1, 1)), Source((1, 0, 0), energy=60), tallies)
    rows = history_scores(problem, backend, 1003)["history"]
    both = problem.replace(tallies=tallies | {"batch": Tally("energy", "voxels")})
    result = gpumc.run(both, 1003, 5, seed=1, backend=backend)

    single, moments = result["history"], result["history"].moments
    for ours, expected in [
        (single.mean, rows.mean(axis=0)),
        (single.std_error, stats.sem(rows)),
        (moments.variance, rows.var(axis=0, ddof=1)),
        (moments.skewness, stats.skew(rows)),
        (moments.kurtosis, stats.kurtosis(rows)),
        (result["batch"].mean, rows.mean(axis=0)),
    ]:
        np.testing.assert_allclose(ours.ravel(), expected, rtol=1e-6)
    batches = np.split(rows, 1003 * np.arange(1, 5) // 5)
    spread = sum(len(batch) * (batch.mean(axis=0) - rows.mean(axis=0)) ** 2 for batch in batches)
    np.testing.assert_allclose(result["batch"].std_error.ravel(), np.sqrt(spread / 1003 / 4), 1e-6)


def test_the_path_in_an_endless_medium_has_the_moments_of_an_exponential(simulate, agrees):
    geometry = cube(one_group(1, 0.5), 2, reflective=ALL_FACES)
    problem = Problem(geometry, Source((0, 0, 0)), Tally("flux", statistics="history"))
    result = simulate(problem, 1e6, batches=2)
    agrees(result["flux"], 2 / 64)
    moments, band = result["flux"].moments, 4.5 / result.histories**0.5
    # The factors are the standard deviations of these three statistics, for one sample.
    assert moments.variance == pytest.approx((2 / 64) ** 2, rel=8**0.5 * band)
    assert moments.skewness == pytest.approx(2, abs=72**0.5 * band)
    assert moments.kurtosis == pytest.approx(6, abs=8064**0.5 * band)


def test_a_needle_shows_the_compton_continuum_and_the_photopeak(simulate):
    energy, total = 60, atoms.coefficient(BONE, 60)
    angles, weights = polar_quadrature(atoms.compton(BONE, energy))
    recoils = energy - atoms.compton_energy(energy, quantiles(angles, weights, np.arange(1, 8) / 8))
    tally = Tally("pulse_height", energy=[0, *recoils, 11.5, 55, 59.99, energy])
    problem = Problem(needle(BONE, 30 / total), Source((0, 0, 0), Z, energy), tally)
    result = simulate(problem, 1e6, batches=2)
    pulses = counts(result, "pulse_height")
    compton, photoelectric, rayleigh = (
        atoms.coefficient(BONE, energy, getattr(atoms.xraylib, f"CS_{process}"))
        for process in ("Compt", "Photo", "Rayl")
    )
    observed = [*pulses[:8], pulses[9:].sum(), result.histories - pulses.sum()]
    assert_follows(observed, [*[compton / 8] * 8, photoelectric, rayleigh])
    assert 0.05 < pulses[9] / pulses[9:].sum() < 0.2  # calcium's K lines escape


@pytest.mark.slow
def test_a_pulse_is_the_sum_over_a_history_with_its_secondaries(backend):
    """A thick crystal takes all; a thin one loses one or both annihilation photons."""
    peaks = 3000 - atoms.ELECTRON_MASS * np.array([2, 1, 0])
    edges = np.add.outer(peaks, [-0.01, 0.01]).ravel()[:-1]
    tallies = {
        "pulses": Tally("pulse_height", "materials", energy=[*edges, 3000]),
        "out": Tally("energy_current", Faces(ALL_FACES), statistics="history"),
    }
    source = Source((0, 0, 0), energy=3000)
    thick = trace(Problem(cube(LEAD, 100), source, tallies), backend, 1000)
    assert thick["pulses"].mean.tolist() == [[0, 0, 0, 0, 1]]
    thin = Problem(cube(LEAD, 0.7), source, tallies, physics={"electrons": "local"})
    kept = 3000 - history_scores(thin, backend, 4000)["out"].sum(axis=1)
    expected = np.histogram(kept, [*edges, 3000.01])[0]
    assert expected.min() > 20
    assert counts(trace(thin, backend, 4000), "pulses").tolist() == [expected.tolist()]
