"""What the headers of a CT series record of its exposure, in classic and in enhanced CT."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumc._formats.dicom.headers import FrameHeader, Slice, load_pydicom
from gpumc._formats.frame import MM_PER_CM

# The diameter in cm of the dosimetry phantom that each code of DICOM PS3.16, CID 4052, stands for.
PHANTOMS = {"113690": 16, "113691": 32}

_ACQUISITION, _EXPOSURE = "CTAcquisitionDetailsSequence", "CTExposureSequence"
_TABLE, _X_RAY = "CTTableDynamicsSequence", "CTXRayDetailsSequence"
# For each quantity: its functional group, its attributes from the best on, and a divisor that
# gives cm. Only the shape of the current is used, so mAs may stand in for mA.
_NUMBERS: dict[str, tuple[str, tuple[str, ...], float]] = {
    "kvp": (_X_RAY, ("KVP",), 1),
    "collimation": (_ACQUISITION, ("TotalCollimationWidth",), MM_PER_CM),
    "pitch": (_TABLE, ("SpiralPitchFactor",), 1),
    "feed": (_TABLE, ("TableFeedPerRotation",), MM_PER_CM),
    "radius": (
        "CTGeometrySequence",
        ("DistanceSourceToDataCollectionCenter", "DistanceSourceToPatient"),
        MM_PER_CM,
    ),
    "centre": ("CTPositionSequence", ("DataCollectionCenterPatient",), MM_PER_CM),
    "scan_field": (_ACQUISITION, ("DataCollectionDiameter",), MM_PER_CM),
    "table_height": (_ACQUISITION, ("TableHeight",), MM_PER_CM),
    "ctdivol": (_EXPOSURE, ("CTDIvol",), 1),
    "current": (
        _EXPOSURE,
        (
            "XRayTubeCurrentInmA",
            "XRayTubeCurrentInuA",
            "XRayTubeCurrent",
            "ExposureInmAs",
            "Exposure",
        ),
        1,
    ),
}
_PRIVATE_PITCHES = (("GE", 0x00431027), ("CANON", 0x70051023), ("TOSHIBA", 0x70051023))


class Recorded(NamedTuple):
    """One quantity in the slices that have it. A value that is no number is NaN."""

    z: np.ndarray  # cm
    values: np.ndarray
    origin: str  # the attribute's name and tag


class SeriesExposure(NamedTuple):
    numbers: dict[str, Recorded]  # by the keys of `_NUMBERS`, and "phantom"
    slice_count: int
    study: str
    events: frozenset[str]  # the UIDs of its irradiation events
    manufacturer: str  # in capitals
    is_supine: bool
    is_spiral: bool
    has_two_spectra: bool
    has_tin_filter: bool
    has_contrast: bool


def read_exposure(slices: Sequence[Slice]) -> SeriesExposure:
    frames = list(frame_headers(slices))
    z = np.array([image.centre[2] for image in slices]) / MM_PER_CM
    first = frames[0]
    manufacturer = _text(first, "", "Manufacturer")
    numbers = {}
    for name, (group, keywords, unit) in _NUMBERS.items():
        for keyword in reversed(keywords):
            values = [
                _numbers(frame, group, keyword, 3 if name == "centre" else 1) for frame in frames
            ]
            if found := _recorded(z, values, _named(keyword), unit):
                numbers[name] = found
    for maker, tag in _PRIVATE_PITCHES:
        if manufacturer.startswith(maker) and "pitch" not in numbers:
            pitches = [_private_number(frame, tag) for frame in frames]
            if found := _recorded(z, pitches, f"the private tag {_tag_text(tag)}"):
                numbers["pitch"] = found
    codes = (frame.get(_EXPOSURE, "CTDIPhantomTypeCodeSequence") for frame in frames)
    sizes = [PHANTOMS.get(str(code[0].get("CodeValue"))) if code else None for code in codes]
    if found := _recorded(z, sizes, _named("CTDIPhantomTypeCodeSequence")):
        numbers["phantom"] = found

    group = "IrradiationEventIdentificationSequence"
    events = (_text(frame, group, "IrradiationEventUID").split() for frame in frames)
    filters = f"{_text(first, _X_RAY, 'FilterType')} {_text(first, _X_RAY, 'FilterMaterial')}"
    kind = _text(first, "CTAcquisitionTypeSequence", "AcquisitionType")
    return SeriesExposure(
        numbers,
        len(slices),
        slices[0].series.study,
        frozenset(uid for uids in events for uid in uids),
        manufacturer,
        is_supine=_text(first, "", "PatientPosition") in ("HFS", "FFS"),
        is_spiral=kind == "SPIRAL" or "HELI" in _text(first, "", "ScanOptions"),
        has_two_spectra=first.has_group("CTAdditionalXRaySourceSequence")
        or _text(first, "", "MultienergyCTAcquisition") == "YES",
        has_tin_filter=bool(re.search(r"(?<![A-Z])(SN|TIN)(?![A-Z])", filters)),
        has_contrast=_text(first, "", "ContrastBolusAgent") not in ("", "NONE", "NO")
        or first.has_group("ContrastBolusAgentSequence"),
    )


def frame_headers(slices: Sequence[Slice]) -> Iterator[FrameHeader]:
    """A file of many frames is read once, if they come together."""
    file, header = None, None
    for image in slices:
        if header is None or image.file != file:
            file = image.file
            header = load_pydicom().dcmread(file, stop_before_pixels=True, force=True)
        groups = header.get("PerFrameFunctionalGroupsSequence")
        yield FrameHeader(header, groups[image.frame_number] if groups else None)


def _recorded(z: np.ndarray, values: list[Any], origin: str, unit: float = 1) -> Recorded | None:
    """Scanners and anonymisers write zero for a figure that they leave out."""
    known = [index for index, value in enumerate(values) if value is not None]
    found = np.array([values[index] for index in known], float) / unit
    return Recorded(z[known], found, origin) if found.ndim > 1 or found.any() else None


def _numbers(frame: FrameHeader, group: str, keyword: str, count: int) -> np.ndarray | None:
    shape = () if count == 1 else (count,)
    try:
        value = frame.get(group, keyword)
        return None if value is None else np.array(value, float).reshape(shape)
    except Exception:  # pydicom raises many kinds for a malformed value.
        return np.full(shape, np.nan)


def _private_number(frame: FrameHeader, tag: int) -> float | None:
    """GE writes a pitch as "1.375:1". A private value arrives as bytes if its type is unknown."""
    value = frame.private(tag)
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)(?::1)?[\s\0]*", text)
    return float(match[1]) if match else None


def _text(frame: FrameHeader, group: str, keyword: str) -> str:
    value = frame.get(group, keyword, "")
    parts = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    return " ".join(map(str, parts)).strip().upper()


def _named(keyword: str) -> str:
    return f"{keyword} {_tag_text(load_pydicom().datadict.tag_for_keyword(keyword))}"


def _tag_text(tag: int) -> str:
    return f"({tag >> 16:04X},{tag & 0xFFFF:04X})"
