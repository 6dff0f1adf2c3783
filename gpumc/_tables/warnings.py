"""Warnings about a problem that can run, but may not mean what its author thinks."""

from collections.abc import Iterator

import numpy as np

from gpumc._model.base import FACES, frame_about
from gpumc._model.consistency import faces_passed
from gpumc._model.electron_cutoff import default_cutoff, deposit_cells
from gpumc._model.electron_limits import against_transport, pulse_heights
from gpumc._model.electron_mode import moves_electrons, radiates, treatment_of
from gpumc._model.geometry import Geometry
from gpumc._model.problem import Problem
from gpumc._model.shells import Shells, SphericalShells
from gpumc._model.tally import FIELD_SCORES, Mesh, Plane
from gpumc._tables.dose_warnings import dose_warnings
from gpumc._tables.fine_meshes import check_fine_meshes
from gpumc._tables.measure_warnings import measure_warnings
from gpumc._tables.sources import energy_bins
from gpumc._tables.surroundings import Surroundings

_SUSPICIOUSLY_SOFT = 7.0  # keV
_HIGH_CUTOFF = 5  # times the default
_ROUNDING = float(np.finfo(np.float32).eps)
_COARSEST_BLUR = 0.01  # mean free paths


def problem_warnings(problem: Problem, surroundings: Surroundings) -> Iterator[str]:
    on_files = (note.text for note in problem._file_notes if note.warning)
    yield from dict.fromkeys([*problem.geometry._media.notes, *on_files])
    if problem.geometry.solids:
        yield from problem.geometry._overlay.warnings()
        yield from measure_warnings(problem)
    yield from _sources_beyond_reflective_faces(problem)
    yield from _tallies_beyond_reflective_faces(problem)
    yield from _distant_sources(problem)
    yield from _opaque_worlds(problem, surroundings)
    yield from check_fine_meshes(problem)
    yield from dose_warnings(problem)
    if problem.groups:
        return
    highest = max(energy_bins(source)[:, 1].max() for source in problem.sources)
    if highest < _SUSPICIOUSLY_SOFT:
        kind = problem.sources[0].particle
        yield f"no {kind} has more than {highest:g} keV; if MeV was meant, multiply by 1000"
    if moves_electrons(problem):
        yield from _high_cutoff(problem)
    else:
        yield from _electron_range(problem, highest)
        yield from _pulses_without_electrons(problem)


def _sources_beyond_reflective_faces(problem: Problem) -> Iterator[str]:
    geometry = problem.geometry
    for index, source in enumerate(problem.sources):
        outside = {face[0] for face in faces_passed(geometry, *source._box())}
        # A parallel beam moves only along the axes on which its direction has a component.
        drift = source.direction if isinstance(source.direction, tuple) else (1, 1, 1)
        if any(outside - {face[0]} and drift["xyz".index(face[0])] for face in geometry.reflective):
            yield (
                f"sources[{index}] lies outside the geometry, where nothing is reflected: what "
                "passes beside a reflective face is lost. For a plane of symmetry, add a surround "
                "that holds the source"
            )


def _tallies_beyond_reflective_faces(problem: Problem) -> Iterator[str]:
    geometry = problem.geometry
    reflective = set(geometry.reflective)
    for name, tally in problem.tallies.items():
        if isinstance(over := tally.over, Plane):
            _, across, up = frame_about(over.normal, over.up)
            reach = (abs(across) * over.width + abs(up) * over.height) / 2
            box = over.centre - reach, over.centre + reach
        elif isinstance(over, Mesh) and tally.score in FIELD_SCORES:
            box = np.array(over.lower), np.array(over.upper)
        elif isinstance(over, Shells) and tally.score in FIELD_SCORES:
            if _is_centred_on_reflective_faces(over, geometry):
                continue
            box = tuple(over._bounds())
        else:
            continue
        outside = {face[0] for face in set(faces_passed(geometry, *box)) - reflective}
        if any(outside - {face[0]} for face in reflective):
            yield (
                f"tallies.{name} reaches outside the geometry, where nothing is reflected: it "
                "misses what a reflective face would have sent there. For a plane of symmetry, add "
                "a surround that holds the tally; it may be a void"
            )


def _is_centred_on_reflective_faces(shells: Shells, geometry: Geometry) -> bool:
    """An escaped particle then meets the same radii as its image would."""
    centres = [shells.centre] if isinstance(shells, SphericalShells) else [shells.start, shells.end]
    faces = (divmod(FACES.index(face), 2) for face in geometry.reflective)
    return all(
        np.array(centres)[:, axis].tolist() == [geometry._world[side][axis]] * len(centres)
        for axis, side in faces
    )


def _opaque_worlds(problem: Problem, surroundings: Surroundings) -> Iterator[str]:
    geometry = problem.geometry
    for index, source in enumerate(problem.sources):
        place = np.clip(np.mean(source._box(), axis=0), *geometry._world)
        media = list(surroundings.media_near(place))
        nearest = min(distance for _, distance in media)
        total = max(total for total, distance in media if distance == nearest)
        blur = abs(place - geometry.lower).max() * _ROUNDING * total
        if blur > _COARSEST_BLUR:
            yield (
                f"at sources[{index}], single precision rounds positions by {blur:.2g} mean free "
                "paths: make the geometry smaller, and use reflective faces for an endless medium"
            )


def _distant_sources(problem: Problem) -> Iterator[str]:
    geometry = problem.geometry
    for index, source in enumerate(problem.sources):
        distance = max(abs(corner - geometry.lower).max() for corner in source._box())
        is_along_an_axis = isinstance(source.direction, tuple) and source.direction.count(0) == 2
        blur = distance * _ROUNDING
        if not is_along_an_axis and blur > 0.1 * geometry.voxel_size.min():
            yield (
                f"sources[{index}] is so far away that single precision moves its rays by up to "
                f"{blur:.2g} cm: bring it nearer, or use a parallel beam from a box"
            )


def _electron_range(problem: Problem, energy: float) -> Iterator[str]:
    if not (cells := [cell for cell in deposit_cells(problem) if cell.density]):
        return
    cell = min(cells, key=lambda cell: cell.mass)
    # The practical range in g/cm² is from Katz and Penfold, Rev. Mod. Phys. 24, 28 (1952).
    mev = energy / 1000
    reach = 0.412 * mev ** (1.265 - 0.0954 * np.log(mev)) if mev < 2.5 else 0.530 * mev - 0.106
    reach /= cell.density
    if reach > cell.size:
        yield (
            f"electrons of {energy:g} keV have a range of about {reach:.2g} cm, more than a bin "
            f"({cell.size:.2g} cm), but deposit locally here: the result is collision kerma "
            "without build-up, and differs from dose near surfaces and interfaces; "
            '[physics] electrons = "transport" follows them'
        )


def _pulses_without_electrons(problem: Problem) -> Iterator[str]:
    is_open = problem.physics is None or problem.physics.electrons == "auto"
    if is_open and pulse_heights(problem) and radiates(problem):
        yield (
            "electrons deposit locally here, so the full-energy peaks of pulse heights are too "
            f"high. They cannot be followed because of {next(against_transport(problem))}"
        )


def _high_cutoff(problem: Problem) -> Iterator[str]:
    cutoff, suited = treatment_of(problem).electron_cutoff or 0, default_cutoff(problem)
    if cutoff > _HIGH_CUTOFF * suited:
        yield (
            f"electrons under {cutoff:g} keV neither scatter nor radiate; the sources and the bins "
            f"of this problem call for a cut-off of about {suited:g} keV"
        )
