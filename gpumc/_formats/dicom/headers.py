"""Find the DICOM files in a folder, and read where each of their slices lies."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpumc._base.errors import InputError, import_extra
from gpumc._formats.files import cause_of
from gpumc._formats.unpacking import require_small_when_inflated

MAX_FILES = 200_000

_CT_CLASSES = "1.2.840.10008.5.1.4.1.1.2"  # The enhanced kinds of CT Image Storage add .1 and .2.
_DIRECTORY_CLASS = "1.2.840.10008.1.3.10"
# Direction cosines are rounded, but never by this much.
_COSINE_ROUNDING = 0.01


class Series(NamedTuple):
    uid: str
    number: str
    modality: str
    description: str
    patient: str
    study: str
    reference: str


class Slice(NamedTuple):
    """One image's header. Lengths are in mm, in the patient's coordinates."""

    file: Path
    frame_number: int  # A multi-frame file counts its images from 0.
    series: Series
    shape: tuple[int, int]  # These are the numbers of columns and of rows.
    position: np.ndarray  # This is the centre of the first pixel.
    steps: np.ndarray  # The two columns lead to the next column and to the next row of pixels.
    thickness: float  # It is 0 if the header gives none.
    tilt: float  # This is the gantry's tilt in degrees.
    slope: float
    intercept: float | None
    unit: str
    acquisition: tuple[float, ...]  # Acquisitions and phases of one series differ in this.
    instance: float
    is_derived: bool

    @property
    def normal(self) -> np.ndarray:
        normal = np.cross(*self.steps.T)
        return normal / np.linalg.norm(normal)

    @property
    def centre(self) -> np.ndarray:
        return self.position + self.steps @ (np.subtract(self.shape, 1) / 2)


class FrameHeader:
    """The attributes of one frame, which multi-frame files keep in functional groups."""

    def __init__(self, header: Any, own_groups: Any) -> None:
        self._header = header
        self._groups = own_groups, (header.get("SharedFunctionalGroupsSequence") or [None])[0]

    def get(self, group: str, keyword: str, default: object = None) -> Any:
        holders = [groups.get(group)[0] for groups in self._groups if groups and groups.get(group)]
        values = (holder.get(keyword) for holder in (*holders, self._header))
        return next((value for value in values if value not in (None, "")), default)

    def has_group(self, group: str) -> bool:
        return any(holder and holder.get(group) for holder in (*self._groups, self._header))

    def private(self, tag: int) -> Any:
        return self._header[tag].value if tag in self._header else None

    def number(self, group: str, keyword: str) -> float:
        """An optional figure, which is 0 if it is missing or malformed."""
        try:
            return float(np.nan_to_num(float(self.get(group, keyword, 0)), posinf=0, neginf=0))
        except (TypeError, ValueError):
            return 0.0

    def plane(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The position and the steps of `Slice`, if the header has them."""
        detector = (self._header.get("DetectorInformationSequence") or [{}])[0]
        position, orientation = (
            self.get(group, keyword) or detector.get(keyword)
            for group, keyword in (
                ("PlanePositionSequence", "ImagePositionPatient"),
                ("PlaneOrientationSequence", "ImageOrientationPatient"),
            )
        )
        spacing = self.get("PixelMeasuresSequence", "PixelSpacing")
        if not (position and orientation and spacing):
            return None
        cosines = np.array(orientation, float).reshape(2, 3).T
        # PixelSpacing gives the distance between rows first.
        return np.array(position, float).reshape(3), cosines * np.array(spacing, float)[[1, 0]]


def load_pydicom() -> ModuleType:
    return import_extra("pydicom", "imaging", "A DICOM image")


@contextmanager
def lenient() -> Iterator[None]:
    """pydicom warns of every value that breaks the standard, and quotes it, names included."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def is_dicom(file: Path) -> bool:
    with file.open("rb") as stream:
        start = stream.read(132)
    # Old archives leave out the preamble, and begin with an early tag of group 2 or 8.
    bare = len(start) == 132 and start[0] in (2, 8) and start[1] == start[3] == 0
    return start[128:] == b"DICM" or (bare and start[2] <= 0x20)


def dicom_files(path: Path) -> Iterator[Path]:
    """The files in a folder and below it, those beside a disc's DICOMDIR, or the one file."""
    if path.is_file() and _is_directory_file(path):
        path = path.parent
    for count, file in enumerate(path.rglob("*") if path.is_dir() else [path]):
        if count == MAX_FILES:
            raise InputError(f"holds over {MAX_FILES:,} files; give the folder of one study")
        if not file.is_file() or file.name.startswith("._"):  # macOS keeps metadata in those.
            continue
        if is_dicom(file):
            require_small_when_inflated(file)
            yield file
        elif file.suffix.lower() in (".dcm", ".ima"):
            raise InputError(f"{file.name} is damaged or cut short; replace or remove it")


