"""Meshes whose cells are too short for the tracks that are walked through them.

A walk counts cells, in single precision, from where its flight began.
"""

from collections.abc import Iterator

import numpy as np

from gpumc._model.base import KeyedError
from gpumc._model.consistency import faces_passed
from gpumc._model.problem import Problem
from gpumc._model.tally import Mesh

_ROUGH = 1 << 18  # From this many cells on, a cell's length is rounded by up to 3 %.
_UNCOUNTABLE = 1 << 24  # Adding one no longer changes a float.
_REMEDY = 'make the cells longer or the geometry smaller, or use estimator = "collision"'


def check_fine_meshes(problem: Problem) -> Iterator[str]:
    """Refuse a mesh that cannot be walked, and warn of one that rounding makes uneven."""
    for name, tally in problem.tallies.items():
        if not (isinstance(tally.over, Mesh) and tally._by_track):
            continue
        cells = _most_cells_on_a_flight(tally.over, problem)
        reach = f"a flight may start {cells:.2g} of its cells away, and single precision"
        if cells >= _UNCOUNTABLE:
            raise KeyedError(f"tallies.{name}.over", f"{reach} cannot count them: {_REMEDY}")
        if cells >= _ROUGH:
            yield (
                f"tallies.{name}: {reach} then rounds its length in a cell by up to "
                f"{cells * np.finfo(np.float32).eps:.0%}: {_REMEDY}"
            )


def _most_cells_on_a_flight(mesh: Mesh, problem: Problem) -> float:
    corners = np.array([mesh.lower, mesh.upper])
    starts = [*problem.geometry._world]
    if faces_passed(problem.geometry, *corners):  # It scores the way from a source to the geometry.
        starts += [corner for source in problem.sources for corner in source._box()]
    farthest = abs(np.array(starts)[:, None] - corners).max(axis=(0, 1))
    cells = farthest * mesh.shape / (corners[1] - corners[0])
    return float(cells.max(where=np.greater(mesh.shape, 1), initial=0))
