"""Checks across the parts of a problem."""

import math
from typing import TYPE_CHECKING

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_BINS, MAX_DENSITY, MAX_SCALE
from gpumc._model.axes import axes_of
from gpumc._model.base import FACES, KeyedError, nearest
from gpumc._model.directions import Field
from gpumc._model.geometry import Geometry
from gpumc._model.regions import Regions
from gpumc._model.response import Response
from gpumc._model.source import Source
from gpumc._model.tally import PHOTON_SCORES, REACTIONS, Points, Tally

if TYPE_CHECKING:
    from gpumc._model.problem import Problem

# Each history clears and reads all of its bins. A pulse height needs one bin for each detector,
# whatever its number of channels, and keeps no moments.
MAX_HISTORY_BINS = 20_000
MAX_PULSE_DETECTORS = 1024 * 1024


def check_problem(problem: "Problem") -> None:
    _check_density(problem)
    if problem.sources and not any(source.strength for source in problem.sources):
        raise KeyedError("sources", "all strengths are zero")
    if len(set(is_absolute := [source._is_absolute for source in problem.sources])) > 1:
        raise KeyedError(
            f"sources[{is_absolute.index(False)}]", "needs an activity or a rate, as others have"
        )
    if problem.speeds is not None and not (
        len(problem.speeds) == problem.groups and problem.speeds.all()
    ):
        raise KeyedError("speeds", "must be one positive speed in cm/s for each group")
    for index, source in enumerate(problem.sources):
        _check_source(source, problem, f"sources[{index}]")
    _check_bias(problem)
    bins = history_bins = detectors = 0
    for name, tally in problem.tallies.items():
        key = f"tallies.{name}"
        _check_tally(tally, problem, key)
        if tally.response is not None:
            _check_response(tally.response, problem, f"{key}.response")
        if isinstance(tally.over, Points):
            _check_points(tally.over, problem, f"{key}.over")
        size = math.prod(axis.size for axis in axes_of(tally, problem.geometry))
        bins += size
        if tally.score == "pulse_height":
            detectors += size // (len(np.asarray(tally.energy)) - 1)
        elif tally.statistics == "history":
            history_bins += size
        if bins > MAX_BINS:
            raise KeyedError(
                key, f"{bins:,} bins need {24 * bins:,} bytes; the limit is {MAX_BINS:,} bins"
            )
        if history_bins > MAX_HISTORY_BINS:
            raise KeyedError(
                key,
                f"single-history statistics take {MAX_HISTORY_BINS:,} bins in all, not "
                f"{history_bins:,}; batch statistics have no such limit",
            )
        if detectors > MAX_PULSE_DETECTORS:
            raise KeyedError(
                key,
                f"pulse heights take {MAX_PULSE_DETECTORS:,} detectors in all, not {detectors:,}; "
                "score over a mesh that covers only the detectors",
            )


def _check_density(problem: "Problem") -> None:
    if problem.geometry.density_map is None:
        return
    densest = float(problem.geometry.density_map.max())
    if not problem.groups and densest > MAX_DENSITY:
        raise KeyedError("geometry.density", f"is in g/cm³, not kg/m³; it reaches {densest:g}")
    if densest > MAX_SCALE:
        raise KeyedError("geometry.density", f"is too large: the limit is {MAX_SCALE:g}")


def _check_bias(problem: "Problem") -> None:
    if (bias := problem.bias) is None:
        return
    if bias.target is not None and bias.target not in problem.tallies:
        hint = nearest(bias.target, problem.tallies)
        raise KeyedError("bias.target", f"there is no tally {bias.target!r}; {hint}")
    if bias.sources is not None and len(bias.sources) != len(problem.sources):
        raise KeyedError("bias.sources", f"needs one entry for each of {len(problem.sources)}")
    if bias.importance is not None:
        bias.importance._require_physics(problem.groups)


def _check_source(source: Source, problem: "Problem", key: str) -> None:
    groups = problem.groups
    weights = None if source.energy is None else source.energy.groups
    if groups == 0 and (source.energy is None or weights is not None):
        raise KeyedError(f"{key}.energy", "a photon source needs an energy in keV, or a spectrum")
    left_out = source.energy is None and groups == 1
    if groups and not left_out and (weights is None or len(weights) != groups):
        raise KeyedError(
            f"{key}.energy", f"must be {{ groups = [...] }}, a weight for each of {groups} group(s)"
        )
    for face in faces_passed(problem.geometry, *source._box()):
        if face in problem.geometry.reflective:
            raise KeyedError(f"{key}.position", f"lies behind the reflective face {face}")


def rounding_at_faces(geometry: Geometry) -> np.ndarray:
    """Return how far float32 rounding can move a point off the boundary, in cm by axis."""
    return 2e-7 * abs(np.array(geometry._world)).max(axis=0)


def faces_passed(geometry: Geometry, lower: np.ndarray, upper: np.ndarray) -> list[str]:
    """The faces of the boundary that a box reaches beyond, by more than rounding."""
    world_lower, world_upper = geometry._world
    slack = rounding_at_faces(geometry)
    beyond = np.column_stack([lower < world_lower - slack, upper > world_upper + slack])
    return [face for face, passed in zip(FACES, beyond.ravel(), strict=True) if passed]


