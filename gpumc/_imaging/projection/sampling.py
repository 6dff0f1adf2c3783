"""The defaults and the limits of how finely a projection is sampled."""

import math

import numpy as np

from gpumc._base.arguments import positive_number, whole_number
from gpumc._base.errors import InputError
from gpumc._imaging.projection.gantry import Gantry
from gpumc._imaging.projection.scatter import PILOT_START

_RAY_SPACING = 0.1  # cm on the detector, at most
_USUAL_MOST_RAYS, _MOST_RAYS = 1 << 20, 1 << 26  # of a view
_CELLS_ALONG, _MOST_CELLS = 20, 128 * 128
_USUAL_PRECISION, _USUAL_MOST_HISTORIES = 0.03, 10**8


def rays_to_a_pixel(gantry: Gantry, rays: int | None) -> tuple[int, ...]:
    """Along u and along v."""
    if rays is None:
        spacing = max(_RAY_SPACING, math.sqrt(gantry.sides.prod() / _USUAL_MOST_RAYS))
        counts = tuple(math.ceil(size / spacing - 1e-9) or 1 for size in gantry.pixel_size)
    else:
        counts = (whole_number(rays, "rays", 1),) * 2
    if (total := math.prod(counts + gantry.pixels)) > _MOST_RAYS:
        raise InputError(f"a view would have {total:,} rays; the limit is {_MOST_RAYS:,}")
    return counts


def scatter_cells(gantry: Gantry, side: float | None) -> tuple[int, ...]:
    """The number of cells along u and along v. None is smaller than a pixel."""
    if side is None:
        side = gantry.sides.max() / _CELLS_ALONG
    side = positive_number(side, "the size of the scatter's pixels")
    counts = np.clip(np.rint(gantry.sides / side), 1, gantry.pixels).astype(int)
    if counts.prod() > _MOST_CELLS:
        raise InputError(
            f"scatter pixels of {side:g} cm are {counts.prod():,}; the limit is {_MOST_CELLS:,}"
        )
    return tuple(counts.tolist())


def scatter_goal(precision: float | None, histories: float | None) -> tuple[float | None, int]:
    """The relative error at which to stop, if any, and the most histories for a view."""
    if precision is None and histories is None:
        precision = _USUAL_PRECISION
    if precision is not None and (precision := positive_number(precision, "precision")) >= 1:
        raise InputError(f"precision is a fraction, such as 0.03 for 3 %; got {precision:g}")
    most = whole_number(_USUAL_MOST_HISTORIES if histories is None else histories, "histories", 1)
    if most > PILOT_START:
        raise InputError(f"a view is limited to {PILOT_START:,} histories; got {most:,}")
    return precision, most
