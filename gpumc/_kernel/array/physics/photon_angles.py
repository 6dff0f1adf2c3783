"""The angle of Compton and of Rayleigh scattering, by one rejection method."""

from typing import NamedTuple

import numpy as np

from gpumc._base.philox import Words
from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import ANGLE_BINS, FACTOR_NODES, QUANTILES, Photons
from gpumc._kernel.array.core.random import uniform
from gpumc._kernel.array.core.vec3 import where
from gpumc._kernel.array.physics.energy_grid import LOWEST_ENERGY, lerp, octave_cell
from gpumc._physics.elements import ELECTRON_MASS

_LEAST_TRANSFER = 2.0**-12  # keV²


class Scattering(NamedTuple):
    versine: Array
    energy: Array
    density: Array


def klein_nishina(energy: Array, versine: Array) -> tuple[Array, Array]:
    """The unnormalised density, and the fraction of energy kept. `energy` is in units of mc²."""
    loss = 1 + energy * versine
    ratio = 1 / loss
    return ratio * ratio * (ratio + loss - versine * (2 - versine)), ratio


def quantile(table: Array, row: Array, place: Array) -> Array:
    scaled = place * QUANTILES
    node = namespace_of(place).minimum(scaled.astype(np.int32), QUANTILES - 1)
    return lerp(table, row * (QUANTILES + 1) + node, scaled - node.astype(np.float32))


def boosted_versine(boost: Array, u: Array) -> Array:
    return namespace_of(u).minimum((1 - boost) * 2 * u / (1 - boost + boost * 2 * (1 - u)), 2)


def boosted_density(boost: Array, versine: Array) -> Array:
    shift = 1 - boost + boost * versine
    return (1 - boost) * (1 + boost) / (shift * shift)


def process_of(material: Array, rayleigh: Array) -> Array:
    return 2 * material + rayleigh


def _binding_factor(photons: Photons, process: Array, transfer: Array) -> Array:
    transfer = namespace_of(transfer).maximum(transfer, _LEAST_TRANSFER)
    node = process * FACTOR_NODES + octave_cell(transfer, _LEAST_TRANSFER, 4)
    fraction = (transfer.view(np.int32) & 0x7FFFF).astype(np.float32) * 2.0**-19
    return lerp(photons.binding_factors, node, fraction)


def scatter_by(
    photons: Photons, material: Array, rayleigh: Array, energy: Array, versine: Array
) -> Scattering:
    free, ratio = klein_nishina(energy * (1 / ELECTRON_MASS) * ~rayleigh, versine)
    binding = _binding_factor(photons, process_of(material, rayleigh), versine * energy * energy)
    return Scattering(versine, energy * ratio, free * binding)


def try_scattering(
    photons: Photons, material: Array, rayleigh: Array, energy: Array, draw: Words
) -> tuple[Scattering, Array]:
    """One try, and where it is accepted."""
    cell = process_of(material, rayleigh) * photons.envelope_cells
    first = (cell + octave_cell(energy, LOWEST_ENERGY, 3)) * ANGLE_BINS
    column = draw[1] >> 26
    entry = photons.angle_aliases.take(first + column.view(np.int32))
    bins = where(draw[1] << 6 < entry >> 6 << 6, column, entry & 63).view(np.int32)
    versine = lerp(photons.angle_edges, bins, uniform(draw[2]))
    scattering = scatter_by(photons, material, rayleigh, energy, versine)
    bound = photons.angle_bounds.take(first + bins)
    return scattering, uniform(draw[3]) * bound < scattering.density
