"""Tables over energy: the photon grid with linear interpolation, or groups."""

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Photons, Scene

LOWEST_ENERGY = 1.0  # keV


def energy_node(energy_index: Array) -> Array:
    """The high 16 bits of an energy index: its group, or its node of the photon grid."""
    return energy_index >> 16


def index_of_node(node: Array) -> Array:
    return node << 16


def octave_cell(x: Array, start: float, bits: int) -> Array:
    return (x.view(np.int32) - int(np.float32(start).view(np.int32))) >> (23 - bits)


def lerp(table: Array, index: Array, fraction: Array) -> Array:
    index = index.astype(np.intp)  # else each take does so
    first = table.take(index)
    value = table[1:].take(index)
    value -= first
    value *= fraction
    value += first
    return value


def find_energy_index(photons: Photons, energy: Array) -> Array:
    energy_index = octave_cell(energy, LOWEST_ENERGY, 23) + index_of_node(photons.extra_nodes)
    if len(among_edges := (energy < photons.smooth_from).nonzero()[0]):
        energy_index[among_edges] = _search_energy_index(photons, energy.take(among_edges))
    return energy_index


def _search_energy_index(photons: Photons, energy: Array) -> Array:
    node = photons.first_node.take(octave_cell(energy, LOWEST_ENERGY, 7))
    while (beyond := energy >= (upper := photons.nodes[1:].take(node))).any():
        node += beyond
    lower = photons.nodes.take(node)
    fraction = ((energy - lower) / (upper - lower) * 65536).astype(np.int32)
    return index_of_node(node) | namespace_of(energy).minimum(fraction, 65535)


class EnergyPlace:
    """Where some energies lie on the grid, worked out once for several look-ups."""

    def __init__(self, scene: Scene, energy_index: Array) -> None:
        self._node_count, self._node = scene.node_count, energy_node(energy_index)
        self._fraction = None
        if scene.is_photon:
            self._fraction = (energy_index & 65535).astype(np.float32)
            self._fraction *= 2.0**-16

    def look_up(self, table: Array, row: Array) -> Array:
        index = row * self._node_count + self._node
        return table.take(index) if self._fraction is None else lerp(table, index, self._fraction)


def look_up(scene: Scene, table: Array, row: Array, energy_index: Array) -> Array:
    return EnergyPlace(scene, energy_index).look_up(table, row)
