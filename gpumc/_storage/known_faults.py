"""Warnings for stored tallies that the release which wrote them may have scored wrongly."""

from gpumc._model.problem import Problem
from gpumc._model.tally import Mesh
from gpumc._result.provenance import Provenance
from gpumc._tables.bricks import bricks_of


def fault_warnings(file_format: int, problem: Problem, provenance: Provenance) -> list[str]:
    """The kernels of version 0.1.0 mixed up groups and voxels in bricks, from format 2 on."""
    geometry = problem.geometry
    is_suspect = file_format >= 2 and provenance.version == "0.1.0"
    if not (is_suspect and provenance.backend != "numpy" and problem.groups > 1):
        return []
    voxels = "voxels", Mesh(geometry.shape, geometry.lower, geometry.upper)
    return [
        f"tally {name!r} may be wrong: gpumc 0.1.0 could put track lengths by group into the wrong "
        "bins of a grid of more than 32,768 voxels. Run the problem afresh"
        for name, tally in problem.tallies.items()
        if tally.energy is not None
        and tally._by_track
        and tally.over in voxels
        and bricks_of(geometry.shape)
    ]
