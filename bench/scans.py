"""CT scans for the benchmarks: the file that GPUMC_BENCH_CT names, or else the built-in phantom."""

import os
from pathlib import Path

import numpy as np

from gpumc._formats.ct import read_ct
from gpumc._formats.frame import ImageFrame
from gpumc._formats.images import write_volume
from gpumc._imaging.phantom import torso_phantom

CLINICAL_SHAPE = 512, 512, 300
NOISE_HU = 15


def source_scan():
    path = os.environ.get("GPUMC_BENCH_CT")
    return read_ct(Path(path)) if path else torso_phantom()


def write_scan(path, shape=None, noise=0):
    """The scan on a grid of `shape`, or of 3 mm voxels, with so many HU of noise."""
    scan = source_scan()
    shape = shape or tuple(np.rint(np.subtract(scan.upper, scan.lower) / 0.3).astype(int).tolist())
    values, random = scan.values.astype(np.float32), np.random.default_rng(1)
    for axis in 2, 1:
        values = _resampled(values, axis, _places(values.shape[axis], shape[axis]))
    numbers = np.empty(shape, np.int16)
    for plane, place in zip(numbers, _places(len(values), shape[0]), strict=True):
        plane[...] = np.rint(_resampled(values, 0, place[None])[0])
        if noise:
            plane += (noise * random.standard_normal(plane.shape, np.float32)).astype(np.int16)
    write_volume(path, numbers, ImageFrame.from_box(shape, scan.lower, scan.upper))
    return path


def _places(old, new):
    return np.clip((np.arange(new) + 0.5) * old / new - 0.5, 0, old - 1)


def _resampled(values, axis, places):
    lower = places.astype(int)
    upper = np.minimum(lower + 1, values.shape[axis] - 1)
    share = (places - lower).astype(np.float32).reshape(-1, *[1] * (2 - axis))
    return values.take(lower, axis) * (1 - share) + values.take(upper, axis) * share
