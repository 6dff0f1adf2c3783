"""A source's table with biased choices, and their weights, for kernels/bias/source_bias.h."""

import dataclasses
from typing import Any

import numpy as np

from gpumc._kernel import abi
from gpumc._kernel.abi import DirectionLaw
from gpumc._model.base import KeyedError
from gpumc._model.bias import SourceBias
from gpumc._model.source import Source
from gpumc._tables.choices import alias_entries
from gpumc._tables.sources import energy_bins

# Alias tables round probabilities to 2⁻³², so a choice with a larger weight would be biased.
_HEAVIEST = 1e6
_MOST_DIRECTIONS = 1 << 16


def biased_choice(
    probabilities: np.ndarray, factors: np.ndarray, key: str
) -> tuple[np.ndarray, np.ndarray]:
    """The alias entries, and the weight of each outcome."""
    factors = factors / factors.max()
    weights = (probabilities * factors).sum() / probabilities.sum() / np.maximum(factors, 1e-300)
    if weights.max() > _HEAVIEST:
        raise KeyedError(
            key,
            f"makes a choice {weights.max():.2g} times rarer; beyond {_HEAVIEST:.0e} it might "
            "never be sampled, which would bias the answer",
        )
    return alias_entries(probabilities * factors), weights


def position_cells(shape: tuple[int, ...], coarse: tuple[int, ...]) -> np.ndarray:
    """For each cell of a grid, the flat cell of a coarser one over the same box at its centre."""
    x, y, z = np.ix_(
        *((2 * np.arange(n) + 1) * k // (2 * n) for n, k in zip(shape, coarse, strict=True))
    )
    return (x * coarse[1] + y) * coarse[2] + z


def biased_source(table: abi.Source, source: Source, bias: SourceBias, weight: float) -> abi.Source:
    fields: dict[str, Any] = {"weight": weight}
    if bias.position is not None:
        fields |= _position(table, source, bias.position)
    if bias.energy is not None:
        fields |= _energy(source, bias.energy)
    if bias.direction is not None:
        fields |= _direction(table, bias.direction)
    return dataclasses.replace(table, **fields)


def _position(table: abi.Source, source: Source, factors: np.ndarray) -> dict[str, Any]:
    if table.is_point or table.law == DirectionLaw.FIELD:
        raise KeyedError("position", "needs a box or an activity map, and no field or fan")
    if (activity := source._activity()) is not None:
        active = activity > 0
        own = factors.ravel()[position_cells(activity.shape, factors.shape)[active]]
        aliases, weights = biased_choice(activity[active].astype(float), own, "position")
        return {"cell_aliases": aliases, "cell_weights": weights}
    aliases, weights = biased_choice(np.ones(factors.size), factors.ravel(), "position")
    size = np.divide(table.cell_size, factors.shape)
    return {
        "cell_aliases": aliases,
        "cell_weights": weights,
        "cell_corners": table.cell_corners + np.argwhere(factors) * size,
        "cell_count": factors.size,
        "cell_size": size,
    }


def _energy(source: Source, factors: np.ndarray) -> dict[str, Any]:
    low, _, probabilities = energy_bins(source).T
    groups = None if source.energy is None else source.energy.groups
    count = len(probabilities if groups is None else groups)
    if len(factors) != count:
        raise KeyedError(
            "energy", f"needs {count} factor(s): one for each group, or line or bin that emits"
        )
    own = factors if groups is None else factors[low.astype(int)]
    aliases, weights = biased_choice(probabilities, own, "energy")
    return {"energy_aliases": aliases, "energy_weights": weights}


def _direction(table: abi.Source, factors: np.ndarray) -> dict[str, Any]:
    if table.law == DirectionLaw.CONE and not table.spread:
        raise KeyedError("direction", "does not apply to a beam, which has one direction")
    if factors.size > _MOST_DIRECTIONS:
        raise KeyedError(
            "direction", f"has {factors.size:,} factors; the limit is {_MOST_DIRECTIONS:,}"
        )
    factors = factors.reshape(len(factors), -1)
    if table.law == DirectionLaw.COSINE:  # The cosine law is sampled from the rim inward.
        factors = factors[::-1]
    aliases, weights = biased_choice(np.ones(factors.size), factors.ravel(), "direction")
    return {
        "direction_aliases": aliases,
        "direction_weights": weights,
        "direction_shape": factors.shape,
    }
