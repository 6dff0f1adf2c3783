"""The kernels, held to what NVRTC can tell of them."""

import itertools
import re

import pytest

from gpumc._backends import cuda_launch
from gpumc._backends.cuda_source import reduction_source, transport_source
from gpumc._backends.packing import BRICKED_BINS
from gpumc._kernel.abi import Feature
from gpumc._kernel.variants import built_variants
from tests.cuda.nvrtc import VERSIONS, CompileError, compile_cuda
from tests.kernel.abi_assertions import checked, offset_assertions, scene_assertions

ARCHITECTURES = ["sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_100", "sm_120"]
PLAIN_PHOTONS = transport_source(Feature.PHOTONS)
# A score is widened, moved and added to its sum. Nothing else is done in float64.
SCORING = re.compile(r"(cvt(\.ftz)?\.f64\.f32|(mov|selp|ld|st)\b.*\.f64|(atom|red)\b.*\.add\.f64)")


def float64_instructions(ptx):
    return set(re.findall(r"^\s*(?:@!?%p\d+ )?([a-z][\w.:]*\.f64[\w.]*)", ptx, re.MULTILINE))


def spills(resources):
    return resources.spill_stores + resources.spill_loads


def targets(features, every):
    """Every one for the plain photon kernel. The others compile slowly, and share a spread."""
    if every or features == Feature.PHOTONS:
        return itertools.product(ARCHITECTURES, VERSIONS)
    photons = Feature.PHOTONS in features
    spread = [("sm_75", 13), ("sm_80" if photons else "sm_90", 12), ("sm_120", 12 + photons)]
    if Feature.GENERAL not in features:
        return spread
    return [spread[features.bit_count() % 3]]


def pytest_generate_tests(metafunc):
    if "features" in metafunc.fixturenames:
        every = metafunc.config.getoption("every_architecture")
        cases = [
            pytest.param(features, architecture, version, id=f"{name}-{architecture}-{version}")
            for name, features in built_variants()
            for architecture, version in targets(features, every)
        ]
        metafunc.parametrize(("features", "architecture", "version"), cases)


def test_transport_compiles_with_no_spill_and_no_float64(features, architecture, version):
    compiled = compile_cuda(transport_source(features), architecture, version)
    assert spills(compiled.resources("transport")) == 0
    instructions = float64_instructions(compiled.ptx)
    assert any(".add.f64" in instruction for instruction in instructions)
    assert not any("shared" in instruction for instruction in instructions)  # That would spin.
    assert [each for each in instructions if not SCORING.fullmatch(each)] == []


def test_a_stray_double_is_caught():
    stray = 'extern "C" __global__ void k(float* x) { *x = *x * 0.1; }'
    assert "mul.f64" in float64_instructions(compile_cuda(stray).ptx)
    assert not SCORING.fullmatch("mul.f64")


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
def test_the_plain_photon_kernel_fits_five_blocks_and_has_no_stack(architecture, version):
    resources = compile_cuda(PLAIN_PHOTONS, architecture, version).resources("transport")
    assert resources.registers <= 96
    assert (resources.stack, spills(resources)) == (0, 0)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_the_reductions_compile_with_no_spill(architecture, version):
    compiled = compile_cuda(reduction_source(), architecture, version)
    assert [spills(compiled.resources(name)) for name in ("fold", "sum_regions")] == [0, 0]


@pytest.mark.parametrize("architecture", ["sm_50", "sm_60"])
def test_the_kernels_compile_for_the_oldest_gpus_of_cuda_12(architecture):
    for source in PLAIN_PHOTONS, reduction_source():
        ptx = compile_cuda(source, architecture).ptx
        assert ("atom.global.cas.b64" in ptx) == (architecture == "sm_50")


def test_tables_go_through_the_read_only_cache():
    assert compile_cuda(PLAIN_PHOTONS, "sm_80", 12).ptx.count("ld.global.nc") > 20


@pytest.mark.parametrize("version", VERSIONS)
def test_the_launch_code_mirrors_the_structs_and_constants(version):
    assertions = [
        *scene_assertions(),
        *offset_assertions("Launch", cuda_launch.LAUNCH),
        f"static_assert(kBlockSize == {cuda_launch.TRANSPORT_BLOCK});",
        f"static_assert(kSavedWords == {cuda_launch.SAVED_WORDS});",
        f"static_assert(kStackWords == {cuda_launch.STACK_WORDS});",
        f"static_assert(sizeof(TrackQueue<V>::Memory) == {cuda_launch.TRACK_BYTES[0]});",
        "using WithSolids = TrackQueue<Variant<kPhotons | kSolids>>;",
        f"static_assert(sizeof(WithSolids::Memory) == {cuda_launch.TRACK_BYTES[1]});",
        "static_assert(sizeof(Scene) + sizeof(Launch) < 4096);",
    ]
    declarations = PLAIN_PHOTONS[: PLAIN_PHOTONS.index('extern "C"')]
    compile_cuda(checked(declarations, assertions), version=version)
    block = f"static_assert(kBlockSize == {cuda_launch.REDUCTION_BLOCK});"
    bricks = offset_assertions("BrickedBins", BRICKED_BINS)
    compile_cuda(checked(reduction_source(), [block, *bricks]), version=version)

    swapped = declarations.replace("  int stack_depth;\n", "").replace(
        "int rounds;", "int rounds, stack_depth;"
    )
    with pytest.raises(CompileError, match="Launch::stack_depth"):
        compile_cuda(checked(swapped, assertions), version=version)
