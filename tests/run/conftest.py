import pytest

from tests.run.support import CUBE_TOML


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, which holds cube.toml."""
    (tmp_path / "cube.toml").write_text(CUBE_TOML)
    monkeypatch.chdir(tmp_path)
    return tmp_path
