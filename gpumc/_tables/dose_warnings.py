"""Warnings about activities, and about energies beyond the table of a score."""

import math
from collections.abc import Iterator

import numpy as np

from gpumc._model.base import FACES
from gpumc._model.consistency import rounding_at_faces
from gpumc._model.directions import Cone
from gpumc._model.flux_factors import coefficient_column, flux_factor, quadrature
from gpumc._model.problem import Problem
from gpumc._model.tally import PROTECTION_SCORES, Tally
from gpumc._physics.dose_coefficients import tabulated_range
from gpumc._tables.sources import energy_bins

_NOTABLE_SHARE = 0.01


def dose_warnings(problem: Problem) -> Iterator[str]:
    yield from _collimated_activities(problem)
    yield from _rates_on_reflective_faces(problem)
    for name, tally in problem.tallies.items():
        response = tally.response
        if tally.score in PROTECTION_SCORES:
            yield from _beyond_icrp(problem, name, tally)
        elif response and response.energies is not None and not response.outside:
            lowest = tally.energy[0] if isinstance(tally.energy, np.ndarray) else 0
            if response.energies[0] > max(lowest, 1):
                yield (
                    f"tallies.{name}.response starts at {response.energies[0]:g} keV, and softer "
                    'photons score its first value; say outside = "hold" or "zero" to choose'
                )


def _collimated_activities(problem: Problem) -> Iterator[str]:
    for index, source in enumerate(problem.sources):
        beam = source.direction
        is_whole_sphere = beam == "isotropic" or (isinstance(beam, Cone) and beam.half_angle == 180)
        if source.activity and not is_whole_sphere:
            share = "the beam's share of the sphere"
            if isinstance(beam, Cone) and beam.half_angle:
                share += f", {math.sin(math.radians(beam.half_angle) / 2) ** 2:.4g}"
            yield (
                f"sources[{index}] sends every photon of its activity into its beam; for a "
                f"collimated source, give a rate: activity × photons a decay × {share}"
            )


def _rates_on_reflective_faces(problem: Problem) -> Iterator[str]:
    geometry = problem.geometry
    for index, source in enumerate(problem.sources if problem._rate else ()):
        box, touched = np.array(source._box()), 0
        for face in geometry.reflective:
            axis, side = divmod(FACES.index(face), 2)
            gaps = abs(box[:, axis] - geometry._world[side][axis])
            touched += bool(gaps.max() <= rounding_at_faces(geometry)[axis])
        if touched and source.direction == "isotropic":
            yield (
                f"sources[{index}] lies on a reflective boundary, so with its images it emits "
                f"{2**touched} times its activity or rate; give 1/{2**touched} of the real source's"
            )


def _beyond_icrp(problem: Problem, name: str, tally: Tally) -> Iterator[str]:
    """ICRP's tables are extrapolated. Say so where that matters to the unshielded dose."""
    lowest, highest = tabulated_range(coefficient_column(tally))
    beyond = total = 0.0
    for source in problem.sources:
        energies, weights = quadrature(energy_bins(source))
        doses = source.strength * weights * flux_factor(tally, energies)
        beyond += doses[(energies < lowest) | (energies > highest)].sum()
        total += doses.sum()
    if beyond > _NOTABLE_SHARE * total:
        yield (
            f"tallies.{name}: ICRP tabulates {tally.score} from {lowest:g} to {highest:g} keV, and "
            f"{100 * beyond / total:.0f} % of the unshielded dose is extrapolated beyond that"
        )
