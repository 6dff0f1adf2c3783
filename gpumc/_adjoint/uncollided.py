"""A lower bound on a tally: what the source's particles score before their first collision.

It comes from rays through the real geometry, and owes nothing to the importance map or to the
transport kernels. A biased run that falls below it has missed a path.
"""

import functools

import numpy as np

from gpumc._adjoint.aperture_tables import thickened, with_images
from gpumc._adjoint.setting import Setting
from gpumc._adjoint.source_aiming import Aiming, aim_sources
from gpumc._adjoint.source_sample import Rays
from gpumc._adjoint.target import outline_of
from gpumc._adjoint.tracer import Step, Tracer
from gpumc._model.base import FACES, frame_about
from gpumc._model.geometry import Geometry
from gpumc._model.shells import Shells
from gpumc._model.tally import FIELD_SCORES, PER_MASS, Faces, Mesh, Plane, Points, Tally
from gpumc._tables.physics import Physics
from gpumc._tables.tallies import response_of

_RAY_STEPS = 150_000  # rays × planes, in each round
_RAYS = 1000, 3000
_GOOD_ENOUGH = 0.05  # the relative error at which no further round is traced
_STANDARD_ERRORS = 4.0  # by which the bound lies below the estimate
_TABLE_ROUNDING = 0.98  # the tables of heating and of energy deposited agree only this well


def uncollided_bound(setting: Setting, tally: Tally) -> float:
    """Of the sum of the tally's raw scores, per source particle. It is zero where none is known.

    A point detector needs none, since it scores the uncollided part exactly.
    """
    geometry, blocks = setting.problem.geometry, setting.blocks
    if isinstance(tally.over, Points) or tally.time is not None or not blocks.is_exact:
        return 0.0
    if isinstance(tally.over, Shells) or tally.over == "solids":
        return 0.0
    outline = outline_of(tally, geometry)
    scored_box = _scored_box(tally, geometry)
    planes = list(np.sort(np.concatenate([outline.domain, scored_box]).T))
    tracer = Tracer(blocks, planes, moves=np.not_equal(setting.scene.grid.mobility, 0))
    scored_box[:, ~tracer.moving_axes] = [[-np.inf], [np.inf]]
    candidates = np.concatenate([setting.all_openings, outline.boxes, [blocks.world]])
    candidates = thickened(with_images(candidates, blocks)[0], geometry)
    value_of = functools.partial(_scores, setting.physics, tracer, tally, scored_box)
    count = int(np.clip(_RAY_STEPS / tracer.plane_count, *_RAYS))
    traced = aim_sources(setting.problem, setting.scene, candidates, value_of, count, _is_precise)
    return _TABLE_ROUNDING * max(traced.mean - _STANDARD_ERRORS * traced.std_error, 0.0)


def _is_precise(traced: Aiming) -> bool:
    return traced.std_error < _GOOD_ENOUGH * traced.mean


def _scored_box(tally: Tally, geometry: Geometry) -> np.ndarray:
    if isinstance(over := tally.over, Mesh):
        return np.array([over.lower, over.upper], float)
    if isinstance(over, Faces | Plane) or over in ("all", "materials"):
        return np.array(geometry._world, float)
    return np.array([geometry.lower, geometry.upper], float)


def _scores(
    physics: Physics, tracer: Tracer, tally: Tally, box: np.ndarray, rays: Rays
) -> np.ndarray:
    def at_energies(table: np.ndarray) -> np.ndarray:
        """From [row][node] to [row][ray]."""
        if (nodes := physics.photons.nodes) is None:
            return table[:, rays.node]
        return np.array([np.interp(rays.energy, nodes, row) for row in table])

    by_medium = not isinstance(tally.over, Faces | Plane) and tally.score not in FIELD_SCORES
    response = np.ones((1, len(rays.energy)))
    if tally.score == "energy_current":
        response = rays.energy[None]
    elif by_medium or tally._has_flux_factor:
        scored = Tally("energy") if tally.score in PER_MASS else tally
        response = at_energies(np.array(response_of(scored, physics), ndmin=2))
    scores, columns = np.zeros(len(rays.energy)), np.arange(len(rays.energy))
    for step in tracer.steps(rays.start, rays.direction, at_energies(physics.total), columns):
        factor = response[step.material * by_medium, step.rays] * (step.density if by_medium else 1)
        scores[step.rays] += factor * _expected_on(step, tally, box)
    if isinstance(tally.energy, np.ndarray):
        scores *= (rays.energy > tally.energy[0]) & (rays.energy < tally.energy[-1])
    return scores


def _expected_on(step: Step, tally: Tally, box: np.ndarray) -> np.ndarray:
    """The expected crossings of the tally's surface, or track length in `box`, on each piece."""
    before, depth = step.depth_before[:, 0], step.depth[:, 0]
    if isinstance(over := tally.over, Faces):
        return np.isin(step.exit_face, list(map(FACES.index, over.faces))) * np.exp(-before - depth)
    if isinstance(over, Plane):
        normal, across, up = frame_about(over.normal, over.up)
        start, end = (ends - np.array(over.centre)[:, None] for ends in (step.start, step.end))
        crosses = (normal @ start < 0) & (normal @ end >= 0)
        fraction = np.where(crosses, normal @ start / (normal @ (start - end)), 0)
        place = start + (end - start) * fraction
        crosses &= (abs(across @ place) < over.width / 2) & (abs(up @ place) < over.height / 2)
        return crosses * np.exp(-before - depth * fraction)
    middle = step.middle.T
    inside = ((middle >= box[0]) & (middle <= box[1])).all(axis=1)
    return inside * step.length * step.mean_survival()[:, 0]
