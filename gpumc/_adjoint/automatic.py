"""The importance map for one tally, from the problem alone."""

import dataclasses
from collections.abc import Callable

import numpy as np

from gpumc._adjoint import target
from gpumc._adjoint.bands import Bands, bands_of
from gpumc._adjoint.directions import TURN_EDGES, ordinates, reversed_directions, turning_kernel
from gpumc._adjoint.field import Field
from gpumc._adjoint.forward import Births, forward_source, sample_births, uncollided_flux
from gpumc._adjoint.grading import graded_mesh
from gpumc._adjoint.mesh import Mesh
from gpumc._adjoint.pieces import Pieces
from gpumc._adjoint.setting import Setting
from gpumc._adjoint.solver import PEAK, scalar, solve
from gpumc._adjoint.streaming import trace_streaming
from gpumc._adjoint.transfers import Medium
from gpumc._model.importance_map import ImportanceMap
from gpumc._model.problem import Problem
from gpumc._model.shells import Shells
from gpumc._model.tally import FIELD_SCORES, Faces, Plane, Points, Tally
from gpumc._model.tally import Mesh as MeshBins

_MOST_UNKNOWNS = 16_000  # cells × bands, which sets the cost
_MOST_CELLS = 4000
_MOST_STREAMING_ROUNDS = 3
# Photons in the highest bands have hardly been turned. Knowing that keeps thick cells from letting
# too many through. It would also darken the walls of a duct, so it serves only solid shields.
_ONWARD_BANDS = 3
_STEEPENING = 0.28  # of the flux's logarithm, where cells are 3.5 mean free paths thick or more
# Another round is made if streaming exceeds the importance so far by this factor, in this
# fraction of the cells and bands.
_UNDERRATED, _UNDERRATED_CELLS = 5.0, 0.005
_LEAST_FACTOR = 0.02  # no direction's importance is below this fraction of the mean
_BLUR = 0.15  # the part of each direction's importance that is shared with its neighbours
_BLUR_ANGLES = 0.3, 0.7  # radians


def importance_for(setting: Setting, tally: Tally) -> ImportanceMap:
    setting = setting if setting.target is tally else dataclasses.replace(setting, target=tally)
    problem, scene, physics = setting.problem, setting.scene, setting.physics
    geometry = problem.geometry
    outline = target.outline_of(tally, geometry)
    births = sample_births(scene, geometry, outline.domain)
    mesh, bands = _discretise(setting, tally, outline, births)
    planes = list(map(np.union1d, mesh.edges, target.bin_planes(tally)))
    planes = [along.clip(*outline.domain[:, axis]) for axis, along in enumerate(planes)]
    pieces = Pieces(setting, planes)
    densities = pieces.densities(mesh, len(physics.total))
    medium = bands.medium.mixed(densities)
    if not problem.groups and not len(setting.openings) and mesh.moving.sum() > 1:
        medium = dataclasses.replace(medium, onward_bands=_ONWARD_BANDS)
    adjoint = medium.adjoint()

    response, over = target.band_response(tally, physics, bands), tally.over
    if isinstance(over, Faces):
        detector = target.face_detector(over, geometry, response, mesh)
    elif isinstance(over, Plane):
        detector = target.plane_detector(over, response, mesh)
    elif isinstance(over, Points):
        total = bands.medium.total
        detector = target.point_detector(over, geometry, setting.blocks, response, mesh, total)
    else:
        detector = target.volume_detector(setting, tally, response, mesh, pieces)
    seen = None
    if target.needs_weighting(tally, geometry) and births.energies.size:
        emitted = forward_source(births, mesh, bands)
        scale = _scale_of(emitted, mesh, medium)
        emitted = _scaled(emitted, mesh, medium)
        if len(setting.openings):  # The solve would lose a beam through an opening, or blur it.
            direct = np.minimum(scale * uncollided_flux(setting, mesh, bands), PEAK)
            direct = direct.astype(np.float32)
            seen = direct + solve(mesh, medium, medium.scattered(direct))
        else:
            seen = solve(mesh, medium, emitted)
        if medium.onward_bands:
            seen = _steepened(seen, mesh, medium)
        if isinstance(over, Points):
            seen = emitted + medium.scattered(seen)
    source = target.adjoint_source(detector, target.energy_fractions(tally, bands), mesh, seen)
    if isinstance(over, Points):  # it is the collision before an emission that scores
        source = adjoint.scattered(_scaled(source, mesh, medium))
    if not source.any():  # nothing can score, so nothing is to be preferred
        return ImportanceMap(np.ones((1, 1, 1)), *outline.domain.T)

    source = _scaled(source, mesh, medium)
    by_collision = not (tally._by_track or isinstance(over, Faces | Plane))
    straight_on = (densities @ bands.straight_on)[..., None].astype(np.float32)
    if by_collision and tally.score in FIELD_SCORES and not isinstance(over, Points):
        straight_on += 1 / mesh.size  # a void has tentative collisions too
    total = medium.total[..., None].astype(np.float32) + straight_on

    def map_of(flight: np.ndarray, streamed: np.ndarray | float) -> ImportanceMap:
        collided = adjoint.scattered(flight) + by_collision * source + streamed
        collision = np.divide(
            collided + straight_on * flight, total, out=flight.copy(), where=total > 1e-12
        )
        return _as_map(mesh, bands, flight, collision)

    return _with_streaming(setting, mesh, adjoint, source, map_of)


