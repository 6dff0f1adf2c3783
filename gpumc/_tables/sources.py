"""Sources as the tables of kernels/source/source.h."""

from typing import Any

import numpy as np

from gpumc._kernel import abi
from gpumc._kernel.abi import DirectionLaw
from gpumc._model.base import unit
from gpumc._model.directions import Cone, Cosine, Fan, Field
from gpumc._model.geometry import Geometry
from gpumc._model.positions import Orbit
from gpumc._model.rectangle import Rectangle
from gpumc._model.solids.in_solid import InSolid
from gpumc._model.source import Source
from gpumc._model.tube_current import currents_on
from gpumc._tables.beam_filters import filter_fields
from gpumc._tables.choices import alias_entries
from gpumc._tables.frame import in_voxels

_Z = (0.0, 0.0, 1.0)


def energy_bins(source: Source) -> np.ndarray:
    """Each bin's lower edge, upper edge and weight. For a group, both edges are its number."""
    if source._filtered is not None:
        return source._filtered.bins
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
        charge=source._charge,
        time_span=source.time[1] - source.time[0],
        **_position(source, geometry),
        **_direction(source),
        **_beam(source, geometry),
        **filter_fields(source._filtered),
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
        return _orbit(position, source.direction, geometry)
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


def _orbit(orbit: Orbit, fan: Fan, geometry: Geometry) -> dict[str, Any]:
    along, around = currents_on(orbit, fan.collimation)
    start = orbit.centre - np.multiply(_Z, orbit.length / 2)
    step = np.multiply(_Z, orbit.length / len(along))
    return {
        "cell_aliases": alias_entries(along),
        "cell_corners": in_voxels(start + np.outer(range(len(along)), step), geometry),
        "cell_count": len(along),
        "cell_size": step / geometry.voxel_size,
        "angle_aliases": alias_entries(around),
        "angle_count": len(around),
        "orbit_radius": orbit.radius,
        "orbit_start": orbit.start_angle / 360,
        "orbit_turns": orbit._turns(fan.collimation),
        "is_helix": orbit.pitch is not None,
    }


def _direction(source: Source) -> dict[str, Any]:
    direction = source.direction
    if isinstance(direction, Fan | Field):
        return _field(source._rectangle())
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
