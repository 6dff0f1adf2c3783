"""Three-vectors, and the turning of a direction."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpumc._base.xp import Array, Namespace, namespace_of

FAR = float(np.float32(1e30))
_BRANCHLESS_FROM = 2000  # entries


def column(xp: Namespace, values: ArrayLike, dtype: type = np.float32) -> Array:
    """A constant vector, to combine with [3, n]."""
    return xp.asarray(values, dtype).reshape(-1, 1)


def where(mask: Array, yes: Array, no: Array) -> Array:
    """Like xp.where, but two plain floats give float32."""
    if isinstance(yes, float) and isinstance(no, float):
        yes, no = np.float32(yes), np.float32(no)
    is_large = isinstance(mask, np.ndarray) and mask.size >= _BRANCHLESS_FROM
    if not is_large or (kind := np.result_type(yes, no)).itemsize != 4:
        return namespace_of(mask).where(mask, yes, no)
    # np.where branches, and a random mask makes that five times slower than this.
    yes, no = np.asarray(yes, kind).view(np.int32), np.asarray(no, kind).view(np.int32)
    chosen = (yes ^ no) * mask
    chosen ^= no
    return chosen.view(kind)


def indices(mask: Array) -> Array:
    return mask.nonzero()[0]


def pick(values: Array, index: Array) -> Array:
    """Some entries of the last axis. The index must be known to lie within it, as a mask's does.

    NumPy's check of the bounds would take a quarter of the time, and CuPy makes none.
    """
    if isinstance(values, np.ndarray):
        return values.take(index, axis=-1, mode="wrap")
    return values.take(index, axis=-1)


def clamp(x: Array, low: Array, high: Array) -> Array:
    return x.clip(low, high)


def dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def least(a: Array) -> Array:
    xp = namespace_of(a)
    return xp.minimum(xp.minimum(a[0], a[1]), a[2])


def greatest(a: Array) -> Array:
    xp = namespace_of(a)
    return xp.maximum(xp.maximum(a[0], a[1]), a[2])


def on_all_axes(mask: Array) -> Array:
    return mask[0] & mask[1] & mask[2]


def on_any_axis(mask: Array) -> Array:
    return mask[0] | mask[1] | mask[2]


def flat_index(cell: Array, shape: Sequence[int]) -> Array:
    cell = cell.astype(np.int32, copy=False)
    return (cell[0] * shape[1] + cell[1]) * shape[2] + cell[2]


def cos_sin_of_turns(turns: Array) -> tuple[Array, Array]:
    xp = namespace_of(turns)
    angle = (turns - xp.rint(turns)) * (2 * np.pi)
    return xp.cos(angle), xp.sin(angle)


def versine_between(a: Array, b: Array) -> Array:
    gap = a - b
    return namespace_of(gap).minimum(0.5 * dot(gap, gap), 2)


def deflect(axis: Array, versine: Array, azimuth_turns: Array) -> Array:
    xp = namespace_of(versine)
    sine = xp.sqrt(clamp(versine * (2 - versine), 0, 2))
    first, second = cos_sin_of_turns(azimuth_turns)
    first *= sine
    second *= sine
    # This is the kernels' basis, with the terms that its two vectors share taken together.
    x, y, z = axis
    sign = 1 - 2 * (z < 0).astype(np.float32)
    first *= sign
    lean = x * first + y * second
    shared = lean / (sign + z)
    turned = axis * (1 - versine)
    turned[0] += sign * first - x * shared
    turned[1] += sign * second - y * shared
    turned[2] -= lean
    turned *= 1.5 - 0.5 * dot(turned, turned)
    return turned
