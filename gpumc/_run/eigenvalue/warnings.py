"""The warnings that the generations of an eigenvalue run call for."""

from collections.abc import Iterator

from gpumc._model.eigenvalue import K
from gpumc._model.problem import Problem
from gpumc._result.correlation import ChainAnalysis, Estimates
from gpumc._result.fission_matrix import generations_to_settle

_UNSETTLED = "the fission source may not have converged"
_TOO_SHORT = "the run is too short for the correlation between its generations"
_FEW_PARTICLES = "generations are too small for a run of this length"
HEADINGS = _UNSETTLED, _TOO_SHORT, _FEW_PARTICLES

# The noise of the dominance ratio must not bring a warning for the number that gpumc would choose.
_LEAST_OF_NEEDED = 2 / 3
_MOST_OFFSET = 6.0  # standard deviations of one generation's source
_FEWEST_LIFETIMES = 4  # of the slowest mode
_MOST_MISSED = 0.4
_HARMLESS_RATIO = 0.6  # A mode that decays faster holds little of any tally's variance.
_MOST_BIAS = 0.5  # standard errors


def generation_warnings(problem: Problem, estimates: Estimates) -> list[str]:
    messages: dict[str, str] = {}
    for analysis in estimates.analyses:
        for heading, reason in _faults(problem, analysis):
            messages.setdefault(heading, f"{heading}: {reason}")
    # The bias of k is at most generations × σ² / 2k, with the σ of one chain (Gelbard and Prael,
    # Prog. Nucl. Energy 24, 237, 1990).
    k = estimates.record.tallies[K].batches
    particles = min(chain.particles for chain in estimates.record.chains)
    variance = float(k.m2[0]) / (k.batches - 1)
    bias, error = variance / (2 * particles * float(k.mean[0])), (variance / k.histories) ** 0.5
    if bias > _MOST_BIAS * error:
        messages[_FEW_PARTICLES] = (
            f"{_FEW_PARTICLES}: with {particles:,} particles in each, k may be biased by up to "
            f"{bias:.1g}, beside an error of {error:.1g}. Raise eigenvalue.particles"
        )
    return list(messages.values())


def is_long_enough(analysis: ChainAnalysis) -> bool:
    lifetime = 1 / (1 - analysis.chain.dominance_ratio)
    misses_much = analysis.missed > _MOST_MISSED and analysis.ratio_left_in > _HARMLESS_RATIO
    return analysis.chain.active >= int(_FEWEST_LIFETIMES * lifetime) and not misses_much


def _faults(problem: Problem, analysis: ChainAnalysis) -> Iterator[tuple[str, str]]:
    assert problem.eigenvalue is not None
    chain, is_given = analysis.chain, problem.eigenvalue.inactive is not None
    ratio = f"a dominance ratio of {chain.dominance_ratio:.4g}"
    needed = generations_to_settle(chain.dominance_ratio)
    remedy = "Raise eigenvalue.inactive" + ", or leave it out" * is_given
    if chain.next_check and chain.inactive < _LEAST_OF_NEEDED * needed:
        reason = f"{chain.inactive} inactive generations are too few for {ratio}, which takes"
        yield _UNSETTLED, f"{reason} about {needed}. {remedy}"
    elif analysis.start_offset() > _MOST_OFFSET:
        yield _UNSETTLED, f"it still drifted after {chain.inactive} inactive generations. {remedy}"
    if not is_long_enough(analysis):
        yield (
            _TOO_SHORT,
            f"with {chain.active} active ones at {ratio}, the errors of tallies over large parts "
            "of the system may be too small. Run more histories",
        )
