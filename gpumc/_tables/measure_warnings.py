"""Warnings about volumes and masses that rays could not measure closely."""

from collections.abc import Iterator

import numpy as np

from gpumc._model.measures import mesh_owners
from gpumc._model.problem import Problem
from gpumc._model.tally import FIELD_SCORES, PER_MASS, Mesh
from gpumc._solids.cover import rows_for

_NOTABLE_ERROR = 2e-3
_ENOUGH_ROWS = 16


def measure_warnings(problem: Problem) -> Iterator[str]:
    overlay = problem.geometry._overlay
    for name, tally in problem.tallies.items():
        over = tally.over
        if over in ("solids", "materials") and tally.score in (*PER_MASS, *FIELD_SCORES):
            volumes, errors = overlay.volumes
            doubts = np.divide(errors, volumes, out=np.zeros_like(errors), where=volumes > 0)
            if doubts.max() > _NOTABLE_ERROR:
                yield (
                    f"tallies.{name}: the volume of {overlay.names[doubts.argmax()]!r} is known "
                    f"only to {100 * doubts.max():.2g} %, which its error bar does not include"
                )
        elif tally.score in PER_MASS and (over == "voxels" or isinstance(over, Mesh)):
            is_mesh = isinstance(over, Mesh)
            owners = mesh_owners(over, problem.geometry) if is_mesh else overlay.voxel_owners
            if rows_for(cut := len(owners.cut[0])) < _ENOUGH_ROWS:
                yield (
                    f"tallies.{name}: solids cut {cut:,} cells. Where the surface is curved or "
                    "slanted, the mass and so the dose of each is good only to a few per cent, "
                    'which its error bar does not include; over = "solids" has no such error'
                )
