"""Simulates a tube's CT dose index in the standard phantom of PMMA."""

import warnings

import numpy as np

from gpumc._backends.choice import open_backend
from gpumc._base.errors import BackendError, GpumcWarning, InputError
from gpumc._base.types import BackendName
from gpumc._model.ctdi import Ctdi
from gpumc._model.geometry import Geometry
from gpumc._model.material import Material
from gpumc._model.positions import Orbit
from gpumc._model.problem import Problem
from gpumc._model.source import Source
from gpumc._model.tally import Tally
from gpumc._result.absolute import ctdi_in_air
from gpumc._run.api import run

# These are in cm. The phantom is solid, and air kerma is scored where its chambers would lie.
_PHANTOM_LENGTH, _CHAMBER_LENGTH, _CHAMBER_RADIUS, _CHAMBER_DEPTH = 15.0, 10.0, 0.5, 1.0
# A wider beam would overfill the chamber. Its index is that of this beam, scaled free in air.
_WIDEST_BEAM = 4.0
_WEIGHTS = np.array([1, 2]) / 3  # of the centre and the periphery
_HISTORIES: dict[BackendName, int] = {"native": 2_000_000, "numpy": 200_000}
_BATCHES = 100
# This is no run's usual seed, so the calibration's error is independent of the dose's.
_SEED = 0xC7D1_0100


def calibrate(
    source: Source,
    ctdivol: float,
    phantom: int,
    pitch: float | None,
    threads: int | None = None,
    seed: int = _SEED,
) -> Ctdi:
    """The output of the source's tube. It runs on the CPU, where each MPI rank repeats it."""
    radius = phantom / 2
    if source.position.radius <= radius:
        raise InputError(f"the tube's radius must exceed the CTDI phantom's {radius:g} cm")
    fan = source.direction.replace(collimation=min(source.direction.collimation, _WIDEST_BEAM))
    orbit = Orbit((0, 0, 0), source.position.radius)
    tube = Source(orbit, fan, source.energy, bowtie=source.bowtie, heel=source.heel)
    backend = _cpu_backend()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpumcWarning)  # The scan's own run warns of this source.
        result = run(
            _problem(tube, radius),
            _HISTORIES[backend],
            _BATCHES,
            seed,
            backend,
            threads,
            mpi=False,
            progress=False,
        )
    kerma, in_air = result["chambers"], ctdi_in_air(source)
    scale = _CHAMBER_LENGTH / fan.collimation * in_air / ctdi_in_air(tube)
    mean, error = (scale * values.ravel()[[0, 2]] for values in (kerma.mean, kerma.std_error))
    if not mean.all():
        raise InputError("this beam does not reach the centre of the CTDI phantom")
    rel_error = np.linalg.norm(_WEIGHTS * error) / (_WEIGHTS @ mean)
    return Ctdi(ctdivol, phantom, in_air, mean[0], mean[1], float(rel_error), pitch)


def _problem(tube: Source, radius: float) -> Problem:
    """One rotation is symmetric about the axis, so a ring stands for the peripheral chambers."""
    corner = np.array([radius, radius, _PHANTOM_LENGTH / 2])
    ends = {"start": (0, 0, -corner[2]), "end": (0, 0, corner[2])}
    body = {"material": Material(nist="PMMA"), "cylinder": {**ends, "radius": radius}}
    geometry = Geometry((1, 1, 1), -corner, corner, Material(nist="air"), solids=[body])
    ring = radius - _CHAMBER_DEPTH
    chambers = {
        "start": (0, 0, -_CHAMBER_LENGTH / 2),
        "end": (0, 0, _CHAMBER_LENGTH / 2),
        "radii": [0, _CHAMBER_RADIUS, ring - _CHAMBER_RADIUS, ring + _CHAMBER_RADIUS],
    }
    return Problem(geometry, tube, {"chambers": Tally("air_kerma", chambers)})


def _cpu_backend() -> BackendName:
    try:
        open_backend("native", 1)
    except BackendError:
        return "numpy"
    return "native"
