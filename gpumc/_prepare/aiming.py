"""Chooses the apertures at which sources and collisions aim, from an importance map."""

from functools import partial

import numpy as np

from gpumc._adjoint.aperture_tables import packed_boxes, thickened, with_images
from gpumc._adjoint.field import Field
from gpumc._adjoint.setting import Setting
from gpumc._adjoint.sight import seen_of_source
from gpumc._adjoint.source_aiming import Aiming, aim_sources
from gpumc._adjoint.source_sample import Rays
from gpumc._adjoint.source_survey import preferences
from gpumc._adjoint.streaming import apertures_for, trace_streaming, traced_importance
from gpumc._adjoint.tracer import Tracer
from gpumc._kernel.abi import Apertures, Scene
from gpumc._model.bias import SourceBias
from gpumc._model.directions import Field as Rectangle
from gpumc._model.importance_map import ImportanceMap
from gpumc._model.positions import Orbit
from gpumc._model.source import Source
from gpumc._tables.source_bias import position_cells

_SOURCE_STEPS = 400_000  # rays × planes, in each round
_SOURCE_RAYS = 2000, 8000
# Aiming is needed from this variance of a source particle's relative importance. In groups, the
# map steers the directions of emission, which serves for more.
_LEAST_VARIANCE, _LEAST_VARIANCE_IN_GROUPS = 30.0, 300.0
_LEAST_GAIN = 3.0  # in that variance, for aiming to pay for its copies

_MOST_UNKNOWNS = 1 << 16  # cells × bands; a larger map gets no aiming at collisions
_MOST_BOXES = 32  # each costs every collision two tests of a ray
_TOLERATED_VARIANCE = 30.0  # of an emission's relative importance, at which every emission aims
_LEAST_PEAK_RATE = 0.1  # an aperture that no cell aims at this often is dropped
_LEAST_RATE = 0.02  # of all apertures together, in any cell, since the lines can miss a cell

_SOURCE_CELLS = 40  # along each side of a source, of which the points see some
_LARGEST_SEEN = 0.05  # of a source; its own sampling serves for a larger part


def is_a_slab(setting: Setting, field: Field) -> bool:
    return Tracer(setting.blocks, field.edges).moving_axes.sum() < 2


def survey_source_rays(
    setting: Setting, scene: Scene, importance: ImportanceMap, field: Field, log_scale: float
) -> Aiming:
    """The rays' values are their traced importance, over exp(log_scale)."""
    problem, blocks = setting.problem, setting.blocks
    geometry, tracer = problem.geometry, Tracer(blocks, field.edges)

    def value_of(rays: Rays) -> np.ndarray:
        bands = importance._band_of(rays.energy)
        logs = traced_importance(
            tracer, field, rays.start, rays.direction, setting.physics.total, rays.node, bands
        )
        return np.exp(np.minimum(logs[:, 0] - log_scale, 300))

    bodies = np.unique([[geometry.lower, geometry.upper], blocks.world], axis=0)
    candidates = np.concatenate(
        [setting.all_openings, apertures_for(field, setting.openings), bodies]
    )
    candidates = thickened(with_images(candidates, blocks)[0], geometry)
    count = int(np.clip(_SOURCE_STEPS / tracer.plane_count, *_SOURCE_RAYS))
    return aim_sources(
        problem, scene, candidates, value_of, count, partial(_needs_no_aiming, setting)
    )


def _needs_no_aiming(setting: Setting, traced: Aiming) -> bool:
    """Openings are always aimed at, since a coarse map may overrate what the wall lets through."""
    least = _LEAST_VARIANCE_IN_GROUPS if setting.problem.groups else _LEAST_VARIANCE
    return traced.unaimed_variance < least and not len(setting.openings)


def apertures_at_sources(setting: Setting, aiming: Aiming) -> Apertures:
    pays = aiming.unaimed_variance > _LEAST_GAIN * aiming.aimed_variance or len(setting.openings)
    if _needs_no_aiming(setting, aiming) or not (pays and aiming.mean):
        return Apertures()
    boxes = packed_boxes(aiming.boxes, setting.problem.geometry)
    return Apertures(boxes=boxes, rates=_at_most_one(aiming.rates), count=len(boxes))


def apertures_at_collisions(setting: Setting, importance: ImportanceMap, field: Field) -> Apertures:
    """A cell aims at an aperture as often as the variance of its emissions through it calls for."""
    geometry, shape = setting.problem.geometry, field.logs.shape
    boxes = setting.beyond_steering(apertures_for(field, setting.openings))
    if not len(boxes) or field.logs.size > _MOST_UNKNOWNS:
        return Apertures()
    streaming = trace_streaming(setting.blocks, field, boxes, setting.total_by_band(importance))
    whole = np.exp(field.logs.reshape(-1, shape[3])) + streaming.scalar.sum(axis=0)
    variance = streaming.square / whole / whole
    rates = np.minimum(np.sqrt(streaming.scalar / whole), variance / _TOLERATED_VARIANCE)
    rates = rates.max(axis=-1).reshape(-1, *shape[:3])
    peaks = rates.max(axis=(1, 2, 3))
    needed = np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks > _LEAST_PEAK_RATE)]
    if not len(needed):
        return Apertures()
    boxes, originals = with_images(boxes[needed], setting.blocks)
    boxes, originals = thickened(boxes[:_MOST_BOXES], geometry), originals[:_MOST_BOXES]
    rates = _widened(rates[needed], (1, 3, 3, 3))[originals]
    rates = np.maximum(rates.reshape(len(boxes), -1).T, _LEAST_RATE / len(boxes))
    return Apertures(
        boxes=packed_boxes(boxes, geometry), rates=_at_most_one(rates), count=len(boxes)
    )


def with_seen_positions(setting: Setting, source: Source, bias: SourceBias) -> SourceBias:
    """Half of a source's births go to the part of it that the target's points see through openings.

    A birth scores at a point before it has a direction, so aiming cannot help there.
    """
    points, box = setting.target_points, np.array(source._box())
    has_cells = not isinstance(source.position, Orbit) and (box[1] > box[0]).any()
    is_free = source._parallel_to() is None and not isinstance(source.direction, Rectangle)
    if points is None or not (has_cells and is_free):
        return bias
    activity = source._activity()
    shape = tuple(np.where(box[1] > box[0], _SOURCE_CELLS, 1).tolist())
    births = np.ones(shape)
    if activity is not None:
        shape = tuple(np.minimum(shape, activity.shape).tolist())
        cells = position_cells(activity.shape, shape).ravel()
        births = np.bincount(cells, activity.ravel(), np.prod(shape)).reshape(shape)
    total = setting.physics.typical_total
    seen = seen_of_source(setting.blocks, total, points, setting.openings, box, shape)
    seen = _widened(seen, 3)  # The rays can miss a cell at the rim of a view.
    scores = (births * seen).sum()
    if not scores**2 < _LARGEST_SEEN * births.sum() * (births * seen**2).sum():
        return bias
    coarse = np.ones((1, 1, 1)) if bias.position is None else bias.position
    coarse = coarse.ravel()[position_cells(shape, coarse.shape)]
    return bias.replace(position=coarse + preferences(seen, births))


def _widened(values: np.ndarray, size: int | tuple[int, ...]) -> np.ndarray:
    from scipy.ndimage import maximum_filter

    return maximum_filter(values, size, mode="nearest")


def _at_most_one(rates: np.ndarray) -> np.ndarray:
    """In their sum over the last axis, with room for the rounding of float32."""
    return rates / np.maximum(rates.sum(axis=-1, keepdims=True) * (1 + 1e-5), 1)