def _check_reaction(score: str, problem: "Problem", key: str) -> None:
    if not problem.groups:
        raise KeyedError(key, f"{score} needs multigroup materials")
    media = problem.geometry._media
    for name, material in zip(media.names, media.materials, strict=True):
        if score == "fission" and np.any(material.nu_fission) and material.fission is None:
            raise KeyedError(key, f"needs the key `fission` in {name!r}; or else score nu_fission")


def _check_tally(tally: Tally, problem: "Problem", key: str) -> None:
    if tally.score in REACTIONS:
        _check_reaction(tally.score, problem, f"{key}.score")
    if problem.groups:
        if tally.score in PHOTON_SCORES:
            raise KeyedError(
                f"{key}.score",
                f"{tally.score} needs photon materials; groups score flux, absorption or current",
            )
        if isinstance(tally.energy, np.ndarray):
            raise KeyedError(f"{key}.energy", 'must be "groups" in a multigroup problem')
        if tally.time is not None and problem.speeds is None:
            raise KeyedError(f"{key}.time", "needs the problem's `speeds`, in cm/s by group")
    elif isinstance(tally.energy, str):
        raise KeyedError(f"{key}.energy", "must be edges in keV in a photon problem")
    if tally.over == "solids" and not problem.geometry.solids:
        raise KeyedError(f"{key}.over", "the geometry has no solids")
    if isinstance(tally.over, Regions):
        if tally.over.regions.shape != problem.geometry.shape:
            raise KeyedError(
                f"{key}.over.regions",
                f"has shape {tally.over.regions.shape}, but the grid has {problem.geometry.shape}",
            )
        if tally.score == "pulse_height":
            raise KeyedError(f"{key}.over", 'a pulse height goes over "materials", not regions')


def _check_response(response: Response, problem: "Problem", key: str) -> None:
    if problem.groups:
        if response.energies is not None or len(response.values) != problem.groups:
            raise KeyedError(
                key, f"takes no energies, and a value for each of {problem.groups} group(s)"
            )
        return
    if response.energies is None:
        raise KeyedError(f"{key}.energies", "is required for photons, in keV")
    spectra = [source.energy for source in problem.sources if source.strength and source.energy]
    highest = max(np.asarray(spectrum.bins)[:, 1].max() for spectrum in spectra)
    if highest > response.energies[-1] and not response.outside:
        raise KeyedError(
            f"{key}.energies",
            f"end at {response.energies[-1]:g} keV, but the sources reach {highest:g} keV; extend "
            'them (they are in keV, not MeV), or say outside = "hold" or "zero"',
        )


def _check_points(detectors: Points, problem: "Problem", key: str) -> None:
    geometry, points = problem.geometry, detectors.points
    for axis in "xyz":
        if {f"{axis}-", f"{axis}+"} <= set(geometry.reflective):
            raise KeyedError(
                key,
                f"a point between the reflective faces {axis}- and {axis}+ has endless images; "
                "use a small mesh cell instead",
            )
    sources = [source for source in problem.sources if source.strength]
    boxes = [(points.min(axis=0), points.max(axis=0))] + [source._box() for source in sources]
    if geometry.reflective and any(faces_passed(geometry, *box) for box in boxes):
        raise KeyedError(
            key,
            "with reflective faces, points and sources must lie within the geometry: add a "
            "surround, which may be a void",
        )
    for material in geometry._media.materials:
        if material.groups and abs(material._mean_cosine()).max() == 1:
            raise KeyedError(key, "scattering with a mean cosine of ±1 cannot be aimed at a point")
    for source in (source for source in sources if not source._charge):
        try:
            _check_direct_flux(source, points, geometry)
        except InputError as error:
            raise KeyedError(key, str(error)) from None


def _check_direct_flux(source: Source, points: np.ndarray, geometry: Geometry) -> None:
    """Refuse what next-event estimation would miss of the flux that has not scattered."""
    lower, upper = source._box()
    is_point = (lower == upper).all()
    if is_point and (points == lower).all(axis=1).any():
        raise InputError("the flux at a point source itself is infinite")
    if isinstance(source.direction, Field) and not is_point:
        raise InputError("points cannot see a field from a box; start the field from a point")
    if (direction := source._parallel_to()) is not None and not source._beam_sections().any():
        images, _ = mirror_images(points, geometry)
        if _in_beam(images, lower, upper, direction).any():
            raise InputError(
                "a point lies in a pencil, a sheet, or a parallel beam from an activity map or a "
                "solid, whose direct flux it cannot see; use a beam from a box, a narrow cone, or "
                "a mesh cell"
            )


def _in_beam(
    points: np.ndarray, lower: np.ndarray, upper: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    slack = 1e-9 * (1 + abs(points).max())
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = (points - np.array([upper + slack, lower - slack])[:, None]) / direction
    return np.maximum(ends.min(axis=0).max(axis=1), 0) <= ends.max(axis=0).min(axis=1)


def mirror_images(points: np.ndarray, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and their images in reflective faces, with the point of each image."""
    owners = np.arange(len(points))
    for face in geometry.reflective:
        axis, side = divmod(FACES.index(face), 2)
        images = points.copy()
        images[:, axis] = 2 * geometry._world[side][axis] - points[:, axis]
        points, owners = np.concatenate([points, images]), np.tile(owners, 2)
    return points, owners
