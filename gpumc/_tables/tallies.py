"""Tallies as the tables of kernels/tally/tally.h."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumc._kernel import abi
from gpumc._kernel.abi import Space, Trigger
from gpumc._model.base import FACES, KeyedError, frame_about
from gpumc._model.consistency import faces_passed, mirror_images
from gpumc._model.flux_factors import flux_factor, score_unit
from gpumc._model.geometry import Geometry
from gpumc._model.shells import CylindricalShells, Shells
from gpumc._model.source import Source
from gpumc._model.tally import FIELD_SCORES, REACTIONS, Faces, Mesh, Plane, Points, Tally
from gpumc._tables.bricks import c_order, voxel_order
from gpumc._tables.frame import in_voxels
from gpumc._tables.group_tables import GroupPhysics
from gpumc._tables.layout import Layout, ScoreBlock
from gpumc._tables.physics import Physics
from gpumc._tables.smooth.tallies import sampling_fields
from gpumc._tables.surroundings import Surroundings
from gpumc._tables.times import time_edge_pairs

# The least offset of a plane, in voxels. The float next to zero would be flushed to zero.
_LEAST_STEP = 1e-15
_SPACES = {
    "all": Space.EVERYWHERE,
    "voxels": Space.BY_VOXEL,
    "materials": Space.BY_MATERIAL,
    "solids": Space.BY_SOLID,
}


def trigger_of(tally: Tally) -> Trigger:
    by_space: dict[type, Trigger] = {
        Faces: Trigger.ON_FACE,
        Plane: Trigger.ON_PLANE,
        Points: Trigger.ON_EMISSION,
    }
    by_score = {"energy": Trigger.ON_DEPOSIT, "absorption": Trigger.ON_ABSORPTION}
    by_score |= dict.fromkeys(REACTIONS, Trigger.ON_REACTION)
    if tally.smooth:
        return Trigger.ON_SAMPLE if tally.over == "voxels" else Trigger.ON_SITE
    if tally._by_track:
        return Trigger.ON_TRACK
    return by_space.get(type(tally.over), by_score.get(tally.score, Trigger.ON_TENTATIVE))


def build_tally(
    block: ScoreBlock,
    layout: Layout,
    surroundings: Surroundings,
    sources: Sequence[Source],
) -> abi.Tally:
    tally, physics = block.tally, surroundings.physics
    by_group = isinstance(tally.energy, str)
    energy_edges = None if by_group else _energy_edges(tally.energy)
    time_edges = time_edge_pairs(tally.time, sources)
    energy_bins = 0 if energy_edges is None else len(energy_edges) - 1
    time_bins = 0 if time_edges is None else len(time_edges) - 1
    time_stride = 4 if tally.scatter else 1
    energy_stride = time_stride * max(time_bins, 1)
    by_medium = tally._by_track and tally.score not in FIELD_SCORES
    response = response_of(tally, physics) if by_medium or tally._has_flux_factor else None
    if tally.response is not None and tally.response.energies is None:
        # The kernels may load a table by group as if it had a row for each material.
        response = np.tile(np.asarray(response), len(physics.total))
    if trigger_of(tally) == Trigger.ON_REACTION:
        response = response_of(tally, physics)
    return abi.Tally(
        response=response,
        energy_edges=energy_edges,
        time_edges=time_edges,
        first_bin=block.start + (layout.batch_bins if block.per_history else 0),
        history_stride=layout.history_bins if block.per_history else 0,
        space_stride=energy_stride * (physics.total.shape[1] if by_group else max(energy_bins, 1)),
        energy_stride=energy_stride,
        time_stride=time_stride,
        energy_bins=energy_bins,
        time_bins=time_bins,
        charge=abi.ANY_CHARGE if trigger_of(tally) == Trigger.ON_DEPOSIT else tally._charge,
        by_group=by_group,
        by_scatter=tally.scatter,
        by_medium=by_medium,
        times_energy=tally.score == "energy_current",
        **(
            sampling_fields(tally, block.smoothing, surroundings.geometry, physics)
            if tally.smooth
            else _space(tally, surroundings, sources)
        ),
    )


def _energy_edges(edges: np.ndarray | None) -> np.ndarray | None:
    if edges is None:
        return None
    rounded = np.clip(edges, -1e30, 1e30).astype(np.float32)
    if (np.diff(rounded) <= 0).any():
        raise KeyedError("energy", "has edges closer than the 7 digits that transport keeps")
    return rounded


def response_of(tally: Tally, physics: Physics) -> np.ndarray | None:
    if tally.response is not None and tally.response.energies is None:
        return tally.response.values / score_unit(tally)
    if tally._has_flux_factor:
        return flux_factor(tally, physics.photons.nodes.astype(float))
    if isinstance(physics, GroupPhysics) and tally.score in REACTIONS:
        return physics.reactions[tally.score]
    return physics.heating if tally.score in ("energy", "dose") else physics.absorption


def _space(tally: Tally, surroundings: Surroundings, sources: Sequence[Source]) -> dict[str, Any]:
    over, geometry = tally.over, surroundings.geometry
    lower, upper = geometry._world
    if isinstance(over, Faces):
        return {"face_bins": [over.faces.index(f) if f in over.faces else -1 for f in FACES]}
    if isinstance(over, Plane):
        return _plane(over, geometry)
    if isinstance(over, Points):
        radii = np.array(
            [over.radius or surroundings.smoothing_radius(p, sources) for p in over.points]
        )
        images, owners = mirror_images(over.points, geometry)
        points = np.column_stack([in_voxels(images, geometry), radii[owners]])
        return {"points": points, "point_bins": owners, "point_count": len(owners)}
    voxels = {"shape": geometry.shape, "order": voxel_order(geometry.shape)}
    if isinstance(over, Mesh):
        return _mesh(over, geometry) | _reach(tally, np.array([over.lower, over.upper]), geometry)
    if isinstance(over, Shells):
        bins = {"space": Space.BY_SHELL, "shells": (_shells(over, geometry),)}
        return bins | voxels | _reach(tally, over._bounds(), geometry)
    if over == "all" and tally.score in FIELD_SCORES and tally._by_track:
        return _mesh(Mesh((1, 1, 1), lower, upper), geometry)  # no need to walk the voxels
    return {"space": _SPACES[over]} | voxels


def _reach(tally: Tally, box: np.ndarray, geometry: Geometry) -> dict[str, bool]:
    """Whether the tally scores in the vacuum around the world."""
    passed = set(faces_passed(geometry, *box))
    if isinstance(tally.over, Shells):
        passed -= set(geometry.reflective)
    reaches_outside = bool(passed) and tally.score in FIELD_SCORES
    if reaches_outside and not tally._by_track:
        raise KeyedError("estimator", "there are no collisions outside the geometry; use track")
    return {"reaches_outside": reaches_outside}


def _shells(shells: Shells, geometry: Geometry) -> abi.Shells:
    origin, slices = getattr(shells, "centre", None), 1
    along: dict[str, Any] = {}
    widths = np.diff(shells.radii)
    if isinstance(shells, CylindricalShells):
        origin, slices = shells.start, shells.slices
        axis = np.subtract(shells.end, shells.start) / shells._length
        along = {"axis": tuple(axis), "slices_per_cm": slices / shells._length}
        widths = np.append(widths, shells._length / slices)
    if widths.min() < 32 * np.finfo(np.float32).eps * abs(shells._bounds() - geometry.lower).max():
        raise KeyedError("over", "has bins too thin for the 7 digits that transport keeps")
    return abi.Shells(
        radii=shells.radii,
        count=len(shells.radii) - 1,
        slices=slices,
        origin=tuple(geometry._in_voxels(origin)),
        cm_per_voxel=tuple(geometry.voxel_size),
        **along,
    )


def _plane(plane: Plane, geometry: Geometry) -> dict[str, Any]:
    normal, *sides = np.array(frame_about(plane.normal, plane.up)) * geometry.voxel_size
    centre = in_voxels(plane.centre, geometry).astype(np.float32)
    step = np.maximum(np.spacing(abs(centre)), _LEAST_STEP)

    # A path scores if it starts behind the plane. The plane is moved one float forward, so that it
    # also counts particles that are emitted or reflected on it. It stays put where that would move
    # it out through a reflective boundary, which no particle passes.
    origin = centre + step * np.sign(normal)
    world = in_voxels(geometry._world, geometry).astype(np.float32)
    for face in geometry.reflective:
        axis, side = divmod(FACES.index(face), 2)
        if centre[axis] == world[side, axis] and (normal[axis] > 0) == side:
            origin[axis] = centre[axis]

    # Rounding must not put a ray along the rim outside.
    scales = [
        side * count / (length * (1 + 4e-7) + 2 * abs(side) @ step)
        for side, count, length in zip(sides, plane.shape, (plane.width, plane.height), strict=True)
    ]
    frame = {"origin": origin, "normal": normal, "across": scales[0], "up": scales[1]}
    return frame | {"shape": (*plane.shape, 1)}


def _mesh(mesh: Mesh, geometry: Geometry) -> dict[str, Any]:
    lower, upper = in_voxels([mesh.lower, mesh.upper], geometry).astype(np.float32)
    counts = np.array(mesh.shape, np.float32)
    if ((upper - lower) / counts < 64 * np.spacing(np.maximum(abs(lower), abs(upper)))).any():
        raise KeyedError("over", "has cells too small for the 7 digits that transport keeps")
    scale = counts / (upper - lower)
    # The upper face must not round to beyond the last cell.
    scale = np.where((upper - lower) * scale > counts, np.nextafter(scale, np.float32(0)), scale)
    cells = {"shape": mesh.shape, "order": c_order(mesh.shape)}
    return {"space": Space.BY_MESH, "origin": lower, "scale": scale} | cells
