"""Errors that allow for the correlation between generations, and the warnings beside them."""

import numpy as np
import pytest

import gpumc
from gpumc._result.chain import Batch, Chain, FissionCounts
from gpumc._result.correlation import ChainAnalysis
from tests.eigenvalue.systems import bare_cube, pair, solve_slab

RATIO = 0.93


def two_cell_chain(rng, generations, length):
    """A source of two cells whose difference is a known autoregression, and three tallies of it."""
    noise = rng.normal(size=generations + 1)
    mode = np.empty(generations + 1)
    mode[0] = noise[0] / np.sqrt(1 - RATIO**2)
    for number in range(generations):
        mode[number + 1] = RATIO * mode[number] + noise[number + 1]
    sources = 0.5 + 1e-3 * np.outer(mode, [1, -1])
    own = rng.normal(size=generations)
    scores = np.column_stack([mode[1:], 0.1 * mode[:-1] + own, own])
    counts = FissionCounts.zeros(2)
    counts.births[:], counts.transfers[:] = 1000, 1000 * (RATIO * np.eye(2) + (1 - RATIO) / 2)
    chain = Chain(1, (2, 1, 1), (0, 0, 0), (1, 1, 1), counts)
    for start in range(0, generations, length):
        ours, stop = slice(start, start + length), start + length
        midway = (sources[ours] + sources[start + 1 : stop + 1]).mean(axis=0) / 2
        mean = {"tally": scores[ours].mean(axis=0)}
        chain.batches.append(Batch(length, 0.0, sources[start], sources[stop], midway, mean))
    return chain


@pytest.mark.parametrize(("generations", "length"), [(400, 8), (400, 20), (2000, 40)])
def test_short_batches_give_the_long_run_variance_of_an_autoregression(generations, length):
    rng = np.random.default_rng(1)
    chains = (two_cell_chain(rng, generations, length) for _ in range(200))
    found = np.mean([ChainAnalysis(chain).variances("tally")[:3] for chain in chains], axis=0)
    slow = 1 / (1 - RATIO) ** 2
    # Plain batches of 8 generations would give a quarter of the first.
    np.testing.assert_allclose(found, [slow, 0.01 * slow + 1, 1], rtol=0.11)


@pytest.mark.slow
def test_intervals_cover_the_exact_answer_of_two_coupled_slabs():
    problem = pair(gap=1, particles=2000)
    exact, scores = solve_slab(problem.geometry), []
    for seed in range(100):
        result = gpumc.run(problem, 4e5, seed=seed, threads=1)
        births = result["births"]
        found = np.array([result.k.mean, births.mean[2]])
        errors = np.array([result.k.std_error, births.std_error[2]])
        scores.append((found - [exact.k, exact.births[2]]) / errors)
    assert abs(np.mean(scores, axis=0)).max() < 4.5 / 100**0.5
    # The errors of single generations would make the second of these about 4.
    assert abs(np.std(scores, axis=0) - 1).max() < 4.5 / 200**0.5


def test_the_sum_of_a_tallys_bins_has_the_error_of_one_bin_that_holds_them_all():
    tallies = {
        name: gpumc.Tally("fission", gpumc.Mesh((count, 1, 1), (0, 0, 0), (4.5, 1, 1)))
        for name, count in (("whole", 1), ("parts", 5))
    }
    result = gpumc.run(pair(gap=1, particles=2000).replace(tallies=tallies), 4e5, seed=1)
    of_sum = result["parts"].convergence.rel_error[-1]
    assert of_sum == pytest.approx(result["whole"].rel_error.item(), rel=1e-3)


@pytest.mark.parametrize("inactive", [0, 5, 20])
def test_too_few_inactive_generations_bring_a_warning(inactive):
    with pytest.warns(gpumc.GpumcWarning, match=f"{inactive} inactive generations are too few"):
        result = gpumc.run(pair(particles=2000, inactive=inactive), 4e5, seed=1)
    assert result.k.inactive == inactive


def test_enough_inactive_generations_bring_none():
    assert gpumc.run(pair(particles=2000, inactive=100), 6e5, seed=1).warnings == ()
    assert gpumc.run(bare_cube(inactive=8), 1e5, seed=1).warnings == ()


def test_a_run_that_is_short_beside_its_correlation_brings_a_warning():
    with pytest.warns(gpumc.GpumcWarning, match="too short for the correlation.*30 active"):
        gpumc.run(pair(particles=2000), 6e4, seed=1)


def test_generations_so_small_that_they_bias_k_bring_a_warning():
    with pytest.warns(gpumc.GpumcWarning, match="with 50 particles in each, k may be biased"):
        gpumc.run(bare_cube(particles=50), 2e4, seed=1)
