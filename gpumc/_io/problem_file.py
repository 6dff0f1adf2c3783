"""Reads a problem from TOML."""

import os
import tomllib
from pathlib import Path
from typing import Any

from gpumc._errors import InputError
from gpumc._io.text import read_text
from gpumc._model.problem import Problem

# Where a file's name may stand; * is any entry.
_PATH_KEYS = (
    "geometry.labels",
    "geometry.density",
    "geometry.ct",
    "geometry.calibration",
    "sources.*.position.activity",
    "sources.*.energy.spectrum",
    "tallies.*.over.regions",
)


def load(path: str | os.PathLike[str]) -> Problem:
    """The problem in a TOML file. Paths in it are relative to the file."""
    path = Path(path)
    text = read_text(path)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    for keys in _PATH_KEYS:
        _anchor(tables, keys.split("."), path.parent)
    try:
        return Problem(**tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _anchor(table: Any, keys: list[str], folder: Path) -> None:
    key, *deeper = keys
    if key == "*" and isinstance(table, list | dict):
        for entry in table.values() if isinstance(table, dict) else table:
            _anchor(entry, deeper, folder)
    elif isinstance(table, dict) and key in table:
        if deeper:
            _anchor(table[key], deeper, folder)
        elif isinstance(table[key], str):
            table[key] = folder / table[key]
