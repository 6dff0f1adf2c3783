"""The detector's response to a photon, by its energy and its angle of incidence."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.array.core.vec3 import dot, where
from gpumc._kernel.array.physics.energy_grid import energy_node, find_energy_index, lerp
from gpumc._kernel.view_abi import Sensor, SensorTable, View

_LEAST_DRIFT = 1e-5


class Incidence(NamedTuple):
    secant: Array
    drift: Array


def incidence_at(view: View, place: Array, direction: Array) -> Incidence:
    sensor = view.sensor
    secant = 1 / dot(direction, view.panel.normal)
    lean = (dot(place, sensor.strip_normal) - sensor.upright_at) * sensor.lean_per_cm
    drift = sensor.grid_height * abs(dot(direction, sensor.strip_normal) * secant - lean)
    return Incidence(secant, namespace_of(drift).maximum(drift, _LEAST_DRIFT))


def _grid_transmission(sensor: Sensor, opacities: Array, incidence: Incidence) -> Array:
    xp, strip = namespace_of(incidence.drift), sensor.strip_width
    whole = xp.floor(incidence.drift)
    rest = incidence.drift - whole
    least, most = xp.maximum(rest + strip - 1, 0), xp.minimum(rest, strip)
    strips, interspace = opacities[SensorTable.STRIPS], opacities[SensorTable.INTERSPACE]
    per_period = (strips - interspace) * incidence.secant / incidence.drift
    common = interspace * incidence.secant + per_period * whole * strip
    best, worst = (xp.exp(-(common + per_period * part)) for part in (least, most))
    span = per_period * (most - least)
    between = where(abs(span) < 0.02, 0.5 * (best + worst), (best - worst) / span)
    return abs(1 - rest - strip) * best + abs(rest - strip) * worst + 2 * (most - least) * between


def detection_probability(sensor: Sensor, opacities: Array, incidence: Incidence) -> Array:
    probability: Array = 1.0
    if sensor.has_layer:
        depth = opacities[SensorTable.LAYER] * incidence.secant
        probability = -namespace_of(depth).expm1(-depth)
    if sensor.grid_height:
        probability = probability * _grid_transmission(sensor, opacities, incidence)
    return probability


def look_up_opacities(sensor: Sensor, energy: Array) -> Array:
    """By [SensorTable, photon]."""
    index = find_energy_index(sensor.energy_grid, energy)
    fraction = (index & 65535).astype(np.float32) * 2.0**-16
    rows = (table * sensor.node_count + energy_node(index) for table in range(len(SensorTable)))
    return namespace_of(energy).stack([lerp(sensor.tables, row, fraction) for row in rows])


def gains_of(sensor: Sensor, energy: Array, absorbed: Array) -> Array:
    """The signal of each detected photon, by [channel, photon]."""
    xp = namespace_of(energy)
    if not sensor.is_counting:
        return xp.stack([energy * absorbed, (energy * absorbed) ** 2])
    lowers = sensor.thresholds[: sensor.channel_count]
    bounds = zip(lowers, [*lowers[1:], np.inf], strict=True)
    return xp.stack([(energy >= low) & (energy < high) for low, high in bounds]).astype(np.float32)
