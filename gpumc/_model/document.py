"""A problem as JSON and arrays, with no reference to any file: the form that results carry."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpumc._model.base import Model
from gpumc._model.electron_mode import Treatment, treatment_of
from gpumc._model.physics import Physics
from gpumc._model.problem import Problem
from gpumc._model.solids.forms import Polyhedron

_ARRAY_KEY = "$array"


def to_document(problem: Problem) -> tuple[str, dict[str, np.ndarray]]:
    """JSON with the keys of the problem file, and the arrays that it refers to by name."""
    if problem.physics is None and problem.electrons != "local":
        problem = problem._with(physics=Physics())  # This tells it from an older document.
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

    fields = json.loads(text, object_hook=decode)
    problem = Problem(**fields | {"physics": fields.get("physics") or None})
    if "physics" in fields or problem.electrons == "local":
        return problem
    # Before problems had a table of physics, all electrons were local.
    return problem._with(physics=Physics("local"))


def fingerprint(problem: Problem) -> str:
    """Return a hash that ignores the title, the remarks on files, and how physics was chosen."""
    treatment = treatment_of(problem)
    physics = None if treatment == Treatment() else Physics(*treatment)
    text, arrays = _encoded(problem._with(title="", physics=physics), lambda part: part._essence())
    digest = hashlib.sha256(text.encode())
    for array in arrays.values():
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(array.data)
    return digest.hexdigest()
