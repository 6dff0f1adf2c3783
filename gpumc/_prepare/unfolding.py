"""Runs a small symmetric problem as its whole, so that no flight stops at a plane of symmetry.

A reflective face whose opposite is open stands for the geometry's mirror image. With that image in
its place, particles fly straight on, and each voxel's score is the sum over its images.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from gpumc._model.base import FACES
from gpumc._model.geometry import Geometry
from gpumc._model.problem import Problem
from gpumc._model.regions import Regions
from gpumc._model.shapes import Box
from gpumc._model.source import Source
from gpumc._model.tally import Tally
from gpumc._prepare.build import Tables, tables_of
from gpumc._tables.bricks import FEWEST_VOXELS

# The most voxels, and bins of a tally, once unfolded. More would leave the cache, and the particles
# of a large grid seldom meet its faces.
_MOST_CELLS = FEWEST_VOXELS


@dataclasses.dataclass(frozen=True)
class _Chosen:
    tables: Tables


def tables_to_run(problem: Problem) -> Tables:
    """Tables whose tallies are the problem's, but whose grid may be its unfolded one."""
    return problem._derived(_Chosen, lambda: _Chosen(_choose(problem))).tables


def _choose(problem: Problem) -> Tables:
    tables, faces = tables_of(problem), _planes_of_symmetry(problem.geometry)
    if not faces or not _may_unfold(problem, tables, images=2 ** len(faces)):
        return tables
    shape, views = problem.geometry.shape, tables.layout.views
    tallies = {name: _unfolded_tally(tally, faces) for name, tally in problem.tallies.items()}
    geometry = _unfolded_geometry(problem.geometry, faces)
    whole = tables_of(problem._with(geometry=geometry, tallies=tallies))
    folded = dict(whole.layout.views)
    for name in (name for name, tally in tallies.items() if tally.over == "voxels"):
        bins = np.arange(views[name].size, dtype=np.uint16).reshape(*shape, -1)
        originals = _with_images(bins, faces).reshape(-1)
        folded[name] = dataclasses.replace(folded[name], size=bins.size, regions=originals)
    return dataclasses.replace(
        whole,
        layout=dataclasses.replace(whole.layout, views=folded),
        warnings=tables.warnings,
        setup_seconds=tables.setup_seconds + whole.setup_seconds,
    )


def _planes_of_symmetry(geometry: Geometry) -> list[str]:
    opposite = {face: FACES[index ^ 1] for index, face in enumerate(FACES)}
    return [face for face in geometry.reflective if opposite[face] not in geometry.reflective]


def _may_unfold(problem: Problem, tables: Tables, images: int) -> bool:
    """Whether nothing but the voxels' contents has a place that would need an image."""
    geometry = problem.geometry
    cells = max(math.prod(geometry.shape), *(view.size for view in tables.layout.views.values()))
    return (
        cells * images <= _MOST_CELLS
        and not (problem.bias or problem.eigenvalue or geometry.solids or geometry.surround)
        and all(_lies_within(source, geometry) for source in problem.sources)
        and all(map(_can_fold, problem.tallies.values()))
    )


def _lies_within(source: Source, geometry: Geometry) -> bool:
    if not isinstance(source.position, tuple | Box):
        return False
    lower, upper = source._box()
    return bool((lower >= geometry.lower).all() and (upper <= geometry.upper).all())


def _can_fold(tally: Tally) -> bool:
    if tally.over == "voxels":  # A history's own sums are not kept through the fold.
        return tally.statistics == "batch" and tally.score != "pulse_height" and not tally.smooth
    return isinstance(tally.over, str | Regions)


def _unfolded_tally(tally: Tally, faces: Sequence[str]) -> Tally:
    if not isinstance(tally.over, Regions):
        return tally
    return tally._with(over=tally.over._with(regions=_with_images(tally.over.regions, faces)))


def _unfolded_geometry(geometry: Geometry, faces: Sequence[str]) -> Geometry:
    media, lower, upper = geometry._media, np.array(geometry.lower), np.array(geometry.upper)
    for face in faces:
        axis = FACES.index(face) // 2
        length = geometry.upper[axis] - geometry.lower[axis]
        lower[axis] -= length * face.endswith("-")
        upper[axis] += length * face.endswith("+")
    return Geometry(
        lower=lower,
        upper=upper,
        labels=_with_images(media.labels, faces),
        legend=media.materials,
        density=None if media.density_map is None else _with_images(media.density_map, faces),
        interpolation=geometry.interpolation,
        reflective=[face for face in geometry.reflective if face not in faces],
    )


def _with_images(by_voxel: np.ndarray, faces: Sequence[str]) -> np.ndarray:
    for face in faces:
        axis = FACES.index(face) // 2
        halves = [np.flip(by_voxel, axis), by_voxel]
        by_voxel = np.concatenate(halves if face.endswith("-") else halves[::-1], axis)
    return by_voxel
