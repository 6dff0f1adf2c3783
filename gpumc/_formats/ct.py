"""A CT scan as Hounsfield units on a grid along the patient's axes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.dicom.headers import Slice, is_dicom
from gpumc._formats.dicom.pixels import chosen_slices
from gpumc._formats.files import PathLike
from gpumc._formats.frame import MM_PER_CM, Image, ImageFrame
from gpumc._formats.hounsfield import AIR_HU, CtNumbers
from gpumc._formats.images import SUFFIXES, assemble, faults_of, opened
from gpumc._formats.notes import FileNote
from gpumc._formats.padding import find_padding
from gpumc._formats.resample import even_slices, straighten

# No scanner takes in more than the first of these lengths in mm, or less than the second.
_LONGEST_SCAN, _SHORTEST_SCAN = 3000.0, 1.0
_NOTABLE_MASS_CHANGE = 0.01


class Volume(NamedTuple):
    """Values [x, y, z] between two corners in cm, and the grid that they had in their file."""

    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    frame: ImageFrame
    notes: tuple[FileNote, ...] = ()
    reference: str = ""  # This is DICOM's frame of reference UID, which is never stored.


def read_ct(path: PathLike, series: str | int | None = None) -> Volume:
    """Read NIfTI, MetaImage, NRRD or DICOM. `series` is a DICOM number, description or UID."""
    with opened(path, series, "the CT", ("CT",)) as scan:
        if scan.not_ct:
            raise InputError(f"this is not a CT in Hounsfield units: {scan.not_ct}")
        frame, values = scan.frame, assemble(scan)
        notes = [*scan.notes, *_check_size(frame), *_check_numbers(values, scan.padding)]
        if frame.slices:
            values = even_slices(frame.in_file_order(values), frame, AIR_HU)
        if frame.is_aligned:
            return Volume(values, *frame.corners(), frame, tuple(notes), scan.reference)
        image, change = straighten(Image(values, frame.reoriented()), AIR_HU, _rough_density)
        text = (
            f"the CT is {describe_slant(frame)}, and was resampled onto "
            f"{image.frame.describe_voxels()} along the patient's axes, with air around it; "
            f"its mass changed by {100 * abs(change):.2f} %"
        )
        notes.append(FileNote(text, warning=abs(change) > _NOTABLE_MASS_CHANGE))
        return Volume(image.values, *image.frame.corners(), frame, tuple(notes), scan.reference)


def dicom_slices(path: PathLike, series: str | int | None = None) -> list[Slice] | None:
    """The slices that `read_ct` reads, or None if the scan is not DICOM."""
    path = Path(path)
    with faults_of(path, "an image"):
        if path.is_file() and (path.name.lower().endswith(SUFFIXES) or not is_dicom(path)):
            return None
        return chosen_slices(path, series, "the CT", ("CT",))[0]


def describe_slant(frame: ImageFrame) -> str:
    if frame.shear:
        return f"sheared by {frame.shear:.3g}°, as from a tilted gantry"
    return f"oblique by {frame.obliquity:.3g}°"


def _check_numbers(values: np.ndarray, marker: int | None) -> list[FileNote]:
    """Refuse what is not in Hounsfield units, and make air of the padding, in place."""
    if not np.isfinite([values.min(), values.max()]).all():
        count = sum(np.count_nonzero(~np.isfinite(plane)) for plane in values)
        raise InputError(f"NaN or infinity stands for the CT number in {count:,} of its voxels")
    padding, notes = find_padding(values, marker)
    if padding.all():
        raise InputError("it holds nothing but padding")
    numbers = CtNumbers(values, padding)
    if cause := numbers.why_not_hounsfield():
        raise InputError(f"this is not a CT in Hounsfield units (air -1000, water 0): {cause}")
    if padding.any():
        values[padding] = AIR_HU
    return notes + [FileNote(text, warning=True) for text in numbers.warnings()]


def _check_size(frame: ImageFrame) -> list[FileNote]:
    longest = np.multiply(frame.shape, frame.spacing).max()
    if _SHORTEST_SCAN <= longest <= _LONGEST_SCAN:
        return []
    text = f"by its header the CT is {longest / MM_PER_CM:.3g} cm across: check its unit of length"
    return [FileNote(text, warning=True)]


def _rough_density(ct_numbers: np.ndarray) -> np.ndarray:
    return np.maximum(ct_numbers.astype(np.float32) - AIR_HU, 0)
