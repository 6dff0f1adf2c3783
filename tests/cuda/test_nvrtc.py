"""The helper through which the kernels are held to what the compiler reports."""

import pytest

from tests.cuda.nvrtc import VERSIONS, CompileError, compile_cuda, release

pytestmark = pytest.mark.parametrize("version", VERSIONS)

CROWDED = """
extern "C" __global__ void crowded(volatile float* x) {
  __shared__ float staged[100];
  float held[60];
  #pragma unroll
  for (int i = 0; i < 60; ++i) held[i] = x[i];
  staged[threadIdx.x] = held[0];
  __syncthreads();
  #pragma unroll
  for (int i = 0; i < 60; ++i) x[i] = held[59 - i] * staged[i];
}
"""


def test_each_version_compiles_for_the_architecture_asked(version):
    compiled = compile_cuda(CROWDED, "sm_90", version)
    assert release(version)[0] == version
    assert f"release {version}." in compiled.ptx
    assert ".target sm_90" in compiled.ptx
    assert "mul.ftz.f32" in compiled.ptx
    assert compiled.cubin.startswith(b"\x7fELF")


def test_spills_are_reported(version):
    free = compile_cuda(CROWDED, "sm_80", version).resources("crowded")
    tight = compile_cuda(CROWDED, "sm_80", version, ("--maxrregcount=32",)).resources("crowded")
    assert free.registers > 60
    assert (free.stack, free.spill_stores, free.spill_loads, free.shared) == (0, 0, 0, 400)
    assert tight.registers <= 32
    assert min(tight.stack, tight.spill_stores, tight.spill_loads) > 0


def test_an_error_carries_the_log(version):
    with pytest.raises(CompileError, match="uint32_t"):
        compile_cuda("__global__ void k(uint32_t* x) {}", version=version)
