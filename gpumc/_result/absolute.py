"""The number of source particles that a measured exposure stands for."""

import math
import warnings

import numpy as np

from gpumc._base.arguments import positive_number
from gpumc._base.errors import GpumcWarning, InputError
from gpumc._model.flux_factors import GRAY_PER_KEV_PER_GRAM, quadrature
from gpumc._model.problem import Problem
from gpumc._model.source import Fan, Field, Source
from gpumc._physics.air import air_muen

_SUSPICIOUS_KERMA = 2.0  # Gy; a CT scan gives a few hundredths


def particles_for(
    problem: Problem, particles: float | None, air_kerma: float | None
) -> float | None:
    """The number of source particles, or None if neither is given and results stay per particle."""
    if air_kerma is None:
        return None if particles is None else positive_number(particles, "the number of particles")
    if particles is not None:
        raise InputError("give a number of particles or an air kerma, not both")
    air_kerma = positive_number(air_kerma, "the air kerma")
    count = air_kerma / air_kerma_per_photon(problem)
    if air_kerma > _SUSPICIOUS_KERMA:
        message = f"air kerma is in Gy; if {air_kerma:g} mGy was meant, write {air_kerma / 1000:g}"
        warnings.warn(message, GpumcWarning, stacklevel=3)
    return count


def air_kerma_per_photon(problem: Problem) -> float:
    """The air kerma in Gy, free in air, at the centre of an orbit or the target of a field."""
    source = problem.sources[0]
    from_point = isinstance(source.direction, Field) and np.array_equal(*source._box())
    is_beam = from_point or isinstance(source.direction, Fan)
    if problem.groups or len(problem.sources) > 1 or not is_beam:
        raise InputError(
            "an air kerma needs one photon source: a CT orbit, or a field from a point; "
            "give the number of particles instead"
        )
    assert source.energy is not None
    assert source.energy.bins is not None
    energies, weights = quadrature(source.energy.bins)
    per_fluence = weights @ (energies * air_muen(energies))
    return float(GRAY_PER_KEV_PER_GRAM * per_fluence * _central_fluence(source))


def _central_fluence(source: Source) -> float:
    """The fluence at that point, in 1/cm² per source photon."""
    beam, path = source.direction, source.position
    if isinstance(beam, Field):
        distance = math.dist(beam.target, source._box()[0])
        return 1 / (beam._seen_from(source._box()[0]).solid_angle * distance**2)
    solid_angle = _solid_angle(beam.fan, beam.collimation, path.radius)
    if path.length == 0:
        return 1 / (solid_angle * path.radius**2)
    # Average 1 / (radius² + z²) over the tube's travel, while the centre is in the beam.
    seen = min(beam.collimation, path.length)
    return 2 * math.atan(seen / (2 * path.radius)) / (path.radius * path.length * solid_angle)


def _solid_angle(width: float, height: float, distance: float) -> float:
    across, along = (side / math.hypot(side, 2 * distance) for side in (width, height))
    return 4 * math.asin(across * along)
