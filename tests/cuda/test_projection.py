"""The kernels of a projection, as NVRTC compiles them and as several GPUs share them."""

import numpy as np
import pytest

from gpumc._backends.cuda_source import projection_source
from gpumc._backends.rays import CUDA_BLOCK
from tests.cuda.nvrtc import compile_cuda
from tests.cuda.test_compiled_kernels import SCORING, float64_instructions, spills
from tests.kernel.abi_assertions import checked
from tests.projection.scenes import lumpy, trace
from tests.projection.test_view_abi import view_assertions

KERNELS = "trace_primaries", "rate_collisions", "force_detections"


@pytest.mark.parametrize(("architecture", "version"), [("sm_75", 12), ("sm_120", 13)])
def test_the_kernels_compile_with_no_spill_and_no_float64(architecture, version):
    assertions = [
        *view_assertions(),
        f"static_assert(kBlockSize == {CUDA_BLOCK});",
        "static_assert(sizeof(Scene) + sizeof(View) + 32 < 4096);",
    ]
    compiled = compile_cuda(checked(projection_source(), assertions), architecture, version)
    assert [spills(compiled.resources(name)) for name in KERNELS] == [0, 0, 0]
    assert [
        each for each in float64_instructions(compiled.ptx) if not SCORING.fullmatch(each)
    ] == []


def test_two_gpus_share_the_views(emulator, monkeypatch):
    monkeypatch.setattr("gpumc._imaging.projection.session.check_gpus", lambda *_: None)
    options = {"angles": [0, 40, 80], "scatter": "total", "histories": 500, "seed": 1, "rays": 1}
    both = trace(lumpy(), "cuda", devices="all", **options)
    for kernel in KERNELS:
        assert {launch.device for launch in emulator.launches if launch.name == kernel} == {0, 1}
    one = trace(lumpy(), "cuda", **options)
    np.testing.assert_array_equal(both.primary, one.primary)
    np.testing.assert_allclose(both.scatter, one.scatter, rtol=1e-6)
