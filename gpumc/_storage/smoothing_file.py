"""The plan of a smooth tally, within a result or a checkpoint."""

import math

import h5py
import numpy as np

from gpumc._formats import hdf5
from gpumc._model.geometry import Geometry
from gpumc._model.tally import Tally
from gpumc._tables.smooth.absorbers import Absorbers
from gpumc._tables.smooth.blocks import Blocks
from gpumc._tables.smooth.cells import Cells
from gpumc._tables.smooth.moments import MOST_MOMENTS
from gpumc._tables.smooth.plan import further_bins
from gpumc._tables.smooth.smoothing import Smoothing


def write_smoothing(tally: h5py.Group, smoothing: Smoothing | None) -> None:
    if smoothing is None:
        return
    group = tally.create_group("smoothing")
    integers = {
        "cells": smoothing.shape,
        "materials": smoothing.materials,
        "block_shifts": smoothing.blocks.shifts,
        "exact_blocks": smoothing.exact,
    }
    for name, values in integers.items():
        hdf5.write_array(group, name, np.array(values, np.int64))
    hdf5.write_array(group, "scales", smoothing.scales)
    hdf5.write_array(group, "coefficients", smoothing.coefficients.ravel())
    for name, values in smoothing.absorbers._asdict().items():
        hdf5.write_array(group, name, values)


def read_smoothing(stored: h5py.Group, tally: Tally, geometry: Geometry) -> Smoothing | None:
    if not tally.smooth:
        return None
    group, voxels = hdf5.member(stored, "smoothing"), np.array(geometry.shape)
    counts, shifts = (hdf5.read_array(group, key, np.int64, 3) for key in ("cells", "block_shifts"))
    materials, exact = (hdf5.read_array(group, k, np.int64) for k in ("materials", "exact_blocks"))
    blocks = Blocks(geometry.shape, tuple(shifts.tolist()))
    is_sound = (
        ((counts >= np.minimum(voxels, 2)) & (counts <= voxels)).all()
        and ((shifts >= 0) & (shifts <= np.log2(voxels))).all()
        and materials.ndim == exact.ndim == 1
        and 0 < len(materials) <= MOST_MOMENTS
        and ((materials >= 0) & (materials < len(geometry.material_names))).all()
        and (np.diff(exact, prepend=-1, append=math.prod(blocks.shape)) > 0).all()
    )
    if not is_sound:
        raise ValueError(f"{group.name} does not fit the grid")
    count = len(geometry.material_names)
    return Smoothing(
        tuple(map(Cells, geometry.shape, counts.tolist())),
        tuple(materials.tolist()),
        hdf5.read_array(group, "scales", float, len(materials)),
        hdf5.read_array(group, "coefficients", float, len(materials) * count).reshape(
            len(materials), -1
        ),
        blocks,
        exact,
        further_bins(tally, geometry),
        Absorbers(*(hdf5.read_array(group, name, float, count) for name in Absorbers._fields)),
    )
