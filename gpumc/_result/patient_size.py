"""The water-equivalent diameter and the size-specific dose estimate: AAPM Reports 220 and 204."""

from typing import NamedTuple

import numpy as np

from gpumc._formats import resample
from gpumc._formats.frame import MM_PER_CM, Image, ImageFrame
from gpumc._model.ct_numbers import relative_to_water
from gpumc._model.geometry import Geometry
from gpumc._model.imaged import imaged_slices
from gpumc._model.placement import box_of
from gpumc._model.problem import Problem
from gpumc._model.tube_current import mean_along_z

# SSDE over CTDIvol is a exp(-b Dw), with Dw in cm. These are a and b for each phantom.
SSDE_FITS = {32: (3.704369, 0.03671937), 16: (1.874799, 0.03871313)}

_MOST_SLICES = 40
_BODY_DENSITY = 0.6  # g/cm³
_THINNEST_LIMB = 1.2  # cm; the shell of a couch is thinner
_MARGIN = 2  # voxels around the body, which hold its blurred skin


class PatientSize(NamedTuple):
    diameter: float  # cm, the mean over the scanned slices
    ssde_per_ctdivol: float
    is_truncated: bool  # The body reaches the side of the image.


def patient_size(problem: Problem) -> PatientSize | None:
    """Of a problem whose source has a CTDIvol. It is None if the tube passes no body."""
    geometry, source = problem.geometry, problem.sources[0]
    orbit, (density, labels, frame) = source.position, _scanned_slices(geometry)
    size = np.array(frame.spacing) / MM_PER_CM
    middles = np.column_stack(
        [np.tile(np.subtract(frame.shape[:2], 1) / 2, (frame.shape[2], 1)), range(frame.shape[2])]
    )
    heights = (frame.origin[2] + middles @ frame.steps[2]) / MM_PER_CM
    reach = (max(orbit.length, source.direction.collimation) + size[2]) / 2
    slices = np.flatnonzero(abs(heights - orbit.centre[2]) < reach)
    if len(slices) > _MOST_SLICES:
        slices = slices[(2 * np.arange(_MOST_SLICES) + 1) * len(slices) // (2 * _MOST_SLICES)]

    assert source.energy is not None
    assert source.energy.bins is not None
    assert source.ctdi is not None
    compositions = [material.composition or {} for material in geometry._media.materials]
    as_water = relative_to_water(compositions, source.energy.bins)
    areas, currents, is_truncated = [], [], False
    for k in slices:
        body = _body(density[:, :, k], size[:2])
        if body.any():
            water = density[:, :, k] * as_water[labels[:, :, k]]
            areas.append(water[body].sum() * size[0] * size[1])
            ends = heights[k] + np.array([-0.5, 0.5]) * size[2]
            currents.append(mean_along_z(orbit.current_by_z, ends)[0])
            is_truncated |= _reaches_the_side(density[:, :, k] * body)
    if not areas:
        return None
    diameters = 2 * np.sqrt(np.array(areas) / np.pi)
    a, b = SSDE_FITS[source.ctdi.phantom]
    travel = orbit.centre[2] + np.array([-0.5, 0.5]) * (
        orbit.length or source.direction.collimation
    )
    local = np.array(currents) / (mean_along_z(orbit.current_by_z, travel)[0] or 1)
    factor = np.mean(a * np.exp(-b * diameters) * local)
    return PatientSize(float(diameters.mean()), float(factor), is_truncated)


def _scanned_slices(geometry: Geometry) -> tuple[np.ndarray, np.ndarray, ImageFrame]:
    """Densities and labels on the scan's own slices, which may be tilted, and their frame."""
    box, volumes = box_of(geometry), (geometry.density, geometry.material_indices)
    if geometry.frame and not geometry.frame.is_aligned:
        frame = geometry.frame.reoriented()
        density, labels = (resample.nearest(Image(each, box), frame) for each in volumes)
        return density, labels, frame
    imaged = imaged_slices(geometry)
    density, labels = (each[:, :, imaged] for each in volumes)
    return density, labels, box.part((0, 0, imaged.start), density.shape)


def _body(density: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """The patient in one slice, with the lungs and without the couch."""
    from scipy import ndimage

    width = 2 * np.rint(_THINNEST_LIMB / pixel / 2).astype(int) + 1
    solid = density > _BODY_DENSITY
    # The hollow of a couch is not filled, since its shell goes first.
    thick = ndimage.maximum_filter(ndimage.minimum_filter(solid, width), width)
    pieces, _ = ndimage.label(filled := ndimage.binary_fill_holes(solid))
    # A piece that is mostly thin walls and air is a couch. One that a couch touches is trimmed.
    kept = np.isin(pieces, pieces[thick]) & filled
    kept = ndimage.maximum_filter(ndimage.minimum_filter(kept, width), width)
    return ndimage.maximum_filter(kept, 2 * _MARGIN + 1)


def _reaches_the_side(density: np.ndarray) -> bool:
    return bool(max(density[[0, -1]].max(), density[:, [0, -1]].max()) > _BODY_DENSITY)
