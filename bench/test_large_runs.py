"""Memory and counts at scale: tens of millions of voxels, and billions of histories or points."""

import math

import numpy as np
import pytest

from bench.processes import in_python

SHAPE = 500, 320, 260  # the grid of AAPM TG-195 case 5
MATERIALS = 20
LIMITS = {"organs": 1e9, "voxels": 2.5e9}  # bytes
MORE_FOR_THREADS = 20e6  # bytes, for their stacks and queues

BODY = """
[geometry]
labels = "labels.npy"
legend = {legend}
lower = [-25, -16, -13]
upper = [25, 16, 13]
surround = {{ material = "m0", lower = [-61, -61, -61], upper = [61, 61, 61] }}

[[sources]]
position = {{ lower = [-25, -16, -13], upper = [25, 16, 13] }}
direction = "isotropic"
energy = 56.4

[tallies]
organs = {{ score = "energy", over = "materials" }}
"""


def write_body(folder, tally):
    """Slabs of water, with a source throughout so that every page of a tally is written to."""
    slabs = np.arange(SHAPE[0]) * MATERIALS // SHAPE[0]
    np.save(folder / "labels.npy", np.broadcast_to(slabs.astype(np.uint8)[:, None, None], SHAPE))
    text = BODY.format(legend=[f"m{index}" for index in range(MATERIALS)])
    if tally == "voxels":
        text += 'dose = { score = "dose", over = "voxels", estimator = "collision" }\n'
    for index in range(MATERIALS):
        text += f'[materials.m{index}]\ndensity = {0.5 + index / 20}\ncomposition = "H2O"\n'
    (folder / "body.toml").write_text(text)


@pytest.mark.parametrize("tally", ["organs", pytest.param("voxels", marks=pytest.mark.slow)])
def test_memory_of_42_million_voxels(benchmark, record, tmp_path, tally):
    """The peak memory of the whole command, which saves and summarises its result."""

    def peak(threads):
        line = f"run body.toml --histories 5e5 --batches 5 --backend native --threads {threads}"
        code = f"""
import contextlib, sys
from gpumc._cli import app
with contextlib.redirect_stdout(sys.stderr):
    app("{line} -o out.h5".split(), standalone_mode=False)
os.remove("out.h5")
print(peak_bytes())
"""
        return in_python(code, tmp_path)[0]

    write_body(tmp_path, tally)
    one, many = benchmark.pedantic(lambda: [peak(1), peak(32)])
    what, most = f"GB for 42 million voxels, tally over {tally}", LIMITS[tally] / 1e9
    record(what, one / 1e9, at_most=most, detail=f"{many / 1e9:.3f} on 32 threads")
    assert max(one, many) < LIMITS[tally]
    assert many < one + MORE_FOR_THREADS


@pytest.mark.slow
def test_more_histories_than_32_bits_count_in_flat_memory(benchmark, record, tmp_path):
    """A beam through one mean free path of an absorber."""
    histories, exact = 2**32 + 10**7, 1 - math.exp(-1)
    code = f"""
from tests.run.support import absorber
problem = absorber({{"absorbed": gpumc.Tally("absorption")}})
for histories in 1e7, {histories}:
    result = gpumc.run(problem, histories, 100, seed=1, backend="native")
    print(peak_bytes())
tally, counters = result["absorbed"], result.counters
print(result.histories, counters["collisions"], counters["escaped"], tally.mean, tally.std_error)
"""
    figures = benchmark.pedantic(in_python, (code, tmp_path))
    short, long, count, absorbed, escaped, mean, error = figures
    detail = f"{mean:.7f} ± {error:.7f} absorbed, of {exact:.7f}"
    record(f"σ off after {count:,.0f} histories", (mean - exact) / error, detail=detail)
    detail = f"{short / 1e6:.1f} MB, then {long / 1e6:.1f} MB"
    record("peak memory after them / after 1e7", long / short, detail=detail)
    assert count == histories == absorbed + escaped
    assert mean * histories == pytest.approx(absorbed, abs=0.01)
    binomial = math.sqrt(exact * (1 - exact) / histories)
    assert abs(mean - exact) < 4.5 * binomial
    assert 0.4 < error / binomial < 1.8
    assert long < short + 2e6


@pytest.mark.slow
def test_memory_of_a_billion_points(benchmark, record, tmp_path):
    code = """
from gpumc.integration import integrate
result = integrate(lambda x: x[:, 0], 0, 1, 1e9, seed=1)
print((result.mean - 0.5) / result.std_error, peak_bytes())
"""
    sigmas, peak = benchmark.pedantic(in_python, (code, tmp_path))
    record("MB to integrate 1e9 points", peak / 1e6, at_most=300)
    assert abs(sigmas) < 4.5
    assert peak < 300e6
