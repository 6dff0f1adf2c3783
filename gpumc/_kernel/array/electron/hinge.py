"""An electron's counters, and its multiple scattering by random hinges."""

import numpy as np

from gpumc._base.xp import Array
from gpumc._kernel.abi import HINGE_SHAPES, Electrons
from gpumc._kernel.array.core.particle import Event, Particles
from gpumc._kernel.array.core.vec3 import deflect, indices, where
from gpumc._kernel.array.physics.photon_angles import quantile

UNSTARTED, IN_TAIL = -1, -2
_STRONGEST_BITS = int(np.float32(0.125).view(np.int32))


def set_newborn(particles: Particles, charge: int) -> None:
    particles.event, particles.charge, particles.law = int(Event.STEP), charge, UNSTARTED
    particles.to_hinge, particles.rest, particles.depth, particles.loss_factor = 0, 0, 0, 1


def high_half(word: Array) -> Array:
    return ((word >> 16).astype(np.float32) + 0.5) * 2.0**-16


def low_half(word: Array) -> Array:
    return high_half(word << 16)


def turn_at_hinge(
    tables: Electrons, electrons: Particles, u: Array, azimuth: Array, mask: Array
) -> None:
    xp, on = electrons.xp, indices(mask)
    versine = quantile(tables.deflections, electrons.law[on], xp.sqrt(xp.sqrt(u[on])))
    electrons.direction[:, on] = deflect(electrons.direction[:, on], versine, azimuth[on])
    electrons.along *= ~mask


def begin_step(
    tables: Electrons,
    cell: Array,
    rates: Array,
    electrons: Particles,
    place: Array,
    u: Array,
    mask: Array,
) -> None:
    xp, suited = electrons.xp, tables.hinge_laws.take(cell)
    first = (electrons.stream == 0) * np.int32(tables.first_level)
    allowed = where(electrons.law == UNSTARTED, first, electrons.law // HINGE_SHAPES - 1)
    level = xp.maximum(suited // HINGE_SHAPES, allowed)
    strength = (_STRONGEST_BITS - (level << 22)).view(np.float32)
    to_hinge = electrons.rest + place * strength
    spread = xp.sqrt(xp.minimum(3 * rates[3] * rates[1] / to_hinge, 1))
    electrons.law = where(mask, level * HINGE_SHAPES + suited % HINGE_SHAPES, electrons.law)
    electrons.to_hinge = where(mask, to_hinge, electrons.to_hinge)
    electrons.rest = where(mask, (1 - place) * strength, electrons.rest)
    electrons.loss_factor = where(mask, 1 + spread * (2 * u - 1), electrons.loss_factor)
