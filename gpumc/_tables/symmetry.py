"""What reflective boundaries imply: axes along which nothing changes, and closed worlds."""

import numpy as np

from gpumc._base.errors import InputError
from gpumc._model.base import FACES
from gpumc._model.problem import Problem
from gpumc._model.shells import Shells
from gpumc._model.tally import Mesh, Plane
from gpumc._tables.layout import Layout
from gpumc._tables.physics import Physics
from gpumc._tables.sources import energy_bins
from gpumc._tables.voxels import Voxels


def is_invariant(axis: int, problem: Problem, layout: Layout, voxels: Voxels) -> bool:
    """Whether both ends of the axis reflect, and neither medium nor tally varies along it.

    Particles then need not move along that axis. This saves every reflection, of which a grazing
    path through a void slab would otherwise have millions.
    """
    geometry = problem.geometry
    lower, upper = (corner[axis] for corner in geometry._world)
    if not set(FACES[2 * axis : 2 * axis + 2]) <= set(geometry.reflective):
        return False
    if (lower, upper) != (geometry.lower[axis], geometry.upper[axis]):
        return False
    for over in (block.tally.over for block in layout.blocks):
        if isinstance(over, Plane | Shells) or (over == "voxels" and voxels.shape[axis] > 1):
            return False
        if isinstance(over, Mesh):
            if (over.shape[axis], over.lower[axis], over.upper[axis]) != (1, lower, upper):
                return False
            world_lower, world_upper = geometry._world
            if (over.lower < world_lower).any() or (over.upper > world_upper).any():
                return False
    if geometry.solids and not geometry._overlay.bodies.are_prisms_along(axis):
        return False
    planes = np.moveaxis(voxels.grid, axis, 0)
    return all(np.array_equal(plane, planes[0]) for plane in planes[1:])


def refuse_endless(problem: Problem, physics: Physics, densest: np.ndarray) -> None:
    """If all six faces reflect, refuse a problem in which some particles are never absorbed."""
    if len(problem.geometry.reflective) < len(FACES):
        return
    ends = (physics.absorption[densest > 0] > 0).any(axis=0)
    trapped = "particles"
    if problem.groups:
        materials = [
            m for m, d in zip(problem.geometry._media.materials, densest, strict=True) if d
        ]
        leads_to = np.eye(problem.groups, dtype=bool)
        for material in materials:
            leads_to |= np.asarray(material.scatter) > 0
            if material.chi is not None:
                leads_to |= np.outer(np.asarray(material.nu_fission), material.chi) > 0
        for _ in range(problem.groups.bit_length()):
            leads_to = leads_to.astype(np.float32) @ leads_to.astype(np.float32) > 0
        emitted = np.concatenate([energy_bins(s)[:, 0] for s in problem.sources if s.strength])
        stuck = leads_to[emitted.astype(int)].any(axis=0) & ~(leads_to & ends).any(axis=1)
        ends, trapped = ~stuck, f"particles in group {stuck.argmax()}"
    if not ends.all():
        raise InputError(
            f"histories would be endless: every face is reflective, and {trapped} are never "
            "absorbed; open a face or add absorption"
        )
