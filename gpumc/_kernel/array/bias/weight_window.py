"""Splitting, weight windows, and flights steered by the importance map."""

import itertools

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import WEIGHT_EDGES, Biasing, Counter, Importance, Scene
from gpumc._kernel.array.bias.importance import LogImportance, log_importance_at
from gpumc._kernel.array.bias.woodcock import FlightLaw, play_roulette
from gpumc._kernel.array.core.particle import Particles, Role, Sink
from gpumc._kernel.array.core.vec3 import FAR, clamp, indices, where

_MOST_COPIES = 64
_MIN_LOG_IMPORTANCE, _MAX_LOG_IMPORTANCE = -3.4657359, 62.0
_LIGHTEST = 1e-30
_LEAST_STRETCH, _MOST_STRETCH = 0.1, 3.0
_UNDERRATED = 0.1
_MAX_LOG_STRETCH = 7.0
_MIN_SPLIT_DEPTH = 0.1


def _ideal_weight(log_importance: Array) -> Array:
    return namespace_of(log_importance).exp(
        -clamp(log_importance, _MIN_LOG_IMPORTANCE, _MAX_LOG_IMPORTANCE)
    )


def _split(above: Array, ideal: Array, particles: Particles, mask: Array, sink: Sink) -> None:
    xp = particles.xp
    size = abs(particles.weight) / particles.window_scale
    mask = mask & (size > above)
    if not len(index := indices(mask)) or sink.is_crowded():
        return
    wanted = xp.maximum(xp.floor((size / ideal).take(index) + 0.5), 2)
    copies = xp.minimum(wanted, _MOST_COPIES)
    particles.window_scale[index] *= wanted / copies
    particles.weight[index] /= copies
    particles.step[index] += 1
    sink.count(Counter.SPLITS, mask)
    sink.spawn(particles.take(index), copies.astype(np.int32) - 1)


def control_weight(
    scene: Scene,
    log_importance: LogImportance | None,
    depth: Array,
    u: Array,
    particles: Particles,
    sink: Sink,
) -> Array:
    """Gives the particles that live on."""
    biasing, half_window = scene.biasing, scene.importance.half_window
    below, survivor = biasing.roulette_below, biasing.roulette_survivor
    above, ideal = biasing.split_above, 0.5 * biasing.split_above
    if log_importance is not None:
        survivor = ideal = _ideal_weight(log_importance.flight)
        below, above = ideal / half_window, ideal * half_window
        particles.window_scale = clamp(abs(particles.weight) / ideal, 1, particles.window_scale)
        lowest = particles.xp.minimum(below, _LIGHTEST)
        below = where(particles.role == int(Role.AIMED), lowest, below)
        if scene.solids.count:
            below = where((particles.along > 0) & (depth < _MIN_SPLIT_DEPTH), lowest, below)
    mask = play_roulette(below, survivor, u, particles, sink)
    _split(above, ideal, particles, mask & (depth > _MIN_SPLIT_DEPTH), sink)
    return mask


def split_before_collision(
    table: Importance, particles: Particles, mask: Array, sink: Sink
) -> None:
    if table.cells is not None:
        ideal = _ideal_weight(log_importance_at(table, particles).collision)
        _split(ideal * table.half_window, ideal, particles, mask, sink)


def steered_shift(biasing: Biasing, log_importance: LogImportance, here: Array) -> Array:
    xp = namespace_of(here)
    flight, collision = (xp.maximum(part, _MIN_LOG_IMPORTANCE) for part in log_importance)
    rate = here * xp.exp(xp.minimum(collision - flight, _MAX_LOG_STRETCH))
    return here - clamp(rate, _LEAST_STRETCH * here, _MOST_STRETCH * here + biasing.forced_rate)


def is_underrated(particles: Particles, log_importance: LogImportance) -> Array:
    is_light = abs(particles.weight) < _UNDERRATED * _ideal_weight(log_importance.flight)
    return (particles.role == int(Role.AIMED)) & is_light


def longest_flight(biasing: Biasing, law: FlightLaw, here: Array) -> Array:
    xp = namespace_of(here)
    least_rate = where(here > 0, biasing.forced_rate, 0.0) + 1 / FAR
    return 1 / xp.maximum(xp.maximum(abs(law.shift), law.nominal - 0.5 * here), least_rate)


def count_weights(weights: Array, sink: Sink) -> None:
    sink.count(Counter.NEGATIVE_COLLISIONS, weights < 0)
    sizes = abs(weights)
    for number, (low, high) in enumerate(itertools.pairwise(WEIGHT_EDGES)):
        sink.count(Counter(Counter.WEIGHT_BIN_0 + number), (sizes >= low) & (sizes < high))
