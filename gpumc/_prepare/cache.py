"""The tables of a geometry and its materials, which outlive a change of source or tally.

Each table is kept under a key that holds all that it depends on, other than the geometry, which
is immutable. So a run gives the same numbers whether its tables were built for it or found here.
"""

import dataclasses
import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import numpy as np

from gpumc._base.xp import Array
from gpumc._model.electron_mode import Treatment, highest_energy, treatment_of
from gpumc._model.geometry import Geometry
from gpumc._model.problem import Problem
from gpumc._tables.group_tables import group_physics
from gpumc._tables.majorants import Majorants, build_majorants
from gpumc._tables.photon_tables import photon_physics, typical_spectrum
from gpumc._tables.physics import Physics
from gpumc._tables.solids import build_solids
from gpumc._tables.sources import energy_bins
from gpumc._tables.voxels import pack_voxels, unit_densities

Table = TypeVar("Table")

# This many sets of each table are kept, so that a sweep over energies does not fill the memory.
KEPT = 4


class TableCache:
    """The packed voxels, cross sections and majorants of one geometry."""

    def __init__(self, geometry: Geometry) -> None:
        # The geometry owns its cache. A reference back to it would delay the freeing of both.
        self._media, self._voxel_size = geometry._media, geometry.voxel_size
        self._trilinear = geometry.interpolation == "trilinear"
        self._physics: _Recent[Physics] = _Recent()
        self._majorants: _Recent[Majorants] = _Recent()
        self.voxels = _read_only(pack_voxels(self._media, self._trilinear))
        self.solids = build_solids(geometry, self.voxels)
        self.gpu_voxels: dict[int, Array] = {}  # by GPU; the cuda backend uploads them

    @classmethod
    def of(cls, geometry: Geometry) -> "TableCache":
        return geometry._derived(cls, lambda: cls(geometry))

    def physics(self, problem: Problem) -> Physics:
        """The cross sections. For photons they depend on the physics, top energy and responses."""
        materials, key = self._media.materials, _physics_key(problem)
        if problem.groups:
            return self._physics.get(key, lambda: group_physics(materials, problem.speeds))
        bins = _source_bins(problem)
        densities = unit_densities(self._media, self._trilinear)
        physics = self._physics.get(
            key, lambda: photon_physics(materials, densities, *_photon_key(problem))
        )
        spectrum = typical_spectrum(physics.photons.nodes, bins)
        return dataclasses.replace(physics, typical_spectrum=spectrum)

    def majorants(self, problem: Problem, *, local: bool, crossing_cost: float) -> Majorants:
        """The regions are tuned to the sources' spectrum, but not to their place or direction."""
        physics = self.physics(problem)
        key = _physics_key(problem), physics.typical_total.tobytes(), local, crossing_cost
        return self._majorants.get(
            key,
            lambda: build_majorants(
                self.voxels,
                self._voxel_size,
                physics,
                trilinear=self._trilinear,
                local=local,
                crossing_cost=crossing_cost,
            ),
        )


class _Recent(Generic[Table]):
    """The KEPT tables that were used last. Runs in several threads may share it."""

    def __init__(self) -> None:
        self._tables: dict[Hashable, Table] = {}  # the least recently used comes first
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], Table]) -> Table:
        with self._lock:
            table = self._tables.pop(key) if key in self._tables else _read_only(build())
            self._tables[key] = table
            if len(self._tables) > KEPT:
                del self._tables[next(iter(self._tables))]
            return table


def _physics_key(problem: Problem) -> Hashable:
    if problem.groups:
        return None if problem.speeds is None else problem.speeds.tobytes()
    return _photon_key(problem)


def _photon_key(problem: Problem) -> tuple[float, tuple[float, ...], Treatment]:
    return highest_energy(problem), _corners(problem), treatment_of(problem)


def _corners(problem: Problem) -> tuple[float, ...]:
    """The energies at which the tallies' own responses bend or jump."""
    responses = [tally.response for tally in problem.tallies.values() if tally.response]
    return tuple(sorted({float(energy) for each in responses for energy in each._corners()}))


def _source_bins(problem: Problem) -> np.ndarray:
    """The energy bins of all sources: lower edge, upper edge, and weight by source strength."""
    by_source = []
    for source in problem.sources:
        bins = energy_bins(source)
        by_source.append(bins * [1, 1, source.strength / bins[:, 2].sum()])
    return np.concatenate(by_source)


def _read_only(tables: Any) -> Any:
    """Lock the arrays of a dataclass, since a write to one would reach every later problem."""
    for value in vars(tables).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        elif dataclasses.is_dataclass(value):
            _read_only(value)
    return tables
