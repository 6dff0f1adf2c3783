"""The default cut-off of condensed histories, from the sources and from the finest detail."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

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
_SAMPLED_VOXELS = 1 << 18


def default_cutoff(problem: "Problem") -> float:
    """keV, to two digits."""
    limits = [_MOST]
    for source in problem.sources:
        if source.strength and source.energy is not None:
            lower, upper, weights = np.asarray(source.energy.bins).T
            typical = np.average((lower + upper) / 2, weights=weights * (lower + upper))
            limits.append(typical * (_OF_ELECTRONS if source._charge else _OF_PHOTONS))
    if masses := [mass for mass in _details(problem) if mass > 0]:
        energies = np.geomspace(_LEAST_FOR_DETAIL, _MOST, 20)
        ranges = csda_range(Medium({1: 0.112, 8: 0.888}, 1.0), energies)
        limits.append(float(np.interp(_OF_DETAIL * min(masses), ranges, energies)))
    return float(f"{max(min(limits), 1):.2g}")


def typical_density(geometry: Geometry) -> float:
    """The mean density of the voxels by mass, in g/cm³."""
    media = geometry._media
    step = media.labels.size // _SAMPLED_VOXELS | 1
    if media.density_map is None:
        density = media.own_densities[media.labels.reshape(-1)[::step]]
    else:
        density = media.density_map.reshape(-1)[::step].astype(float)
    return float((density**2).sum() / density.sum()) if density.any() else 0.0


def _details(problem: "Problem") -> Iterator[float]:
    """The thickness in g/cm² of the voxels, of each solid, and of the bins that take deposits."""
    geometry = problem.geometry
    density = typical_density(geometry)
    yield density * geometry.voxel_size.min()
    if geometry.solids:
        of_solids = geometry._media.own_densities[list(geometry._media.solid_materials)]
        yield from of_solids * geometry._overlay.thicknesses
        density = density or of_solids.max()
    for over in (tally.over for tally in problem.tallies.values() if tally.score in DEPOSITS):
        if isinstance(over, Mesh):
            yield density * (np.subtract(over.upper, over.lower) / over.shape).min()
        elif isinstance(over, SphericalShells | CylindricalShells):
            yield density * np.diff(over.radii).min()