def modality_of(file: Path) -> str:
    header = load_pydicom().dcmread(file, force=True, specific_tags=["Modality"])
    return str(header.get("Modality") or "")


def read_slices(file: Path) -> tuple[Series, list[Slice]]:
    """A file's series and slices. A report, a scout view or a screen shot has no slices."""
    try:
        header = load_pydicom().dcmread(file, stop_before_pixels=True, force=True)
        storage = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
        series, kinds = _series_of(header), header.get("ImageType") or ()
        is_colour = header.get("SamplesPerPixel", 1) == 3
        if "LOCALIZER" in kinds or is_colour or series.modality == "SEG":
            return series, []
        frames = header.get("PerFrameFunctionalGroupsSequence") or [None]
        slices = [_describe(file, header, series, *frame) for frame in enumerate(frames)]
        if "RECON TOMO" in kinds and slices[0]:
            return series, _tomogram(header, slices[0])
    except Exception as error:
        raise InputError(f"{file.name} is damaged or cut short ({cause_of(error)})") from error
    if all(slices):
        return series, [image for image in slices if image]
    # To pass over a damaged first or last slice would shorten the scan unnoticed.
    is_ct = f"{storage}.".startswith(f"{_CT_CLASSES}.")
    is_picture = "Rows" in header and not header.get("ImagePositionPatient")
    if (is_ct and not (is_picture and "DERIVED" in kinds)) or (header.preamble and not header):
        raise InputError(
            f"{file.name} lacks a slice's size, position, orientation or pixel spacing; "
            "it may be cut short"
        )
    return series, []


def text_of(dataset: Any, keyword: str) -> str:
    """A text as it was typed. pydicom takes a backslash in it for the start of another value."""
    value = dataset.get(keyword) or ""
    return value if isinstance(value, str) else "\\".join(map(str, value))


def require_plane(steps: np.ndarray, name: str) -> None:
    lengths = np.linalg.norm(steps, axis=0)
    if not (np.isfinite(lengths).all() and lengths.all()):
        raise InputError(f"{name} gives no usable pixel size or orientation")
    if abs(steps[:, 0] @ steps[:, 1]) > _COSINE_ROUNDING * lengths.prod():
        raise InputError(
            f"the orientation of {name} is wrong: its rows and columns are not orthogonal"
        )


def _is_directory_file(file: Path) -> bool:
    require_small_when_inflated(file)
    header = load_pydicom().dcmread(file, stop_before_pixels=True, force=True)
    return bool(header.file_meta.get("MediaStorageSOPClassUID") == _DIRECTORY_CLASS)


def _series_of(header: Any) -> Series:
    keywords = ["SeriesInstanceUID", "SeriesNumber", "Modality", "SeriesDescription"]
    keywords += ["PatientID", "StudyInstanceUID", "FrameOfReferenceUID"]
    return Series(*("" if header.get(key) is None else str(header.get(key)) for key in keywords))


def _describe(file: Path, header: Any, series: Series, number: int, groups: Any) -> Slice | None:
    frame = FrameHeader(header, groups)
    if not ((plane := frame.plane()) and header.get("Rows") and header.get("Columns")):
        return None
    rescaling, content = "PixelValueTransformationSequence", "FrameContentSequence"
    phases = "AcquisitionNumber", "TemporalPositionIdentifier", "TemporalPositionIndex"
    intercept = frame.get(rescaling, "RescaleIntercept")
    return Slice(
        file,
        number,
        series,
        (int(header.Columns), int(header.Rows)),
        *plane,
        frame.number("PixelMeasuresSequence", "SliceThickness"),
        frame.number("CTAcquisitionDetailsSequence", "GantryDetectorTilt"),
        float(frame.get(rescaling, "RescaleSlope", 1)),
        None if intercept is None else float(intercept),
        str(frame.get(rescaling, "RescaleType", "")),
        tuple(frame.number(content, keyword) for keyword in phases),
        frame.number(content, "InstanceNumber"),
        not {"DERIVED", "SECONDARY"}.isdisjoint(header.get("ImageType") or ()),
    )


def _tomogram(header: Any, first: Slice) -> list[Slice]:
    """A SPECT file gives its first frame's place and a signed spacing (DICOM PS3.3, C.8.4.15)."""
    step = float(header.SpacingBetweenSlices) * first.normal
    numbers = range(min(int(header.get("NumberOfFrames") or 1), MAX_FILES))
    return [first._replace(frame_number=k, position=first.position + k * step) for k in numbers]
