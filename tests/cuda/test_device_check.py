"""The check of a GPU at its first use."""

import pytest

import gpumc
from gpumc._backends import cuda, native
from gpumc._base.xp import load_cupy
from gpumc._kernel.abi import Feature
from gpumc._kernel.variants import built_variants, variant_for
from gpumc._prepare.build import tables_of
from gpumc._run import device_check, hardware, session
from gpumc._run.check_problem import check_problem
from tests.run.support import absorber


@pytest.fixture
def checks(emulator, monkeypatch, tmp_path):
    """The names of the kernels that get checked, on a machine that has no verdicts yet."""
    names, check = [], device_check._check

    def logged(gpu, variant):
        names.append(variant.name)
        return check(gpu, variant)

    monkeypatch.setattr(device_check, "_check", logged)
    monkeypatch.setattr(device_check, "kernel_cache", lambda: tmp_path / "cache")
    monkeypatch.setattr(session, "check_gpus", hardware.check_gpus)
    return names


# No run of a problem takes the kernel that banks collisions. Only projections do.
OF_RUNS = [each for each in built_variants() if Feature.BANKED_COLLISIONS not in each.features]


@pytest.mark.parametrize("variant", OF_RUNS, ids=lambda variant: variant.name)
def test_each_kernel_has_a_problem_that_runs_on_it(variant):
    assert variant_for(tables_of(check_problem(variant.features)).features) == variant


def test_a_verdict_lasts_until_the_device_the_driver_or_gpumc_changes(checks, monkeypatch):
    def checks_after_two_runs(device=0):
        for _ in range(2):
            gpumc.run(absorber(), 100, devices=device)
        return len(checks)

    assert checks_after_two_runs() == 1
    assert checks_after_two_runs(device=1) == 2
    monkeypatch.setattr(load_cupy().cuda.runtime, "driverGetVersion", lambda: 99_000)
    assert checks_after_two_runs() == 3
    monkeypatch.setattr(device_check, "__version__", "99")
    assert checks_after_two_runs() == 4


def test_the_check_needs_no_compiler_and_no_folder(checks, monkeypatch, tmp_path):
    def refuse():
        raise gpumc.BackendError("it was not built")

    monkeypatch.setattr(native, "load_library", refuse)
    (tmp_path / "cache").write_text("a file, in which no folder can be made")
    assert gpumc.run(absorber(), 100).backend == "cuda"
    assert len(checks) == 1


@pytest.mark.parametrize(
    ("right", "wrong", "finding"),
    [
        ("return logf(x);", "return 1.01f * logf(x);", r"flux: \d+ histories differ"),
        ("  sum = 0.0;\n  return taken;", "  return 0.999 * taken;", "flux by voxel: sums to"),
    ],
    ids=["a wrong logarithm", "lost additions"],
)
def test_a_wrong_gpu_stops_every_run_with_a_report(checks, monkeypatch, right, wrong, finding):
    with monkeypatch.context() as faulty:
        name = "transport_source" if "logf" in right else "reduction_source"
        sound = getattr(cuda, name)
        faulty.setattr(cuda, name, lambda *features: sound(*features).replace(right, wrong))
        for backend in "cuda", "auto":
            with pytest.raises(gpumc.BackendError, match=finding) as refusal:
                gpumc.run(absorber(), 100, backend=backend)
    [kernel] = checks
    for fact in f"gpumc {gpumc.__version__}", "Emulated", "sm_80", "NVRTC 12", "CuPy 14", kernel:
        assert fact in str(refusal.value)

    variant = variant_for(tables_of(absorber()).features)
    device_check.require_agreement(cuda.CudaBackend(), variant, afresh=True)
    assert gpumc.run(absorber(), 100).backend == "cuda"
