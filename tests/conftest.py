"""Fixtures that run one test body on every backend, and the choice of a device for `cuda`."""

import ctypes
import random
import secrets
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from gpumc._base.xp import load_cupy

CUDA_TESTS = Path(__file__).parent / "cuda"
EMULATOR = pytest.StashKey[object]()
SLOW_ON_NUMPY = "bias", "eigenvalue", "electron", "solids"  # folders


def pytest_addoption(parser):
    parser.addoption(
        "--backend",
        action="append",
        choices=["cuda", "native", "numpy"],
        help="backend under test; may be repeated (default: native and numpy)",
    )
    parser.addoption(
        "--emulate",
        nargs="?",
        const="forward",
        choices=["forward", "reversed"],
        help="emulate the CUDA device even beside a GPU, with its threads in this order",
    )
    parser.addoption(
        "--every-architecture",
        action="store_true",
        help="compile every CUDA kernel for every architecture, with CUDA 12 and 13",
    )


def backends_of(config):
    return config.getoption("backend") or ["native", "numpy"]


def has_gpu():
    """Asks the driver itself, since the emulated device must be in place before CuPy is."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    count = ctypes.c_int()
    failed = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    return not failed and count.value > 0


def pytest_configure(config):
    config.addinivalue_line("markers", "emulated: runs only on the emulated CUDA device")
    order = config.getoption("emulate")
    if "cuda" in backends_of(config) and (order or not has_gpu()):
        from tests.emulator import Settings, install

        config.stash[EMULATOR] = install(Settings(reversed_order=order == "reversed"))


def pytest_report_header(config):
    if "cuda" not in backends_of(config):
        return None
    cupy = load_cupy()
    properties = cupy.cuda.runtime.getDeviceProperties(0)
    device = "EMULATED device, no GPU in use" if EMULATOR in config.stash else "real GPU"
    return (
        f"cuda: {device} ({properties['name'].decode()}, "
        f"sm_{properties['major']}{properties['minor']}), CuPy {cupy.__version__}"
    )


def pytest_ignore_collect(collection_path, config):
    return (collection_path == CUDA_TESTS and "cuda" not in backends_of(config)) or None


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        metafunc.parametrize("backend", backends_of(metafunc.config), scope="session")


def pytest_itemcollected(item):
    if "emulator" in item.fixturenames:
        item.add_marker("emulated")
    is_on_numpy = "backend" in item.fixturenames and item.callspec.params["backend"] == "numpy"
    if is_on_numpy and item.path.parent.name in SLOW_ON_NUMPY:
        item.add_marker("slow")


def pytest_collection_modifyitems(config, items):
    def is_wanted(item):
        if "backend" in item.fixturenames:
            on_cuda = item.callspec.params["backend"] == "cuda"
        else:
            on_cuda = CUDA_TESTS in item.path.parents
        if item.get_closest_marker("emulated"):
            return on_cuda and EMULATOR in config.stash
        return on_cuda or set(backends_of(config)) != {"cuda"}

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


@pytest.fixture(autouse=True)
def _repeatable_default_seeds(request, monkeypatch):
    """Runs and streams that are given no seed differ from each other, but not from last time."""
    monkeypatch.setattr(secrets, "randbits", random.Random(request.node.name).getrandbits)


@pytest.fixture(autouse=True)
def _batches_that_ignore_the_gpu(request, monkeypatch):
    """Tests that run on every backend expect the same batches on each, however large a GPU is."""
    if "backend" in request.fixturenames:
        monkeypatch.setattr("gpumc._backends.cuda._HISTORIES_PER_THREAD", 0)


@pytest.fixture
def xp(backend):
    """The array module that goes with the backend under test."""
    return load_cupy() if backend == "cuda" else np


@pytest.fixture
def emulator(request, monkeypatch):
    """The emulated devices, with an empty launch log. Changes to `settings` end with the test.

    The check of a new device is left out, so that its launches are not in the log.
    """
    monkeypatch.setattr("gpumc._run.session.check_gpus", lambda backends, tables: None)
    emulator = request.config.stash[EMULATOR]
    emulator.launches.clear()
    emulator.uploaded = emulator.downloaded = 0
    with emulator.configured():
        yield emulator


@pytest.fixture
def leave_free(emulator, monkeypatch):
    """Leaves the emulated device so many free bytes, whatever earlier tests have left on it."""

    def leave_free(n_bytes):
        # A new pool, since one small array in the old one can keep a large block at hand.
        cupy = load_cupy()
        monkeypatch.setattr(cupy, "_default_memory_pool", cupy.cuda.MemoryPool())
        emulator.settings.memory_capacity = emulator.memory.used + n_bytes

    return leave_free


@pytest.fixture(scope="session")
def python_command(request):
    """The start of a command line for a Python that has the same CUDA device as this one."""
    emulation = ["-m", "tests.emulator"] if EMULATOR in request.config.stash else []
    return [sys.executable, *emulation]


@pytest.fixture
def command(folder, monkeypatch, capsys):
    """Runs a command line in this process, and gives its exit code, output and errors."""
    from gpumc._cli import main  # only once the emulated device is in place

    def run(line):
        monkeypatch.setattr(sys, "argv", ["gpumc", *line.split()])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def _usual_ctrl_c():
    """A test run that was started in the background has SIGINT ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)
