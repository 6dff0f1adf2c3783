"""The number of source particles that a measured exposure stands for."""

import math
import warnings

import numpy as np

from gpumc._base.arguments import positive_number
from gpumc._base.errors import GpumcWarning, InputError
from gpumc._model.flux_factors import GRAY_PER_KEV_PER_GRAM, quadrature
from gpumc._model.problem import Problem
from gpumc._model.source import Fan, Field, Orbit, Source
from gpumc._model.tube_current import currents_on
from gpumc._physics.air import air_muen
from gpumc._tables.sources import energy_bins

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
    if isinstance(source.direction, Field):
        distance = math.dist(source.direction.target, source._box()[0])
        return kerma_per_steradian(source) / distance**2
    return kerma_per_steradian(source) * _at_isocentre(source.position, source.direction)


def kerma_per_steradian(source: Source) -> float:
    """The air kerma in Gy per photon, 1 cm from the focal spot toward the middle of the field."""
    bins, relative = energy_bins(source), 1.0
    if (beam := source._filtered) is not None:
        middle = np.array([0.5])
        passed = (beam.transmission(0, middle) * beam.transmission(1, middle))[:, 0]
        bins = np.column_stack([beam.bins[:, :2], beam.bins[:, 2] * beam.gains * passed])
        relative = bins[:, 2].sum()
    energies, weights = quadrature(bins)
    per_fluence = GRAY_PER_KEV_PER_GRAM * weights @ (energies * air_muen(energies))
    return float(per_fluence * relative / source._rectangle().solid_angle)


def _at_isocentre(orbit: Orbit, fan: Fan) -> float:
    """The mean of 1 / distance² over the tube's photons, with zero while the beam is elsewhere."""
    if orbit.length == 0:
        return 1 / orbit.radius**2
    along = currents_on(orbit, fan.collimation)[0]
    edges = orbit.length * np.linspace(-0.5, 0.5, len(along) + 1)
    seen = np.arctan(edges.clip(-fan.collimation / 2, fan.collimation / 2) / orbit.radius)
    return float(np.diff(seen) @ along / (along.mean() * orbit.radius * orbit.length))
