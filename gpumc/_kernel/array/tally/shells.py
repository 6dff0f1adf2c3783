"""Bins between spheres about a point, or between cylinders about an axis and planes across it."""

from collections.abc import Iterator

import numpy as np

from gpumc._base.xp import Array, namespace_of
from gpumc._kernel.abi import Shells
from gpumc._kernel.array.core.vec3 import FAR, clamp, column, dot, indices, where


def _among_shells(bins: Shells, voxels: Array) -> tuple[Array, Array]:
    """The part across the axis in cm, and the part along it in slices."""
    xp = namespace_of(voxels)
    cm, axis = voxels * column(xp, bins.cm_per_voxel), column(xp, bins.axis)
    along = dot(cm, axis)
    return cm - axis * along, along * bins.slices_per_cm


def _shell_of(bins: Shells, radius: Array) -> Array:
    """-1 in the hollow within the first radius."""
    found = namespace_of(radius).searchsorted(bins.radii, radius, side="right") - 1
    return clamp(found, -1, bins.count - 1).astype(np.int32)


def shell_bin(bins: Shells, position: Array) -> tuple[Array, Array]:
    """The bin of each position, and whether it is in one."""
    xp = namespace_of(position)
    radial, axial = _among_shells(bins, position - column(xp, bins.origin))
    radius = xp.sqrt(dot(radial, radial))
    shell = _shell_of(bins, radius)
    inside = (shell >= 0) & (radius <= bins.radii[-1]) & (axial >= 0) & (axial <= bins.slices)
    return shell * bins.slices + clamp(axial, 0, bins.slices - 1).astype(np.int32), inside


def parts_in_shells(
    bins: Shells, position: Array, velocity: Array, length: Array, mask: Array
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Cut paths at the shells. Yields the paths' numbers, their bins, and the distances' ends."""
    xp = namespace_of(position)
    radial, axial = _among_shells(bins, position - column(xp, bins.origin))
    drift, rise = _among_shells(bins, velocity)
    speed_squared = dot(drift, drift)
    is_parallel = speed_squared < 1e-12
    closest = where(is_parallel, 0.0, -dot(radial, drift) / speed_squared)
    there = radial + drift * closest
    miss = xp.sqrt(dot(there, there))
    is_level, rises = rise == 0, rise > 0

    def half_chord(radius: Array) -> Array:
        square = xp.maximum((radius - miss) * (radius + miss), 0)
        return where(is_parallel, where(radius > miss, FAR, 0.0), xp.sqrt(square / speed_squared))

    def to_plane(plane: Array) -> Array:
        return (plane.astype(axial.dtype) - axial) / rise

    outermost = half_chord(bins.radii[-1])
    at, end = xp.maximum(closest - outermost, 0), xp.minimum(closest + outermost, length)
    at = where(is_level, at, xp.maximum(at, to_plane(~rises * bins.slices)))
    end = where(is_level, end, xp.minimum(end, to_plane(rises * bins.slices)))
    mask = mask & (at < end) & (~is_level | ((axial >= 0) & (axial <= bins.slices)))
    entry = radial + drift * at
    shell = _shell_of(bins, xp.sqrt(dot(entry, entry)))
    slice_ = clamp(where(mask, axial + rise * at, 0.0), 0, bins.slices - 1).astype(np.int32)
    inward = at < closest
    while mask.any():
        inner = bins.radii.take(clamp(shell, 0, bins.count)) * (shell >= 0)
        inward &= inner > miss
        half = half_chord(where(inward, inner, bins.radii.take(clamp(shell + 1, 0, bins.count))))
        to_radius = where(inward, closest - half, closest + half)
        to_slice = where(is_level, FAR, to_plane(slice_ + rises))
        stop = clamp(xp.minimum(to_radius, to_slice), at, end)
        if len(paths := indices(mask & (shell >= 0) & (stop > at))):
            yield (
                paths,
                (shell * bins.slices + slice_).take(paths),
                at.take(paths),
                stop.take(paths),
            )
        shell = shell + (to_radius <= stop) * where(inward, np.int32(-1), np.int32(1))
        slice_ = slice_ + (to_slice <= stop) * where(rises, np.int32(1), np.int32(-1))
        at = stop
        mask = mask & (at < end) & (shell < bins.count) & (slice_ >= 0) & (slice_ < bins.slices)
