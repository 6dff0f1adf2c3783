"""The tallies that are scored at samples along paths, as the tables of kernels/tally/smooth.h."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpumc._kernel.abi import Sampling, Space, Spacing
from gpumc._model.geometry import Geometry
from gpumc._model.problem import Problem
from gpumc._model.regions import Regions
from gpumc._model.tally import Tally
from gpumc._tables.bricks import bricks_of
from gpumc._tables.departures import is_biased
from gpumc._tables.physics import Physics
from gpumc._tables.smooth.plan import mass_heating
from gpumc._tables.smooth.smoothing import Smoothing
from gpumc._tables.smooth.steep import balls_around, clearances

_MOST_SAMPLES = 1 << 16  # A path along an axis on which nothing depends may have any length.
_MOST_CLEARANCE = 1 << 20


def tallies_at_sites(problem: Problem, scored: Mapping[str, Tally]) -> dict[str, Tally]:
    """Beside smooth dose, the doses of regions and materials are scored at tentative collisions.

    Walking the voxels for them would undo the gain. They get the key `smooth` as a mark.
    """
    sides = [tally.smooth for tally in problem.tallies.values() if tally.smooth]
    by_track = Tally("energy", "voxels", estimator="track")
    is_voxelwise = (
        scored[n] == by_track and t.over == "voxels" for n, t in problem.tallies.items()
    )
    if not sides or is_biased(problem) or any(is_voxelwise):
        return {}
    return {
        name: scored[name]._with(over=tally.over, smooth=min(sides))
        for name, tally in problem.tallies.items()
        if (isinstance(tally.over, Regions) or tally.over in ("materials", "all"))
        and tally.estimator is None
        and (scored[name].score, scored[name].estimator) == ("energy", "track")
    }


def shared_labels(tally: Tally) -> int:
    """The bins that a sampled tally has beyond its regions, for the voxels that they share."""
    return len(tally.over.overlaps) if isinstance(tally.over, Regions) else 0


def sampling_fields(
    tally: Tally, smoothing: Smoothing | None, geometry: Geometry, physics: Physics
) -> dict[str, Any]:
    """The fields of the kernels' Tally that say where a sample scores."""
    if smoothing:
        return _cell_fields(smoothing, geometry, mass_heating(geometry, physics))
    if isinstance(tally.over, Regions):
        return {"labels": _label_words(tally.over.regions)}
    return {"space": Space.BY_MATERIAL if tally.over == "materials" else Space.EVERYWHERE}


def _label_words(labels: np.ndarray) -> np.ndarray:
    """The labels in the order of the kernels' voxels, two to a word."""
    flat = labels.astype(np.uint16).reshape(-1)
    if bricks := bricks_of(labels.shape):
        return bricks.arrange(flat).view(np.uint32)
    return np.pad(flat, (0, len(flat) % 2)).view(np.uint32)


def _cell_fields(smoothing: Smoothing, geometry: Geometry, kerma: np.ndarray) -> dict[str, Any]:
    cells, size = smoothing.cells, geometry.voxel_size
    cell_volume = np.prod(size * [each.pitch for each in cells])
    in_blocks = Spacing(per_cm=1 / size.min(), most=_MOST_SAMPLES)
    sampling = Sampling(
        moments=kerma[list(smoothing.materials)] * smoothing.scales[:, None],
        moment_count=smoothing.moments,
        in_cells=Spacing(per_cm=1 / np.cbrt(cell_volume), most=_MOST_SAMPLES),
        in_blocks=in_blocks,
        blocks=_block_table(smoothing, size, in_blocks.per_cm) if len(smoothing.exact) else None,
        balls=(balls := balls_around(smoothing.blocks, smoothing.exact)),
        ball_count=len(balls),
        block_shift=smoothing.blocks.shifts,
        block_shape=smoothing.blocks.shape,
    )
    return {
        "space": Space.BY_VOXEL,
        "shape": smoothing.shape,
        "origin": [each.origin for each in cells],
        "scale": [1 / each.pitch for each in cells],
        "sampling": (sampling,),
    }


def _block_table(smoothing: Smoothing, voxel_size: np.ndarray, per_cm: float) -> np.ndarray:
    blocks = smoothing.blocks
    is_exact = np.zeros(blocks.shape, bool)
    is_exact.flat[smoothing.exact] = True
    # The clearance is rounded down, and a little more for the rounding of positions.
    spacings = 0.999 * per_cm * clearances(is_exact, voxel_size * blocks.sides)
    table = -np.minimum(spacings, _MOST_CLEARANCE).astype(np.int32)
    first = math.prod(smoothing.shape) * smoothing.moments
    table[is_exact] = first + blocks.size * np.arange(len(smoothing.exact))
    return table
