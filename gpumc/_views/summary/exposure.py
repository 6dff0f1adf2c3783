"""A summary of the dose from a CT exposure."""

import numpy as np

from gpumc._model.directions import Fan
from gpumc._model.problem import Problem
from gpumc._result.absolute import air_kerma_per_photon
from gpumc._result.tally_result import TallyResult
from gpumc._views.summary.wording import AIR_BELOW, percent
from gpumc.statistics import Estimate

_SAMPLED_VOXELS = 1 << 22


def describe_scale(problem: Problem, particles: float | None) -> str:
    is_ct = len(problem.sources) == 1 and isinstance(problem.sources[0].direction, Fan)
    kerma = air_kerma_per_photon(problem) if is_ct and not problem.groups else None
    where = "of air kerma, free in air at the isocentre"
    if particles is None and problem._rate:
        return f"rates, for {problem._rate:.4g} source particles a second"
    if particles is None:
        return "per source particle" + (f", each giving {kerma:.4g} Gy {where}" if kerma else "")
    total = f"for {particles:.5g} source particles"
    return total + (f", which give {1e3 * kerma * particles:.4g} mGy {where}" if kerma else "")


def describe_voxel_errors(dose: TallyResult) -> str:
    """Describe the statistical errors of a dose by voxel."""
    step = dose.mean.size // _SAMPLED_VOXELS | 1
    density, mean, error = (
        array.reshape(-1)[::step]
        for array in (dose._problem.geometry.density, dose.mean, dose.std_error)
    )
    counted = (density >= AIR_BELOW) & (mean != 0)
    if not counted.any():
        return "no voxel denser than air has a dose"
    median = np.median(Estimate(mean[counted], error[counted]).rel_error)
    unscored = 1 - counted.sum() / np.count_nonzero(density >= AIR_BELOW)
    text = f"median {percent(float(median))}, leaving out air"
    return text + (f"; {percent(unscored)} of voxels have no score" if unscored else "")
