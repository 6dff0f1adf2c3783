"""The pixels of a DICOM series: decompressed, rescaled, and with their padding marked."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import require_grid
from gpumc._formats.dicom.headers import Slice, lenient, load_pydicom
from gpumc._formats.dicom.repeats import without_repeats
from gpumc._formats.dicom.series import find_series
from gpumc._formats.dicom.spacing import stack_frame
from gpumc._formats.files import cause_of
from gpumc._formats.hounsfield import AIR_HU
from gpumc._formats.itk import simple_itk
from gpumc._formats.notes import FileNote
from gpumc._formats.scan import Scan, rescale

_PIXEL_FORMAT = ("Rows", "Columns", "BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation")
_TISSUE_HU = (AIR_HU, 3000)
_PADDING_MARKER = -(2**15)


def chosen_slices(
    path: Path, series: str | int | None, role: str, modalities: tuple[str, ...]
) -> tuple[list[Slice], list[FileNote]]:
    """The slices that make up the image, in order along their normal."""
    with lenient():
        slices, left_out = find_series(path, series, role, modalities)
    require_grid(slices[0].shape, "each slice")
    slices, repeated = without_repeats(slices, _PixelReader().values_of, role)
    return slices, [*left_out, *repeated]


def open_scan(path: Path, series: str | int | None, role: str, modalities: tuple[str, ...]) -> Scan:
    slices, notes = chosen_slices(path, series, role, modalities)
    frame, spaced = stack_frame(slices, role)
    _require_one_scale(slices)
    modality, unit = slices[0].series.modality, slices[0].unit.upper()
    not_ct = None
    if modality not in ("CT", "OT", ""):
        not_ct = f"its modality is {modality}"
    elif unit not in ("", "US") and not unit.startswith(("HU", "HOUNSFIELD")):  # US is unspecified.
        not_ct = f"its rescale type is {unit}"
    whole = all(image.slope % 1 == 0 and (image.intercept or 0) % 1 == 0 for image in slices)
    return Scan(
        frame,
        2 if whole else 4,
        map(_PixelReader().values_of, slices),
        (*notes, *spaced),
        not_ct,
        _PADDING_MARKER,
        reference=slices[0].series.reference,
    )


def _require_one_scale(slices: list[Slice]) -> None:
    for image in slices:
        if slices[0].series.modality == "CT" and not image.slope:
            raise InputError(f"{image.file.name} has a rescale slope of 0")
    lacking = [image for image in slices if image.intercept is None]
    if lacking and any(image.intercept for image in slices):
        raise InputError(
            f"{lacking[0].file.name} has lost the rescale intercept that other slices have"
        )


class _PixelReader:
    """Keeps the last file open, since the slices of a multi-frame file come one after another."""

    def __init__(self) -> None:
        self._file: Path | None = None
        self._dataset: Any = None

    def values_of(self, image: Slice) -> np.ndarray:
        try:
            with lenient():
                if image.file != self._file:
                    self._dataset = load_pydicom().dcmread(image.file, force=True)
                    self._file = image.file
                stored = stored_values(self._dataset, image.frame_number, image.file.name)
                values = rescale(stored, image.slope, image.intercept or 0)
                if image.series.modality == "CT":
                    _mark_padding(self._dataset, stored, values)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the pixels of {image.file.name} cannot be read; "
                f"it may be damaged or cut short ({cause_of(error)})"
            ) from error
        return values


def stored_values(dataset: Any, frame_number: int, name: str) -> np.ndarray:
    """One frame [row, column] of the file called `name`."""
    pydicom = load_pydicom()
    if "PixelData" not in dataset:
        raise InputError(f"{name} holds no pixels; it may be cut short")
    if "ModalityLUTSequence" in dataset:
        raise InputError(f"{name} maps its pixels by a look-up table, which CT does not")
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax.is_compressed and syntax != pydicom.uid.RLELossless:
        return _decompress(dataset, frame_number)
    return pydicom.pixels.pixel_array(dataset, index=frame_number)


def _decompress(dataset: Any, frame_number: int) -> np.ndarray:
    """Use the JPEG, JPEG-LS and JPEG 2000 codecs in SimpleITK, which pydicom lacks.

    It reads only files, and would rescale all frames alike, so it is given a file of bare pixels.
    """
    pydicom, sitk = load_pydicom(), simple_itk("Compressed DICOM")
    count = int(dataset.get("NumberOfFrames") or 1)
    frame = pydicom.encaps.get_frame(dataset.PixelData, frame_number, number_of_frames=count)
    bare = pydicom.Dataset()
    bare.file_meta = pydicom.FileMetaDataset()
    bare.file_meta.TransferSyntaxUID = dataset.file_meta.TransferSyntaxUID
    bare.SOPClassUID, bare.SOPInstanceUID = pydicom.uid.SecondaryCaptureImageStorage, "2.25.0"
    bare.SamplesPerPixel, bare.PhotometricInterpretation = 1, "MONOCHROME2"
    for keyword in _PIXEL_FORMAT:
        bare.add(dataset[keyword])
    bare.add_new("PixelData", "OB", pydicom.encaps.encapsulate([frame]))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "pixels.dcm")
        bare.save_as(file, enforce_file_format=True)
        decoded = sitk.ReadImage(str(file), imageIO="GDCMImageIO")
    return sitk.GetArrayFromImage(decoded).reshape(dataset.Rows, dataset.Columns)


def _mark_padding(dataset: Any, stored: np.ndarray, values: np.ndarray) -> None:
    """Padding is declared as a stored value, or a range of them (DICOM PS3.3, C.7.5.1.1.2)."""
    keywords = ("PixelPaddingValue", "PixelPaddingRangeLimit")
    declared = [value for key in keywords if isinstance(value := dataset.get(key), int)]
    if not declared:
        return
    # The cast mends files that declare a negative value as unsigned.
    limits = np.array(declared).astype(stored.dtype)
    padding = (stored >= limits.min()) & (stored <= limits.max())
    # Some files declare a value that tissue has too. That is padding only at the ends of a row.
    if (padding & (values > _TISSUE_HU[0]) & (values < _TISSUE_HU[1])).any():
        from_right = np.logical_and.accumulate(padding[:, ::-1], axis=1)[:, ::-1]
        padding = np.logical_and.accumulate(padding, axis=1) | from_right
    values[padding] = _PADDING_MARKER
