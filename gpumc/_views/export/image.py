"""A tally over voxels or a mesh as a medical image."""

from pathlib import Path

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats import resample
from gpumc._formats.frame import Image, ImageFrame
from gpumc._formats.images import write_volume
from gpumc._model.base import nearest
from gpumc._model.placement import box_of, grid_in_file
from gpumc._model.tally import Mesh
from gpumc._result.bins import Bins
from gpumc._result.tally_result import TallyResult
from gpumc._views.export.quantities import QUANTITIES, values_of

IMAGE_SUFFIXES = (".nii", ".nii.gz", ".mha", ".nrrd")


def write_image(path: Path, tally: TallyResult, bins: Bins, quantity: str) -> None:
    if quantity not in QUANTITIES:
        raise InputError(f"unknown quantity {quantity!r}; {nearest(str(quantity), QUANTITIES)}")
    if bins.names[:3] != list("xyz"):
        raise InputError(f"{path}: an image needs a tally over voxels or a mesh; write .csv")
    if bins.further:
        name = bins.further[0].name
        raise InputError(f"{path}: an image holds one volume; pick a bin, as {name}=0")
    write_volume(path, *_in_frame(compact(values_of(bins, quantity)), tally, quantity))


def _in_frame(values: np.ndarray, tally: TallyResult, quantity: str) -> Image:
    """The values on the voxels of the user's own image, if the grid came from one."""
    over, geometry = tally.tally.over, tally._problem.geometry
    if isinstance(over, Mesh):
        return Image(values, ImageFrame.from_box(over.shape, over.lower, over.upper))
    frame = geometry.frame or box_of(geometry)
    if frame.is_aligned and frame.grid_shape == values.shape:
        return Image(values, frame)
    unscored = 1 if quantity == "rel_error" else 0
    on_grid = Image(values, grid_in_file(geometry))
    return Image(resample.undo_nearest(on_grid, frame.reoriented(), unscored), frame)


def compact(values: np.ndarray) -> np.ndarray:
    """The values as float32, unless one of them lies beyond its range."""
    try:
        with np.errstate(over="raise", under="raise"):
            return values.astype(np.float32, copy=False)
    except FloatingPointError:
        return values
