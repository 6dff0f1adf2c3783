"""Native sampling against NumPy and SciPy. Each group is one task, timed in the same run."""

import numpy as np
import pytest
from scipy.stats.sampling import DiscreteAliasUrn, NumericalInversePolynomial

from gpumc import sampling

SAMPLES = 1_000_000
OURS = "gpumc"


def measure(benchmark, group, draw):
    benchmark.group = group
    return benchmark.pedantic(draw, args=(SAMPLES,), rounds=15, warmup_rounds=2)


def native(distribution):
    stream = sampling.Stream(1)
    return lambda count: distribution.sample(count, stream, "native")


@pytest.mark.parametrize("code", [OURS, "numpy.random.Generator"])
def test_uniform(benchmark, code):
    stream, generator = sampling.Stream(1), np.random.default_rng(1)
    draw = (lambda count: stream.uniform(count, "native")) if code == OURS else generator.random
    assert measure(benchmark, "uniform", draw).mean() == pytest.approx(0.5, abs=0.0013)


@pytest.mark.parametrize("code", [OURS, "DiscreteAliasUrn"])
@pytest.mark.parametrize("size", [11, 1000, 100_000])
def test_discrete(benchmark, size, code):
    values, weights = np.arange(size), np.random.default_rng(1).random(size)
    if code == OURS:
        draw = native(sampling.Discrete(values, weights))
    else:
        draw = DiscreteAliasUrn(weights, random_state=np.random.default_rng(1)).rvs
    samples = measure(benchmark, f"discrete, {size} values", draw)
    assert samples.mean() == pytest.approx(np.average(values, weights=weights), abs=0.0015 * size)


class Spectrum:
    """x² exp(−x) up to 20, whose mean is 3."""

    def pdf(self, x):
        return x * x * np.exp(-x)

    def support(self):
        return 0, 20


@pytest.mark.parametrize(
    "code", [f"{OURS} Tabulated", f"{OURS} FromPdf", "NumericalInversePolynomial"]
)
def test_tabulated(benchmark, code):
    spectrum, grid = Spectrum(), np.linspace(0, 20, 1000)
    if code.endswith("Tabulated"):
        draw = native(sampling.Tabulated(grid, spectrum.pdf(grid)))
    elif code.endswith("FromPdf"):
        draw = native(sampling.FromPdf(spectrum.pdf, *spectrum.support()))
    else:
        generator = np.random.default_rng(1)
        draw = NumericalInversePolynomial(spectrum, center=2, random_state=generator).rvs
    assert measure(benchmark, "tabulated", draw).mean() == pytest.approx(3, abs=0.008)
