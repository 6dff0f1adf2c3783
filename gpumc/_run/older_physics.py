"""A run that goes on from an earlier release's keeps that run's physics, since a result has one.

Earlier releases had local electrons, and took noisy fat in a scan for lung.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumc._model.document import fingerprint
from gpumc._model.geometry import Geometry
from gpumc._model.physics import Physics
from gpumc._model.problem import Problem
from gpumc._run.request import Request

KEPT_LOCAL = (
    'this run goes on from one whose electrons were "local", and keeps them so. A fresh run would '
    "follow them further, and be more accurate"
)
KEPT_TISSUES = (
    "this run goes on from one that took noisy fat in the scan for lung, and keeps its tissues. A "
    "fresh run would be more accurate"
)


class Kept(NamedTuple):
    """What a run takes over from the one that it continues."""

    local_electrons: bool = False
    geometry: Geometry | None = None

    def applied_to(self, problem: Problem) -> Problem:
        if self.geometry is not None:
            problem = problem._with(geometry=self.geometry)
        if self.local_electrons:
            physics = (problem.physics or Physics()).replace(
                electrons="local", electron_cutoff=None
            )
            problem = problem._with(physics=physics)
        return problem

    def warnings(self) -> list[str]:
        return [KEPT_LOCAL] * self.local_electrons + [KEPT_TISSUES] * (self.geometry is not None)


def kept_by(request: Request) -> Kept:
    problem = request.problem
    if request.extend is None and request.checkpoint is None:
        return Kept()
    is_open = (problem.physics or Physics()).electrons == "auto" and problem.electrons != "local"
    if not (is_open or problem.geometry.scanned):
        return Kept()
    if request.extend is not None:
        earlier = request.extend.problem
    elif (path := Path(request.checkpoint or "")).is_file():
        from gpumc._storage.checkpoint_file import load_checkpoint

        earlier, _ = load_checkpoint(path)
    else:
        return Kept()
    geometry = earlier.geometry if _has_fat_as_lung(earlier.geometry, problem.geometry) else None
    for kept in Kept(False, geometry), Kept(is_open, geometry):
        if kept.warnings() and fingerprint(earlier) == fingerprint(kept.applied_to(problem)):
            return kept
    return Kept()


def _has_fat_as_lung(earlier: Geometry, now: Geometry) -> bool:
    """Whether two geometries are one scan, and differ only in fat that the earlier calls lung."""
    if not (earlier.scanned and now.scanned) or earlier.labels is None or now.labels is None:
        return False
    if "lung" not in earlier.legend or "adipose" not in now.legend:
        return False
    shared = earlier.materials.keys() & now.materials.keys()
    tissues: dict[str, object] = {"labels": None, "legend": (), "materials": {}}
    if earlier._with(**tissues) != now._with(**tissues) or any(
        earlier.materials[name].composition != now.materials[name].composition for name in shared
    ):
        return False
    places = [now.legend.index(name) if name in now.legend else -1 for name in earlier.legend]
    differs = np.array(places, np.int16)[earlier.labels] != now.labels
    was_lung = earlier.labels[differs] == earlier.legend.index("lung")
    is_fat = now.labels[differs] == now.legend.index("adipose")
    return bool(differs.any() and (was_lung & is_fat).all())
