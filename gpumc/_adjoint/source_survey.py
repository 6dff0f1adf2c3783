"""The importance of each part of a source, which is what it should be sampled in proportion to."""

from typing import Any, NamedTuple

import numpy as np

from gpumc._adjoint.blocks import thinned
from gpumc._adjoint.field import Field
from gpumc._adjoint.mesh import bin_of, lattice, middles
from gpumc._adjoint.source_sample import Rays
from gpumc._base.xp import masked_arithmetic
from gpumc._kernel import abi
from gpumc._kernel.abi import DirectionLaw
from gpumc._kernel.array.core.vec3 import FAR, deflect
from gpumc._kernel.array.geometry.navigation import clip_ray
from gpumc._model.bias import SourceBias
from gpumc._model.geometry import Geometry
from gpumc._model.importance_map import ImportanceMap
from gpumc._model.positions import Orbit
from gpumc._model.source import Source
from gpumc._tables.source_bias import position_cells
from gpumc._tables.sources import energy_bins

_UNBIASED_FRACTION = 0.1  # of the samples stay unbiased, so no factor of the weight exceeds 10
_MOST_PLACES = 216
_RAYS = 1 << 15  # places × directions, for all sources together
_ORBIT_PLACES = 32


class Survey(NamedTuple):
    log_mean: float  # ln of the source's mean importance
    bias: SourceBias  # all but its strength


def preferences(importances: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    mean = (importances * probabilities).sum() / probabilities.sum()
    return _UNBIASED_FRACTION + (1 - _UNBIASED_FRACTION) * (
        importances / mean if mean > 0 else np.ones_like(importances)
    )


def survey(
    source: Source,
    table: abi.Source,
    geometry: Geometry,
    importance: ImportanceMap,
    field: Field,
    effort: float,
) -> Survey:
    """`effort` is the fraction of all rays that this source gets."""
    shape, places, probabilities = _places(source, table, field, max(int(_MOST_PLACES * effort), 8))
    rays = _RAYS * effort / len(probabilities)
    per_side = (
        1 if table.law == DirectionLaw.CONE and not table.spread else 32 if rays > 1024 else 12
    )
    directions, ray_probabilities = _directions(source, table, places, per_side)
    starts = np.broadcast_to(places[..., None], directions.shape)

    world = np.array(geometry._world)
    lower = np.minimum(world[0], [edges[0] for edges in field.edges])[:, None, None]
    upper = np.maximum(world[1], [edges[-1] for edges in field.edges])[:, None, None]
    with masked_arithmetic():
        enter, leave = clip_ray(starts, directions, lower, upper, FAR)
    hits = enter <= leave
    reach = np.where(hits, enter, 0) + 1e-7 * np.ptp(world, axis=0).min()
    logs = field.log_at(starts + directions * reach, directions)
    peak = logs.max()
    importances = (
        np.exp(logs - peak) * (hits * ray_probabilities)[..., None]
    )  # [place][direction][band]
    if not importances.any():
        return Survey(float(field.logs.min()), SourceBias())

    low, high, weights = energy_bins(source).T
    spread = low + (high - low) * middles(np.linspace(0, 1, 5))[:, None]
    by_band = np.eye(importances.shape[2])[importance._band_of(spread)].mean(axis=0)  # [bin][band]
    spectrum = weights @ by_band / weights.sum()
    by_ray = importances @ spectrum
    by_direction = probabilities @ by_ray
    factors: dict[str, Any] = {}
    if per_side > 1:
        factors["direction"] = _as_given(
            preferences(by_direction, np.ones(per_side**2)), table, per_side
        )
    if len(probabilities) > 1 and shape:
        factors["position"] = preferences(by_ray.sum(axis=1), probabilities).reshape(shape)
    if len(weights) > 1:
        energy = preferences(by_band @ (probabilities @ importances.sum(axis=1)), weights)
        if source.energy is not None and source.energy.groups is not None:
            by_group = np.ones(len(source.energy.groups))
            by_group[low.astype(int)] = energy
            energy = by_group
        factors["energy"] = energy
    return Survey(float(peak + np.log(max(by_direction.sum(), 1e-300))), SourceBias(**factors))


def with_traced_rays(
    bias: SourceBias, source: Source, importance: ImportanceMap, rays: Rays, values: np.ndarray
) -> SourceBias:
    """Half of the samples of energy and position follow this source's rays, which see openings.

    `values` are the rays' contributions to the source's mean importance.
    """

    def traced(bins: np.ndarray, count: int) -> np.ndarray:
        births, sums = (np.bincount(bins, weights, count) for weights in (rays.weight, values))
        means = np.divide(
            sums, births, out=np.full(count, sums.sum() / births.sum()), where=births > 0
        )
        return preferences(means, births)

    factors = {}
    if bias.energy is not None:
        energies = np.arange(len(bias.energy))
        if source.energy is not None and source.energy.groups is None:
            energies = energy_bins(source)[:, :2].mean(axis=1)
        by_band = traced(importance._band_of(rays.energy), importance._by_band.shape[3])
        factors["energy"] = (bias.energy + by_band[importance._band_of(energies)]) / 2
    if bias.position is not None:
        shape, (lower, upper) = bias.position.shape, source._box()
        edges = [np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, shape, strict=True)]
        cells = np.ravel_multi_index(tuple(map(bin_of, edges, rays.start)), shape)
        factors["position"] = (bias.position + traced(cells, bias.position.size).reshape(shape)) / 2
    return bias.replace(**factors)


