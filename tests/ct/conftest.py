"""Fixtures for CT exposures."""

import pytest

from gpumc._imaging import ctdi_phantom
from tests.views.conftest import command, undrawn  # noqa: F401 - These are fixtures.


@pytest.fixture
def rough_calibration(monkeypatch):
    """A calibration to 1 %, for tests that are not about its precision."""
    monkeypatch.setitem(ctdi_phantom._HISTORIES, "native", 100_000)
