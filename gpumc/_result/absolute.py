"""The number of source particles that a measured exposure stands for."""

import math
import warnings

import numpy as np

from gpumc._base.arguments import positive_number
from gpumc._base.errors import GpumcWarning, InputError
from gpumc._model.ctdi import MILLIGRAY
from gpumc._model.directions import Fan, Field
from gpumc._model.flux_factors import GRAY_PER_KEV_PER_GRAM, quadrature
from gpumc._model.positions import Orbit
from gpumc._model.problem import Problem
from gpumc._model.source import Source
from gpumc._model.tube_current import currents_on
from gpumc._physics.air import air_muen
from gpumc._tables.sources import energy_bins

_SUSPICIOUS_KERMA = 2.0  # Gy; a CT scan gives a few hundredths
_SAME_BEAM = 1e-3  # Two beams are taken as one if their kerma per photon agrees to this fraction.


class CalibratedCount(float):
    """A number of photons that comes from a simulation, and so has an error."""

    rel_error = 0.0


def particles_for(
    problem: Problem, particles: float | None, air_kerma: float | None
) -> float | None:
    """The number of source particles. With neither given, it is that of the problem's CTDIvol, or
    else None, and results stay per particle."""
    if air_kerma is None and particles is None:
        return photons_of_ctdivol(problem)
    if air_kerma is None:
        return positive_number(particles, "the number of particles")
    if particles is not None:
        raise InputError("give a number of particles or an air kerma, not both")
    air_kerma = positive_number(air_kerma, "the air kerma")
    count = air_kerma / air_kerma_per_photon(problem)
    if air_kerma > _SUSPICIOUS_KERMA:
        message = f"air kerma is in Gy; if {air_kerma:g} mGy was meant, write {air_kerma / 1000:g}"
        warnings.warn(message, GpumcWarning, stacklevel=3)
    return count


def photons_of_ctdivol(problem: Problem) -> CalibratedCount | None:
    """CTDIvol × travel / collimation / CTDIw per photon. The pitch cancels."""
    if not any(source.ctdi for source in problem.sources):
        return None
    source, *others = problem.sources
    if others or source.ctdi is None:
        raise InputError("a CTDIvol needs a problem of one source; give a number of particles")
    if not is_calibrated(problem):
        raise InputError(
            "the source's ctdi was simulated for another spectrum, fan, filter or radius; "
            "call ct_exposure again, or give a number of particles"
        )
    widths = dose_length(source) / source.direction.collimation
    count = CalibratedCount(MILLIGRAY * source.ctdi.ctdivol * widths / source.ctdi._weighted)
    count.rel_error = source.ctdi.rel_error
    return count


def is_calibrated(problem: Problem) -> bool:
    """Whether the problem has one source, with a CTDIvol that was simulated for its own beam."""
    source, *others = problem.sources
    if others or source.ctdi is None:
        return False
    return math.isclose(source.ctdi.in_air, ctdi_in_air(source), rel_tol=_SAME_BEAM)


def dose_length(source: Source) -> float:
    """DLP over CTDIvol, in cm: the tube's travel, or the collimation of one axial rotation."""
    return float(source.position.length or source.direction.collimation)


def ctdi_in_air(source: Source) -> float:
    """The air kerma on the axis of one axial rotation, in Gy per photon."""
    return kerma_per_steradian(source) / float(source.position.radius) ** 2


def add_error_of_scale(mean: np.ndarray, error: np.ndarray, particles: float | None) -> None:
    """Add the error of a calibration to `error`, in place and in quadrature."""
    if isinstance(particles, CalibratedCount):
        planes = zip(np.atleast_2d(mean), np.atleast_2d(error), strict=True)
        for means, errors in planes:
            np.hypot(errors, particles.rel_error * means, out=errors)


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