def _with_streaming(
    setting: Setting,
    mesh: Mesh,
    adjoint: Medium,
    source: np.ndarray,
    map_of: Callable[[np.ndarray, np.ndarray | float], ImportanceMap],
) -> ImportanceMap:
    """Solve, and add the importance of scattering into the apertures that the solve underrates.

    Each round carries the importance through one more aperture, such as the next leg of a duct.
    `map_of` takes χ*, and the part of Σψ* that is due to streaming.
    """

    def solved(source: np.ndarray) -> np.ndarray:
        return reversed_directions(solve(mesh, adjoint, reversed_directions(source)))

    flight = coarse = solved(source)
    importance = map_of(coarse, 0.0)
    if mesh.moving.sum() < 2 or not len(setting.openings):
        return importance
    total, known = setting.total_by_band(importance), scalar(coarse).astype(float)
    for _ in range(_MOST_STREAMING_ROUNDS):
        streaming = trace_streaming(setting.blocks, Field.of(importance), setting.openings, total)
        angular = streaming.angular * float(scalar(flight).max())
        through = angular.sum(axis=-1)
        is_underrated = through > _UNDERRATED * known
        if through[is_underrated].size <= _UNDERRATED_CELLS * through.size:
            break
        known = np.maximum(known, through)
        excess = 1 - scalar(coarse) / np.maximum(through, scalar(coarse))
        angular *= excess[..., None] / ordinates().weights
        streamed = adjoint.scattered(np.minimum(angular, PEAK).astype(np.float32))
        flight = coarse + solved(streamed)
        importance = map_of(flight, streamed)
    return importance


def most_bands(problem: Problem, moving_axes: int) -> int:
    if problem.groups:
        return 48 if moving_axes <= 1 else 12
    return 16 if moving_axes <= 1 else 7


def _discretise(
    setting: Setting, tally: Tally, outline: target.Outline, births: Births
) -> tuple[Mesh, Bands]:
    problem, physics, reflective = setting.problem, setting.physics, setting.blocks.reflective
    pieces = Pieces(setting, list(outline.domain.T))
    endless = np.array([_is_endless(axis, pieces, outline, tally) for axis in range(3)])
    endless &= reflective.all(axis=1)
    bands = bands_of(problem, physics, most_bands(problem, int((~endless).sum())))
    # The bands that penetrate decide: the highest photons, or the more open of the groups.
    totals = bands.medium.total
    typical = np.quantile(totals, 0.25, axis=1) if problem.groups else totals[:, -2]
    starts = births.positions if births.energies.size else outline.domain.T
    most = min(_MOST_UNKNOWNS // len(bands), _MOST_CELLS)
    total = typical[pieces.material] * pieces.density
    mesh = graded_mesh(pieces, total, outline, setting.openings, starts, reflective, endless, most)
    return mesh, bands


def _is_endless(axis: int, pieces: Pieces, outline: target.Outline, tally: Tally) -> bool:
    """Whether neither the medium nor the target changes along an axis."""
    over = tally.over
    if isinstance(over, MeshBins):
        has_bins = over.shape[axis] > 1
    else:
        has_bins = isinstance(over, Shells) or (over == "voxels" and len(pieces.cuts[axis]) > 2)
    return not (
        has_bins
        or len(outline.planes[axis])
        or np.diff(pieces.material, axis=axis).any()
        or np.diff(pieces.density, axis=axis).any()
    )


def _steepened(flux: np.ndarray, mesh: Mesh, medium: Medium) -> np.ndarray:
    """Thick cells still let too much through, the more so the deeper they lie. Bins that are
    weighted by the inverse of this flux get their due."""
    by_cell = scalar(flux).sum(axis=1).astype(float)
    thickness = np.median(medium.total[:, -1] * mesh.widths[mesh.moving].mean(axis=0))
    factors = (by_cell / by_cell.max()) ** np.interp(thickness, [1, 3.5], [0, _STEEPENING])
    return flux * factors.astype(np.float32)[:, None, None]


def _scale_of(source: np.ndarray, mesh: Mesh, medium: Medium) -> float:
    """The factor on the source that makes its flux about PEAK."""
    reach = 1 / (medium.total + 1 / mesh.widths.min(axis=0)[:, None])
    return float(PEAK / (source.max(axis=-1) * reach).max())


def _scaled(source: np.ndarray, mesh: Mesh, medium: Medium) -> np.ndarray:
    scaled = source.astype(float) * _scale_of(source, mesh, medium)
    return np.where(scaled > 1e-20, scaled, 0).astype(np.float32)


def _as_map(mesh: Mesh, bands: Bands, flight: np.ndarray, collision: np.ndarray) -> ImportanceMap:
    """An ordinate may miss what its whole bin sees, so the directions are blurred and floored."""
    values = scalar(flight)[..., None]
    is_near = (TURN_EDGES[1:] > _BLUR_ANGLES[0]) & (TURN_EDGES[1:] < _BLUR_ANGLES[1])
    blur = _BLUR * turning_kernel(is_near / is_near.sum())
    blur += (1 - _BLUR) * np.eye(len(blur), dtype=np.float32)
    shape = *mesh.shape, len(bands)
    sharp = flight / values
    blurred = np.maximum(sharp.reshape(-1, len(blur)) @ blur, _LEAST_FACTOR)
    collided = np.clip(collision / values, 0.1 * _LEAST_FACTOR, 1e3)
    x, y, z = mesh.edges
    return ImportanceMap(
        _rounded(values / values.max().astype(float), 2**-8).reshape(shape),
        x,
        y,
        z,
        bands=bands.edges,
        flight=_rounded(blurred, 2**-5).reshape(*shape, -1),
        collision=_rounded(collided, 2**-5).reshape(*shape, -1),
    )


def _rounded(values: np.ndarray, step: float) -> np.ndarray:
    """Round the logarithm, which hides the last bits of linear algebra and compresses well."""
    return np.exp(np.rint(np.log(values) / step) * step)
