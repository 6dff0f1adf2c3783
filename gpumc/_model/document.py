"""A problem as JSON and arrays, with no reference to any file: the form that results carry."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpumc._model.base import Model
from gpumc._model.problem import Problem
from gpumc._model.solids.forms import Polyhedron

_ARRAY_KEY = "$array"


def to_document(problem: Problem) -> tuple[str, dict[str, np.ndarray]]:
    """JSON with the keys of the problem file, and the arrays that it refers to by name."""
    return _encoded(problem, lambda part: part.given())


def _encoded(
    problem: Problem, fields_of: Callable[[Model], dict[str, Any]]
) -> tuple[str, dict[str, np.ndarray]]:
    arrays: dict[str, np.ndarray] = {}

    def set_aside(array: np.ndarray) -> dict[str, str]:
        arrays[name := str(len(arrays))] = array
        return {_ARRAY_KEY: name}

    def encode(value: Any) -> Any:
        if isinstance(value, Polyhedron):
            large = {"vertices": set_aside(value.vertices), "triangles": set_aside(value.triangles)}
            return fields_of(value) | large
        if isinstance(value, Model):
            return fields_of(value)
        if isinstance(value, np.ndarray) and value.ndim > 2:
            return set_aside(value)
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        # An evenly spaced scan is written as in format 1, and so keeps its fingerprint.
        fields = dataclasses.asdict(value)
        return {key: field for key, field in fields.items() if key != "slices" or field}

    return json.dumps(problem, default=encode), arrays


def from_document(text: str, arrays: Mapping[str, np.ndarray]) -> Problem:
    def decode(table: dict[str, Any]) -> Any:
        return arrays[table[_ARRAY_KEY]] if isinstance(table.get(_ARRAY_KEY), str) else table

    return Problem(**json.loads(text, object_hook=decode))


def fingerprint(problem: Problem) -> str:
    """Return a hash that ignores only the problem's title and its remarks on files."""
    text, arrays = _encoded(problem._with(title=""), Model._essence)
    digest = hashlib.sha256(text.encode())
    for array in arrays.values():
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(array.data)
    return digest.hexdigest()
