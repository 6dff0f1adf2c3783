"""Fixtures that run one test body on every backend."""

import numpy as np
import pytest

from gpumc._xp import load_cupy


def pytest_addoption(parser):
    parser.addoption(
        "--backend",
        action="append",
        choices=["cuda", "native", "numpy"],
        help="backend under test; may be repeated (default: native and numpy)",
    )


def pytest_generate_tests(metafunc):
    backends = metafunc.config.getoption("backend") or ["native", "numpy"]
    if "backend" in metafunc.fixturenames:
        metafunc.parametrize("backend", backends, scope="session")


@pytest.fixture
def xp(backend):
    """The array module that goes with the backend under test."""
    return load_cupy() if backend == "cuda" else np
