"""Sources as the tables of kernels/source/source.h."""

from typing import Any

import numpy as np

from gpumc._kernel import abi
from gpumc._kernel.abi import DirectionLaw
from gpumc._model.base import frame_about, unit
from gpumc._model.geometry import Geometry
from gpumc._model.rectangle import Rectangle
from gpumc._model.solids.in_solid import InSolid
from gpumc._model.source import Cone, Cosine, Fan, Field, Orbit, Source
from gpumc._tables.choices import alias_entries
from gpumc._tables.frame import in_voxels

_Z = (0.0, 0.0, 1.0)


def energy_bins(source: Source) -> np.ndarray:
    """Each bin's lower edge, upper edge and weight. For a group, both edges are its number."""
    if source.energy is not None and source.energy.bins is not None:
        return source.energy.bins
    weights = np.ones(1) if source.energy is None else np.asarray(source.energy.groups)
    groups = np.flatnonzero(weights)
    return np.column_stack([groups, groups, weights[groups]])


def build_source(source: Source, geometry: Geometry, time_start: np.ndarray) -> abi.Source:
    lower, upper, weights = energy_bins(source).T
    return abi.Source(
        energy_aliases=alias_entries(weights),
        energy_bins=np.column_stack([lower, upper - lower]),
        energy_count=len(weights),
        time_start=tuple(time_start),
        time_span=source.time[1] - source.time[0],
        **_position(source, geometry),
        **_direction(source),
        **_beam(source, geometry),
    )


def _beam(source: Source, geometry: Geometry) -> dict[str, Any]:
    sections = source._beam_sections()
    if not sections.any():
        return {}
    lower, upper = (in_voxels(corner, geometry) for corner in source._box())
    widest = {"beam_axis": sections.argmax(), "beam_flux": 1 / sections.max()}
    reach = np.linalg.norm(np.ptp(geometry._world, axis=0))
    return widest | {"beam_lower": lower, "beam_upper": upper, "beam_reach": reach}


def _position(source: Source, geometry: Geometry) -> dict[str, Any]:
    position = source.position
    if isinstance(position, Orbit):
        travel = np.multiply(_Z, position.length)
        turns = position.arc / 360
        if position.pitch is not None:
            turns = position.length / (position.pitch * source.direction.collimation)
        return {
            "cell_corners": in_voxels(position.centre - travel / 2, geometry),
            "cell_size": travel / geometry.voxel_size,
            "orbit_radius": position.radius,
            "orbit_start": position.start_angle / 360,
            "orbit_turns": turns,
            "is_helix": position.pitch is not None,
        }
    lower, upper = (in_voxels(corner, geometry) for corner in source._box())
    if (activity := source._activity()) is not None:
        size, active = (upper - lower) / activity.shape, activity > 0
        return {
            "solid": position._cells.solid if isinstance(position, InSolid) else abi.NO_SOLID,
            "cell_aliases": alias_entries(activity[active].astype(float)),
            "cell_corners": lower + np.argwhere(active) * size,
            "cell_count": active.sum(),
            "cell_size": size,
        }
    return {"cell_corners": lower, "cell_size": upper - lower, "is_point": (lower == upper).all()}


def _direction(source: Source) -> dict[str, Any]:
    direction = source.direction
    if isinstance(direction, Fan):
        frame = frame_about((0, 1, 0), _Z)
        sides = direction.fan, direction.collimation
        return _field(Rectangle(*frame, source.position.radius, *sides))
    if isinstance(direction, Field):
        return _field(direction._seen_from(np.mean(source._box(), axis=0)))
    if isinstance(direction, Cosine):
        return {"law": DirectionLaw.COSINE, "axis": unit(direction.normal)}
    if isinstance(direction, Cone):
        return _cone(direction.axis, direction.half_angle)
    return _cone(_Z, 180) if direction == "isotropic" else _cone(direction, 0)


def _cone(axis: tuple[float, ...], half_angle: float) -> dict[str, Any]:
    spread = 2 * np.sin(np.radians(half_angle) / 2) ** 2
    return {
        "law": DirectionLaw.CONE,
        "axis": unit(axis),
        "spread": spread,
        "per_steradian": 1 / (2 * np.pi * spread) if spread else 0.0,
    }


def _field(seen: Rectangle) -> dict[str, Any]:
    return {
        "law": DirectionLaw.FIELD,
        "axis": seen.axis,
        "across": seen.across,
        "up": seen.up,
        "field_distance": seen.distance,
        "field_half_width": seen.width / 2,
        "field_half_height": seen.height / 2,
        "field_offset": seen.offset,
        "per_steradian": 1 / seen.solid_angle,
    }
