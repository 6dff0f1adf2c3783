"""Warnings about a problem that can run, but may not mean what its author thinks."""

from collections.abc import Iterator

import numpy as np

from gpumc._model.consistency import faces_passed
from gpumc._model.problem import Problem
from gpumc._model.tally import Mesh
from gpumc._scene.sources import energy_bins

_SUSPICIOUSLY_SOFT = 7.0  # keV
_SAMPLED_VOXELS = 1 << 18


def cautions(problem: Problem) -> Iterator[str]:
    yield from problem.geometry._media.notes
    yield from _sources_beyond_mirrors(problem)
    yield from _distant_sources(problem)
    if problem.groups:
        return
    highest = max(energy_bins(source)[:, 1].max() for source in problem.sources)
    if highest < _SUSPICIOUSLY_SOFT:
        yield f"no photon has more than {highest:g} keV; if MeV was meant, multiply by 1000"
    yield from _electron_range(problem, highest)


def _sources_beyond_mirrors(problem: Problem) -> Iterator[str]:
    geometry = problem.geometry
    for index, source in enumerate(problem.sources):
        outside = {face[0] for face in faces_passed(geometry, *source._box())}
        # A parallel beam drifts only along the axes that its direction has a part of.
        drift = source.direction if isinstance(source.direction, tuple) else (1, 1, 1)
        if any(outside - {face[0]} and drift["xyz".index(face[0])] for face in geometry.reflective):
            yield (
                f"sources[{index}] lies outside the geometry, where mirrors do not reach: what "
                "passes beside one is lost. For a plane of symmetry, add a surround that holds "
                "the source"
            )


def _distant_sources(problem: Problem) -> Iterator[str]:
    geometry = problem.geometry
    for index, source in enumerate(problem.sources):
        distance = max(abs(corner - geometry.lower).max() for corner in source._box())
        is_along_an_axis = isinstance(source.direction, tuple) and source.direction.count(0) == 2
        blur = distance * float(np.finfo(np.float32).eps)
        if not is_along_an_axis and blur > 0.1 * geometry.voxel_size.min():
            yield (
                f"sources[{index}] is so far away that single precision moves its rays by up to "
                f"{blur:.2g} cm: bring it nearer, or use a parallel beam from a box"
            )


def _electron_range(problem: Problem, energy: float) -> Iterator[str]:
    cells = [
        (np.subtract(over.upper, over.lower) / over.shape).min()
        if isinstance(over := tally.over, Mesh)
        else problem.geometry.voxel_size.min()
        for tally in problem.tallies.values()
        if tally.score in ("energy", "dose", "pulse_height")
    ]
    if not cells:
        return
    media = problem.geometry._media
    step = media.labels.size // _SAMPLED_VOXELS | 1
    if media.density_map is None:
        density = media.own_densities[media.labels.reshape(-1)[::step]]
    else:
        density = media.density_map.reshape(-1)[::step].astype(float)
    if not density.any():
        return
    # The practical range in g/cm² (Katz and Penfold, Rev. Mod. Phys. 24, 28), over the density
    # at which most of the mass lies.
    mev = energy / 1000
    reach = 0.412 * mev ** (1.265 - 0.0954 * np.log(mev)) if mev < 2.5 else 0.530 * mev - 0.106
    reach /= (density**2).sum() / density.sum()
    if reach > min(cells):
        yield (
            f"electrons of {energy:g} keV have a range of about {reach:.2g} cm, more than a voxel "
            f"({min(cells):.2g} cm), but deposit on the spot here: the result is collision kerma "
            "without build-up, and differs from dose near surfaces and interfaces"
        )
