"""Carries a scanned body on past the ends of its image, so that it scatters there too."""

import math

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import require_grid, require_memory
from gpumc._formats.notes import FileNote
from gpumc._model.geometry import Geometry
from gpumc._model.placement import box_of
from gpumc._model.regions import BEYOND_THE_IMAGE, Regions

_LONGEST = 100.0  # cm
_BYTES_PER_VOXEL = 14  # a label, a density and a region, each with one copy


def extended(
    geometry: Geometry, organs: Regions | None, length: float
) -> tuple[Geometry, Regions | None]:
    """Repeat each end slice for `length` cm. The geometry keeps the frame of its image."""
    if length > _LONGEST:
        raise InputError(f"extend is in cm, and at most {_LONGEST:g}; got {length:g}")
    if geometry.labels is None or geometry.surround or geometry.paint:
        raise InputError("extend needs a scan or a label image, with no surround or paint")
    if geometry.frame and not geometry.frame.is_aligned:
        raise InputError("extend needs axial slices, but this scan is tilted or oblique")
    count = math.ceil(round(length / geometry.voxel_size[2], 6))
    shape = np.add(geometry.shape, (0, 0, 2 * count)).tolist()
    require_grid(shape, "the extended scan")
    require_memory(_BYTES_PER_VOXEL * math.prod(shape), "extending the scan")
    ends, reach = ((0, 0), (0, 0), (count, count)), np.array([0, 0, count]) * geometry.voxel_size
    text = f"the body was extended by {reach[2]:.3g} cm at each end, with copies of the end slices"
    longer = geometry.replace(
        shape=shape,
        lower=geometry.lower - reach,
        upper=geometry.upper + reach,
        labels=np.pad(geometry.labels, ends, "edge"),
        density=None
        if geometry.density_map is None
        else np.pad(geometry.density_map, ends, "edge"),
        frame=geometry.frame or box_of(geometry),
        file_notes=[*geometry.file_notes, FileNote(text)],
    )
    if organs is None:
        return longer, None
    # The labels of overlaps follow those with names, and so make room for one more.
    beyond = len(organs.names)
    labels = organs.regions.astype(np.min_scalar_type(beyond + len(organs.overlaps)))
    labels += labels >= beyond
    labels = np.pad(labels, ends, constant_values=beyond)
    return longer, organs.replace(regions=labels, names=[*organs.names, BEYOND_THE_IMAGE])
