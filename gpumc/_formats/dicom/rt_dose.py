"""A dose as a DICOM RT Dose (PS3.3, A.18) that refers to the CT series it was computed on."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.version import __version__
from gpumc._formats.dicom.headers import Slice, lenient, load_pydicom
from gpumc._formats.frame import ImageFrame

# These identify the patient and the study, so that an archive files the dose with the scan.
_COPIED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
    "PositionReferenceIndicator",
)
_HIGHEST_PIXEL = 2**31 - 2**8  # Some viewers read the pixels as signed.
_MOST_BYTES = 2**32 - 2


def rt_dose_header(slices: Sequence[Slice], frame: ImageFrame) -> Any:
    """All but the pixels, for a grid along the patient's axes."""
    pydicom = load_pydicom()
    if 4 * np.prod(frame.shape, dtype=float) > _MOST_BYTES:
        raise InputError(f"an RT Dose holds at most {_MOST_BYTES // 4:,} voxels")
    dose, now, new_uid = pydicom.Dataset(), datetime.datetime.now(), pydicom.uid.generate_uid
    with lenient():
        scan = pydicom.dcmread(slices[0].file, stop_before_pixels=True, force=True)
        dose.SpecificCharacterSet = "ISO_IR 192"
        for keyword in _COPIED:
            setattr(dose, keyword, str(scan.get(keyword) or ""))
        dose.StudyInstanceUID = slices[0].series.study or new_uid(None)
        dose.FrameOfReferenceUID = slices[0].series.reference or new_uid(None)
        dose.ReferencedImageSequence, dose.ReferencedSeriesSequence = _references(slices)
    columns, rows, frames = frame.shape
    dose.update(
        {
            "SOPClassUID": pydicom.uid.RTDoseStorage,
            "SOPInstanceUID": new_uid(None),
            "SeriesInstanceUID": new_uid(None),
            "Modality": "RTDOSE",
            "SeriesDescription": "CT dose by gpumc, for research only",
            "SeriesNumber": None,
            "OperatorsName": "",
            "InstanceNumber": 1,
            "ContentDate": f"{now:%Y%m%d}",
            "ContentTime": f"{now:%H%M%S}",
            "Manufacturer": "gpumc",
            "SoftwareVersions": __version__,
            "ImagePositionPatient": _decimals(frame.origin),
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "PixelSpacing": _decimals(frame.spacing[1::-1]),
            "SliceThickness": _decimals(frame.spacing[2:]),
            "GridFrameOffsetVector": _decimals(np.arange(frames) * frame.spacing[2]),
            "FrameIncrementPointer": pydicom.tag.Tag("GridFrameOffsetVector"),
            "NumberOfFrames": frames,
            "Rows": rows,
            "Columns": columns,
            "SamplesPerPixel": 1,
            "PhotometricInterpretation": "MONOCHROME2",
            "BitsAllocated": 32,
            "BitsStored": 32,
            "HighBit": 31,
            "PixelRepresentation": 0,
            "DoseUnits": "GY",
            "DoseType": "PHYSICAL",
            "TissueHeterogeneityCorrection": "IMAGE",
            # The standard knows only the doses of plans, so one is named that does not exist.
            "DoseSummationType": "PLAN",
            "ReferencedRTPlanSequence": [_reference(pydicom.uid.RTPlanStorage, new_uid(None))],
        }
    )
    dose.file_meta = pydicom.dataset.FileMetaDataset()
    # An explicit type would limit the offsets of the frames to 64 kB.
    dose.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    return dose


def write_rt_dose(path: Path, header: Any, gray: np.ndarray) -> None:
    """`gray` is [x, y, z], on the grid of the header."""
    (header.DoseGridScaling,) = _decimals([float(gray.max()) / _HIGHEST_PIXEL or 1])
    pixels = np.empty(gray.shape[::-1], "<u4")
    for x, plane in enumerate(gray):
        pixels[:, :, x] = np.rint(plane.T.astype(float) / float(header.DoseGridScaling))
    header.PixelData = pixels.tobytes()
    del pixels
    with lenient():
        header.save_as(path, enforce_file_format=True)
    del header.PixelData


def _references(slices: Sequence[Slice]) -> tuple[list[Any], list[Any]]:
    """The scan's images, in one list and by series."""
    pydicom = load_pydicom()
    by_series: dict[str, list[Any]] = {}
    for file, uid in {image.file: image.series.uid for image in slices}.items():
        image = pydicom.dcmread(file, force=True, specific_tags=["SOPClassUID", "SOPInstanceUID"])
        if image.get("SOPInstanceUID"):
            kind = image.get("SOPClassUID") or pydicom.uid.CTImageStorage
            by_series.setdefault(uid, []).append(_reference(kind, image.SOPInstanceUID))
    series = [pydicom.Dataset() for _ in by_series]
    for item, (uid, images) in zip(series, by_series.items(), strict=True):
        item.SeriesInstanceUID, item.ReferencedInstanceSequence = uid, images
    return [image for images in by_series.values() for image in images], series


def _reference(kind: str, uid: str) -> Any:
    item = load_pydicom().Dataset()
    item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = kind, uid
    return item


def _decimals(values: Any) -> list[str]:
    """A decimal string has at most 16 characters."""
    return [f"{value:.9g}" for value in values]
