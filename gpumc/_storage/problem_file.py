"""Reads a problem from TOML, or from a model of OpenMC."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpumc._base.errors import InputError
from gpumc._formats.toml import read_toml
from gpumc._model.problem import Problem

if TYPE_CHECKING:
    from gpumc._formats.openmc.model import Model

# Where a file's name may stand; * is any entry.
_PATH_KEYS = (
    "geometry.labels",
    "geometry.density",
    "geometry.ct",
    "geometry.calibration",
    "geometry.solids.*.mesh",
    "geometry.solids.*.within.*.mesh",
    "geometry.solids.*.without.*.mesh",
    "geometry.solids.*.within.mesh",
    "geometry.solids.*.without.mesh",
    "geometry.solids.mesh",
    "sources.*.position.activity",
    "sources.*.position.current_by_z",
    "sources.*.position.current_by_angle",
    "sources.*.energy.spectrum",
    "sources.*.bowtie.table",
    "sources.*.heel.table",
    "tallies.*.over.regions",
    "bias.importance",
)
# Between double quotes, TOML takes the \t of "data\tube.txt" for a tab.
_FROM_WINDOWS = str.maketrans(
    {"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"}
)


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a TOML file, or from a multigroup model of OpenMC.

    Parameters
    ----------
    path : path
        The problem file. Paths within it are relative to its folder. A name that ends in .xml
        is OpenMC's model.xml, or any one of its separate files.

    Returns
    -------
    Problem
        The validated problem, with the contents of all the files that it names.

    Raises
    ------
    InputError
        If a file cannot be read or the problem is invalid. The message names the file and the key.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("cube.toml").write_text('''
    ... geometry = { shape = [4, 4, 4], lower = [0, 0, 0], upper = [8, 8, 8], fill = "water" }
    ... materials.water = { nist = "water" }
    ... sources = [{ position = [4, 4, 4], energy = 60 }]
    ... tallies.dose = { score = "dose" }
    ... ''')
    >>> gpumc.load("cube.toml").geometry.voxel_size
    array([2., 2., 2.])
    """
    path = Path(path)
    if model := _openmc_model(path):
        tables = model.tables()
    else:
        tables = read_toml(path)
        for table, key in named_files(tables):
            table[key] = _beside(path, table[key])
    try:
        return Problem(**tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def input_files(path: Path) -> list[Path]:
    """A problem file, and all the files that loading it reads."""
    if model := _openmc_model(path):
        return model.files
    named = [_beside(path, table[key]) for table, key in named_files(read_toml(path))]
    return [path, *named, *(file for name in named if name.is_dir() for file in name.iterdir())]


def own_histories(path: Path) -> int | None:
    """The histories that a file itself asks for, as only a model of OpenMC does."""
    return model.histories if (model := _openmc_model(path)) else None


def _openmc_model(path: Path) -> "Model | None":
    if path.suffix.lower() != ".xml":
        return None
    from gpumc._formats.openmc.model import Model

    return Model(path)


def named_files(tables: Any) -> list[tuple[dict[str, Any], str]]:
    """Each table and key that holds the name of a file."""
    return [place for keys in _PATH_KEYS for place in _places(tables, keys.split("."))]


def _beside(problem_file: Path, name: str) -> Path:
    """A name written on Windows, with backslashes, is found on any system."""
    as_written = problem_file.parent / name
    if os.path.lexists(as_written):
        return as_written
    return problem_file.parent / name.translate(_FROM_WINDOWS)


def _places(table: Any, keys: list[str]) -> Iterator[tuple[dict[str, Any], str]]:
    key, *deeper = keys
    if key == "*" and isinstance(table, list | dict):
        for entry in table.values() if isinstance(table, dict) else table:
            yield from _places(entry, deeper)
    elif isinstance(table, dict) and key in table:
        if deeper:
            yield from _places(table[key], deeper)
        elif isinstance(table[key], str):
            yield table, key
