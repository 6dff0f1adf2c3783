"""Broken kernels must fail the comparison that the sound ones pass, in either thread order."""

import numpy as np
import pytest

import gpumc
from gpumc._backends import cuda
from gpumc._kernel.abi import Feature
from tests.emulator import DeviceFaultError
from tests.kernel.apparatus import cube
from tests.kernel.test_agreement import KERNELS, problem_of
from tests.problems import one_group


def assert_matches_native(problem, histories=1500):
    ours, native = (gpumc.run(problem, histories, 5, 1, backend) for backend in ("cuda", "native"))
    for name in problem.tallies:
        for figure in "mean", "std_error":
            expected = getattr(native[name], figure)
            tolerance = 1e-3 * np.max(expected)
            np.testing.assert_allclose(getattr(ours[name], figure), expected, atol=tolerance)


@pytest.fixture(scope="module")
def problem():
    """It has sums in copies, sums in a mesh, and regions."""
    organs = gpumc.Regions(np.random.default_rng(1).integers(3, size=(12, 12, 12)))
    return gpumc.Problem(
        cube(one_group(2, 1.5), shape=(12, 12, 12)),
        gpumc.Source((0.1, 0.2, 0.3), time=(0, 1)),
        {
            "all": gpumc.Tally("absorption"),
            "mesh": gpumc.Tally("flux", "voxels"),
            "organs": gpumc.Tally("flux", organs),
        },
    )


def test_the_sound_kernels_pass(problem):
    assert_matches_native(problem)


@pytest.mark.filterwarnings("ignore::gpumc.GpumcWarning")
@KERNELS
def test_results_hold_with_the_threads_reversed(emulator, kernel):
    forward = gpumc.run(problem_of(*kernel, "batch"), 1500, 5, 1, "cuda")
    emulator.settings.reversed_order = True
    backward = gpumc.run(problem_of(*kernel, "batch"), 1500, 5, 1, "cuda")
    assert backward.counters == forward.counters
    for name in forward.problem.tallies:
        np.testing.assert_allclose(backward[name].mean, forward[name].mean, rtol=1e-11)
        np.testing.assert_allclose(backward[name].std_error, forward[name].std_error, rtol=1e-6)


@pytest.mark.parametrize(
    ("source", "right", "wrong"),
    [
        pytest.param(
            "transport_source",
            "atomicAdd(sum, value);",
            "*sum += value;",
            id="a score's atomic add",
        ),
        pytest.param(
            "transport_source",
            "(scene, launch);\n\n  __syncthreads();",
            "(scene, launch);",
            id="the barrier before a block's counters",
        ),
        pytest.param("transport_source", "__syncwarp();", "", id="a warp's barriers"),
        pytest.param(
            "transport_source",
            "  unsigned first_history;\n  unsigned histories;",
            "  unsigned histories;\n  unsigned first_history;",
            id="the order of two fields",
        ),
        pytest.param(
            "reduction_source",
            "add_atomically(regions + region, run);",
            "regions[region] += run;",
            id="a region's atomic add",
        ),
        pytest.param("reduction_source", "__syncthreads();", "", id="the fold's barrier"),
    ],
)
def test_a_broken_kernel_fails(emulator, monkeypatch, problem, source, right, wrong):
    sound = getattr(cuda, source)
    assert right in sound(*((Feature.GROUPS,) if source == "transport_source" else ()))
    monkeypatch.setattr(cuda, source, lambda *variant: sound(*variant).replace(right, wrong))
    with pytest.raises((DeviceFaultError, AssertionError)):
        assert_matches_native(problem)
