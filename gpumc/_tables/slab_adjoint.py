"""A user's slab adjoint as the tables of kernels/bias/slab_adjoint.h.

Any positive adjoint is unbiased. A zero forbids paths, so it is accepted only where no tally can
be reached from there.
"""

from typing import Any

import numpy as np

from gpumc._model.base import KeyedError
from gpumc._model.bias import SlabAdjoint
from gpumc._model.problem import Problem
from gpumc._model.tally import Faces, Mesh
from gpumc._tables.frame import in_voxels

_KEY = "bias.adjoint"


def slab_tables(adjoint: SlabAdjoint, problem: Problem) -> dict[str, Any]:
    geometry, axis = problem.geometry, "xyz".index(adjoint.axis)
    if problem.groups != 1 or geometry.surround or geometry.solids:
        raise KeyedError(_KEY, "is for one-group problems of voxels, without a surround or solids")
    if len(adjoint.collision) != geometry.shape[axis]:
        raise KeyedError(
            _KEY,
            f"has {len(adjoint.collision)} voxels, but the grid has {geometry.shape[axis]} "
            f"along {adjoint.axis}",
        )
    peak = max(adjoint.flight.max(), adjoint.collision.max()) or 1.0
    flight, collision = adjoint.flight / peak, adjoint.collision / peak
    smallest = np.finfo(np.float32).tiny
    flight_matters, collision_matters = _reaches_a_tally(problem, axis)
    for name, wrong in {
        "flight": flight_matters & (flight < smallest),
        "collision": collision_matters & (collision.max(axis=-1) < smallest),
    }.items():
        if wrong.any():
            raise KeyedError(
                f"{_KEY}.{name}",
                f"is zero at {np.argwhere(wrong)[0].tolist()}, from where a tally can be reached; "
                "that would bias it",
            )
    return {"slab_axis": axis, "slab_flight": flight, "slab_collision": collision}


def _reaches_a_tally(problem: Problem, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether a score can follow a flight from each face, and a collision in each voxel.

    The last axis of both arrays is the direction: backward, then forward.
    """
    geometry, media = problem.geometry, problem.geometry._media
    others = tuple(other for other in range(3) if other != axis)
    count, ends = geometry.shape[axis], [f"{'xyz'[axis]}{side}" for side in "-+"]

    def layers_with(has: list[np.bool]) -> np.ndarray:
        return (np.array(has)[media.labels] & (geometry.density > 0)).any(axis=others)

    collides = layers_with([np.any(m.total) for m in media.materials])
    matters = layers_with([np.any(m.scatter) or np.any(m.nu_fission) for m in media.materials])
    can_turn = matters.any() or bool(set(ends) & set(geometry.reflective))
    headings = [True, True] if can_turn else _source_headings(problem, axis)
    scored_faces: set[str] = set()
    for name, tally in problem.tallies.items():
        if isinstance(tally.over, Faces) and set(tally.over.faces) <= set(ends):
            scored_faces |= set(tally.over.faces)
        elif tally.score == "absorption" and not tally._by_track:
            low, high = 0.0, float(count)
            if isinstance(tally.over, Mesh):
                low, high = in_voxels([tally.over.lower, tally.over.upper], geometry)[:, axis]
            layers = np.arange(count)
            matters |= collides & (layers + 1 > low + 1e-6) & (layers < high - 1e-6)
        else:
            raise KeyedError(
                f"tallies.{name}",
                "under an adjoint, score absorption by collisions, or current at the slab's ends",
            )
    anything = matters.any() or bool(scored_faces)
    at_end = [end in scored_faces or (end in geometry.reflective and anything) for end in ends]
    backward = np.logical_or.accumulate(np.append(at_end[0], matters))
    forward = np.logical_or.accumulate(np.append(at_end[1], matters[::-1]))[::-1]
    return np.column_stack([backward, forward]) & headings, matters[:, None] & headings


def _source_headings(problem: Problem, axis: int) -> list[bool]:
    """Whether source particles can start backward along the axis, and whether forward."""
    beams = [source.direction for source in problem.sources]
    if not all(isinstance(beam, tuple) for beam in beams):
        return [True, True]
    return [any(beam[axis] < 0 for beam in beams), any(beam[axis] >= 0 for beam in beams)]
