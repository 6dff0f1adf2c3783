"""`estimate_importance`: the importance map of a tally, without a run."""

from gpumc._adjoint.automatic import importance_for
from gpumc._base.errors import InputError
from gpumc._model.base import nearest
from gpumc._model.importance_map import ImportanceMap
from gpumc._model.problem import Problem
from gpumc._prepare.build import setting_of


def estimate_importance(problem: Problem, target: str) -> ImportanceMap:
    """Compute the importance map for a tally, by a discrete-ordinates adjoint calculation.

    This is the map that ``Bias(target=target)`` uses. Made separately, it can be plotted, saved,
    and reused as ``Bias(importance=...)``.

    Parameters
    ----------
    problem : Problem
        The problem. Its own biasing is ignored.
    target : str
        The name of the tally. Any tally but a pulse height can be the target.

    Returns
    -------
    ImportanceMap
        The map, on a coarse mesh of its own.

    Examples
    --------
    >>> shield = gpumc.Material(total=[1.0], scatter=[[0.7]])
    >>> sides = ["y-", "y+", "z-", "z+"]
    >>> slab = gpumc.Geometry((10, 1, 1), (0, 0, 0), (10, 1, 1), shield, reflective=sides)
    >>> leakage = {"exit": gpumc.Tally("current", gpumc.Faces("x+"))}
    >>> problem = gpumc.Problem(slab, gpumc.Source((0.5, 0.5, 0.5)), leakage)
    >>> importance = gpumc.estimate_importance(problem, "exit")
    >>> print(importance.values[-1].max() > 100 * importance.values[0].max())
    True
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {problem!r:.60}")
    if problem.eigenvalue is not None:
        raise InputError("an importance map is for a fixed source, not for an eigenvalue problem")
    if not isinstance(target, str) or target not in problem.tallies:
        raise InputError(f"there is no tally {target!r}; {nearest(str(target), problem.tallies)}")
    return importance_for(setting_of(problem.replace(bias=None)), problem.tallies[target])
