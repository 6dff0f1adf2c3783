"""The lower bounds that the tallies of a biased run are held against."""

import dataclasses

from gpumc._model.problem import Problem
from gpumc._prepare.build import setting_of
from gpumc._tables.departures import is_biased


@dataclasses.dataclass
class _Bounds:
    by_tally: dict[str, float] = dataclasses.field(default_factory=dict)


def lower_bound(problem: Problem, name: str) -> float:
    """Of the sum of a tally's raw scores, per source particle. It is worked out once.

    An analog run needs none: its particles all weigh the same, so a path that matters to a tally
    is no rarer than those that have scored.
    """
    if not is_biased(problem) or problem.tallies[name].smooth:  # Moments add up to no energy.
        return 0.0
    known = problem._derived(_Bounds, _Bounds).by_tally
    if name not in known:
        from gpumc._adjoint.uncollided import uncollided_bound

        setting = setting_of(problem.replace(bias=None))
        known[name] = uncollided_bound(setting, problem.tallies[name])
    return known[name]
