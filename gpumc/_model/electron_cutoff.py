"""The default cut-off of condensed histories, from the sources and from the finest detail."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpumc._model.geometry import Geometry
from gpumc._model.shells import CylindricalShells, SphericalShells
from gpumc._model.tally import DEPOSITS, Mesh
from gpumc._physics.electron.medium import Medium
from gpumc._physics.electron.radiation import csda_range

if TYPE_CHECKING:
    from gpumc._model.problem import Problem

_MOST = 100.0  # keV
_LEAST_FOR_DETAIL = 10.0  # keV; no cell is so fine that it lowers the cut-off further
_OF_PHOTONS, _OF_ELECTRONS = 0.1, 0.05  # the largest share of a source's energy
_OF_DETAIL = 0.1  # the largest share of a cell that the range at the cut-off may span
_DENSEST_GAS = 0.01  # g/cm³
_SAMPLED_VOXELS = 1 << 18


class Cell(NamedTuple):
    """A voxel, a solid or a bin, across its thinnest side."""

    size: float  # cm
    density: float  # g/cm³

    @property
    def mass(self) -> float:
        return self.size * self.density


def default_cutoff(problem: "Problem") -> float:
    """keV, to two digits."""
    limits = [_MOST]
    for source in problem.sources:
        if source.strength and source.energy is not None:
            lower, upper, weights = np.asarray(source.energy.bins).T
            typical = np.average((lower + upper) / 2, weights=weights * (lower + upper))
            limits.append(typical * (_OF_ELECTRONS if source._charge else _OF_PHOTONS))
    geometry = problem.geometry
    voxel = Cell(geometry.voxel_size.min(), _typical_density(geometry))
    cells = [voxel, *_solid_cells(geometry), *deposit_cells(problem)]
    if masses := [cell.mass for cell in cells if cell.density]:
        energies = np.geomspace(_LEAST_FOR_DETAIL, _MOST, 20)
        ranges = csda_range(Medium({1: 0.112, 8: 0.888}, 1.0), energies)
        limits.append(float(np.interp(_OF_DETAIL * min(masses), ranges, energies)))
    return float(f"{max(min(limits), 1):.2g}")


def _typical_density(geometry: Geometry) -> float:
    """The mean density of the voxels by mass, in g/cm³."""
    media = geometry._media
    step = media.labels.size // _SAMPLED_VOXELS | 1
    if media.density_map is None:
        density = media.own_densities[media.labels.reshape(-1)[::step]]
    else:
        density = media.density_map.reshape(-1)[::step].astype(float)
    return float((density**2).sum() / density.sum()) if density.any() else 0.0


def _solid_cells(geometry: Geometry) -> list[Cell]:
    if not geometry.solids:
        return []
    densities = geometry._media.own_densities[list(geometry._media.solid_materials)]
    return list(map(Cell, geometry._overlay.thicknesses, densities))


def deposit_cells(problem: "Problem") -> Iterator[Cell]:
    """The finest bins of each tally of deposits. Solids in a gas give those their density."""
    geometry = problem.geometry
    overs = [tally.over for tally in problem.tallies.values() if tally.score in DEPOSITS]
    if not overs:
        return
    solids, in_voxels = _solid_cells(geometry), _typical_density(geometry)
    density = in_voxels
    if in_voxels < _DENSEST_GAS:
        density = max([in_voxels, *(cell.density for cell in solids)])
    for over in overs:
        if isinstance(over, Mesh):
            yield Cell((np.subtract(over.upper, over.lower) / over.shape).min(), density)
        elif isinstance(over, SphericalShells | CylindricalShells):
            yield Cell(np.diff(over.radii).min(), density)
        elif solids and over in ("solids", "materials", "all"):
            yield from solids
        else:
            yield Cell(geometry.voxel_size.min(), density)
