"""Monte Carlo integration in any dimension, and the rules to compare it with."""

from gpumc.integration._integrate import Integral, expectation, integrate, volume
from gpumc.integration._lattice import midpoint_rule
from gpumc.integration._study import Study, convergence_study

__all__ = [
    "Integral",
    "Study",
    "convergence_study",
    "expectation",
    "integrate",
    "midpoint_rule",
    "volume",
]
