"""A run that goes on from one with local electrons keeps them, if it leaves the choice open.

Every run of an earlier release had local electrons, and one result must have one physics.
"""

from pathlib import Path

from gpumc._model.document import fingerprint
from gpumc._model.physics import Physics
from gpumc._model.problem import Problem
from gpumc._run.request import Request

KEPT_LOCAL = (
    'this run goes on from one whose electrons were "local", and keeps them so. A fresh run would '
    "follow them further, and be more accurate"
)


def with_local_electrons(problem: Problem) -> Problem:
    return problem._with(
        physics=(problem.physics or Physics()).replace(electrons="local", electron_cutoff=None)
    )


def continues_local_run(request: Request) -> bool:
    problem = request.problem
    if request.extend is None and request.checkpoint is None:
        return False
    if (problem.physics or Physics()).electrons != "auto" or problem.electrons == "local":
        return False
    if request.extend is not None:
        earlier = request.extend.problem
    elif (path := Path(request.checkpoint or "")).is_file():
        from gpumc._storage.checkpoint_file import load_checkpoint

        earlier, _ = load_checkpoint(path)
    else:
        return False
    return fingerprint(earlier) == fingerprint(with_local_electrons(problem))
