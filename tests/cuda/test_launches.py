"""The launch code: what it sends to the device, how often, and for how long."""

import shutil
import types

import numpy as np
import pytest

import gpumc
from gpumc._backends import cuda, cuda_source
from gpumc._base.xp import load_cupy
from gpumc._kernel.abi import Counter, Feature
from tests.kernel.apparatus import cube, run_job, transport_of
from tests.problems import ALL_FACES, one_group


def scatterer(total=2.0, albedo=0.8, voxels=1, **geometry):
    medium = cube(one_group(total, albedo * total), shape=[voxels] * 3, **geometry)
    tallies = {"all": gpumc.Tally("absorption"), "mesh": gpumc.Tally("flux", "voxels")}
    return gpumc.Problem(medium, gpumc.Source((0.01, 0.02, 0.03)), tallies)


def transports(emulator):
    return [launch for launch in emulator.launches if launch.name == "transport"]


@pytest.fixture
def seconds_of(emulator, monkeypatch):
    """Gives the launch code a clock that runs by instructions, and a launch's time by that."""

    def seconds_of(launch):
        return 2e-8 * launch.instructions

    clock = types.SimpleNamespace(perf_counter=lambda: sum(map(seconds_of, emulator.launches)))
    monkeypatch.setattr(cuda, "time", clock)
    emulator.settings.multiprocessors = 1
    emulator.settings.registers_per_thread = 255
    return seconds_of


def test_launches_settle_near_100_ms_in_a_thick_scatterer(emulator, seconds_of):
    with transport_of(scatterer(50, 0.999, reflective=ALL_FACES), "cuda") as transport:
        run_job(transport, 1500)
    seconds = list(map(seconds_of, transports(emulator)))
    assert len(seconds) > 20
    assert max(seconds) < 0.2
    assert np.median(seconds) == pytest.approx(0.1, rel=0.2)


def test_one_long_history_takes_few_launches_and_leaves_the_next_job_short(emulator, seconds_of):
    with transport_of(scatterer(50, 0.9999, reflective=ALL_FACES), "cuda") as transport:
        assert run_job(transport, 4)[Counter.COLLISIONS] > 10_000
        assert len(transports(emulator)) < 30
        emulator.launches.clear()

        def press_control_c():
            raise KeyboardInterrupt

        job = cuda.Job(histories=10**9, max_steps=10**6)
        with pytest.raises(KeyboardInterrupt):
            transport.run(job, 0, press_control_c)
    [launch] = transports(emulator)
    assert seconds_of(launch) < 0.2


def test_the_length_of_launches_changes_nothing(monkeypatch):
    def run():
        return gpumc.run(scatterer(voxels=3), 3000, 5, 1, "cuda")

    usual = run()
    monkeypatch.setattr(cuda.CudaBackend, "first_rounds", 1)
    monkeypatch.setattr(cuda, "_MOST_ROUNDS", 1)
    short = run()
    assert short.counters == usual.counters
    np.testing.assert_allclose(short["mesh"].mean, usual["mesh"].mean, rtol=1e-12)


def test_threads_persist_and_spread_over_copies_of_few_bins(emulator):
    with transport_of(scatterer(), "cuda") as transport:
        run_job(transport, 40_000)
        threads = max(launch.grid[0] * launch.block[0] for launch in transports(emulator))
        assert threads < 4000
        assert not transport.sums.any()
        assert int(transport._copies.any(axis=1).sum()) > threads / 2
        transport.collect()
        assert transport.sums.all()
        assert not transport._copies.any()


def test_geometry_goes_up_once_and_a_mesh_comes_down_once(emulator):
    problem, mesh_bytes = scatterer(voxels=32), 8 * 32**3
    gpumc.run(problem, 1000, 20, 1, "cuda")
    assert emulator.uploaded > 4 * 32**3
    emulator.uploaded = emulator.downloaded = 0
    gpumc.run(problem, 1000, 20, 2, "cuda")
    assert emulator.uploaded < 1000
    assert 2 * mesh_bytes < emulator.downloaded < 2.1 * mesh_bytes  # the mean, and its variance


def test_voxels_stay_on_the_device_for_another_source(emulator):
    problem = scatterer(voxels=32)
    gpumc.run(problem, 1000, 5, 1, "cuda")
    moved = problem.replace(sources=gpumc.Source((0.2, 0.1, 0.0)))
    emulator.uploaded = 0
    absorbed = gpumc.run(moved, 1000, 5, 1, "cuda")["all"].mean
    assert emulator.uploaded < 4 * 32**3 / 10
    assert absorbed == pytest.approx(gpumc.run(moved, 1000, 5, 1, "native")["all"].mean, abs=2e-3)


def test_too_little_memory_gives_the_bytes_needed(leave_free):
    leave_free(20_000_000)
    with pytest.raises(gpumc.BackendError, match=r"needs 24,000,\d\d\d bytes, but GPU 0 has"):
        gpumc.run(scatterer(voxels=100), 1000, backend="cuda")


def test_memory_that_cupy_keeps_for_reuse_counts_as_free(leave_free):
    leave_free(80_000_000)
    cupy = load_cupy()
    cupy.empty(79_000_000, np.uint8)
    assert cupy.cuda.runtime.memGetInfo()[0] < 2_000_000
    assert gpumc.run(scatterer(voxels=100), 1000, backend="cuda")["all"].mean > 0


def test_an_empty_job_and_an_empty_array_launch_nothing(emulator):
    with transport_of(scatterer(), "cuda") as transport:
        nothing = load_cupy().zeros(0)
        assert not run_job(transport, 0).any()
        assert transport.fold(nothing, nothing, nothing, 1, 1.0) == 0
    assert not {"transport", "fold"} & {launch.name for launch in emulator.launches}


def test_an_edited_header_changes_the_source_that_cupy_caches_by(tmp_path, monkeypatch):
    folder = shutil.copytree(cuda_source.kernel_folder(), tmp_path / "kernels")
    monkeypatch.setattr(cuda_source, "kernel_folder", lambda: folder)
    headers = [path for path in folder.rglob("*.h") if path.parent.name != "cpu"]
    for header in headers:
        header.write_text(f"{header.read_text('utf-8')}\n// new {header.name}\n", "utf-8")
    sources = cuda_source.transport_source(Feature.PHOTONS) + cuda_source.reduction_source()
    sources += cuda_source.projection_source()
    assert "#include" not in sources
    assert all(f"// new {header.name}" in sources for header in headers)


def test_python_scalars_and_strides_never_reach_a_kernel():
    cupy = load_cupy()
    with transport_of(scatterer(), "cuda") as transport:
        sums, mean, m2 = cupy.full(4, 6.0), cupy.zeros(4), cupy.zeros(4)
        assert transport.fold(sums, mean, m2, 3, 1) == 24  # whole numbers, for two doubles
        assert mean.tolist() == [2.0] * 4
        with pytest.raises(ValueError, match="contiguous"):
            transport.fold(sums[::2], mean[::2], m2[::2], 3, 1.0)