def _as_given(factors: np.ndarray, table: abi.Source, per_side: int) -> np.ndarray:
    """In the order of `SourceBias.direction`: the cosine law draws its rings from the rim."""
    return factors.reshape(per_side, per_side)[:: -1 if table.law == DirectionLaw.COSINE else 1]


def _places(
    source: Source, table: abi.Source, field: Field, most: int
) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    """The shape of the cells to bias among (empty if none), their centres and probabilities."""
    if isinstance(orbit := source.position, Orbit):
        fraction = middles(np.linspace(0, 1, _ORBIT_PLACES + 1))
        angle = _orbit_angles(table)
        arm = [
            orbit.radius * np.sin(angle),
            -orbit.radius * np.cos(angle),
            orbit.length * (fraction - 0.5),
        ]
        return (), np.array(orbit.centre)[:, None] + arm, np.full(len(fraction), 1 / len(fraction))
    lower, upper = source._box()
    counts = [
        1 + (len(edges) > 2) * (high > low) * (1 + 2 * int(((edges > low) & (edges < high)).sum()))
        for edges, low, high in zip(field.edges, lower, upper, strict=True)
    ]
    if (activity := source._activity()) is not None:
        counts = np.minimum(counts, activity.shape).tolist()
    shape = tuple(len(planes) - 1 for planes in thinned(counts, most))
    places = lattice(
        [middles(np.linspace(a, b, n + 1)) for a, b, n in zip(lower, upper, shape, strict=True)]
    )
    probabilities: np.ndarray = np.ones(places.shape[1])
    if activity is not None:
        cells = position_cells(activity.shape, shape)
        probabilities = np.bincount(cells.ravel(), activity.ravel(), len(probabilities))
    return (
        () if table.law == DirectionLaw.FIELD else shape,
        places,
        probabilities / probabilities.sum(),
    )


def _orbit_angles(table: abi.Source) -> np.ndarray:
    fraction = middles(np.linspace(0, 1, _ORBIT_PLACES + 1))
    progress = (
        fraction if table.is_helix else fraction[np.arange(_ORBIT_PLACES) * 13 % _ORBIT_PLACES]
    )
    return 2 * np.pi * (table.orbit_start + table.orbit_turns * progress)


def _directions(
    source: Source, table: abi.Source, places: np.ndarray, per_side: int
) -> tuple[np.ndarray, np.ndarray]:
    """[axis][place][direction], in the middle of each rectangle of the two uniform numbers that
    make a direction; and the probability of each."""
    u, v = lattice([middles(np.linspace(0, 1, per_side + 1))] * 2)
    axis = np.array(table.axis)[:, None]
    if table.law != DirectionLaw.FIELD:
        versine = 1 - np.sqrt(u) if table.law == DirectionLaw.COSINE else table.spread * u
        directions = deflect(axis, versine, v)[:, None].repeat(places.shape[1], axis=1)
        return directions, np.full(len(u), 1 / len(u))
    across = np.outer(table.across, table.field_half_width * (2 * u - 1) + table.field_offset[0])
    rays = (
        axis * table.field_distance
        + across
        + np.outer(table.up, table.field_half_height * (2 * v - 1) + table.field_offset[1])
    )
    rays /= np.linalg.norm(rays, axis=0)
    probabilities = (axis * rays).sum(axis=0) ** 3
    angle = _orbit_angles(table) if isinstance(source.position, Orbit) else 0 * places[0]
    cosine, sine = np.cos(angle)[:, None], np.sin(angle)[:, None]
    x, y, z = rays
    return np.array(
        [cosine * x - sine * y, sine * x + cosine * y, z + 0 * sine]
    ), probabilities / probabilities.sum()
