"""The part of a geometry that its scan shows, and the organs that reach the edge of it."""

import numpy as np

from gpumc._formats import resample
from gpumc._model.geometry import Geometry
from gpumc._model.placement import box_of, grid_in_file
from gpumc._model.regions import UNLABELLED, Regions


def imaged_slices(geometry: Geometry) -> slice:
    """The slices along z that are not an extension of the body."""
    frame, count = geometry.frame, geometry.shape[2]
    if frame is None or not frame.is_aligned or frame.grid_shape[:2] != geometry.shape[:2]:
        return slice(0, count)
    added = (count - frame.grid_shape[2]) // 2
    is_extended = added > 0 and frame.coincides_with(
        box_of(geometry).part((0, 0, added), frame.grid_shape)
    )
    return slice(added, count - added) if is_extended else slice(0, count)


def cut_off(organs: Regions, geometry: Geometry) -> np.ndarray:
    """Whether each region touches a face of the image, beyond which it may go on."""
    labels = organs.regions[:, :, imaged_slices(geometry)]
    edge = [np.moveaxis(labels, axis, 0)[[0, -1]].ravel() for axis in range(3)]
    if geometry.frame and not geometry.frame.is_aligned:
        inside = resample.inside(geometry.frame, grid_in_file(geometry))
        for axis in range(3):
            own, shown = np.moveaxis(labels, axis, 0), np.moveaxis(inside, axis, 0)
            edge += [own[1:][shown[1:] > shown[:-1]], own[:-1][shown[:-1] > shown[1:]]]
    touches = np.zeros(len(organs.names) + len(organs.overlaps), bool)
    touches[np.concatenate(edge)] = True
    regions, shared = organs._members
    touches[regions[touches[shared]]] = True
    return touches[: len(organs.names)] & np.not_equal(organs.names, UNLABELLED)
