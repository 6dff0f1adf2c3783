"""The acquisitions in a CT radiation dose structured report (DICOM PS3.16, TID 10011 to 10013)."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gpumc._base.errors import InputError
from gpumc._formats.dicom.exposure import PHANTOMS
from gpumc._formats.dicom.headers import dicom_files, load_pydicom, modality_of
from gpumc._formats.files import cause_of
from gpumc._formats.frame import MM_PER_CM

MAX_REPORT_BYTES = 32 * 2**20

_ACQUISITION, _KIND, _EVENT, _PHANTOM = "113819", "113820", "113769", "113835"
_SCOUT, _STATIONARY = "113805", "113806"
# For each code: its quantity, and what its units, without their punctuation, are divided by.
_NUMBERS: dict[str, tuple[str, dict[str, float]]] = {
    "113733": ("kvp", {"kv": 1}),
    "113827": ("collimation", {"mm": MM_PER_CM, "cm": 1}),
    "113828": ("pitch", {"ratio": 1, "1": 1}),
    "113830": ("ctdivol", {"mgy": 1}),
    "113838": ("dlp", {"mgycm": 1, "mgymm": MM_PER_CM}),
}


class Acquisition(NamedTuple):
    event: str  # its irradiation event's UID, or ""
    numbers: dict[str, float]  # the quantities of `_NUMBERS` that it has, and "phantom"
    is_stationary: bool  # The table stood still, as it does while a bolus is tracked.
    has_two_spectra: bool


def reports_beside(scan: Path) -> list[Path]:
    """The structured reports in a scan's folder and below it, or next to its one file."""
    folders = [scan]
    if scan.is_file():
        folders = [file for file in scan.parent.iterdir() if file.is_file()]
    found = set()
    for place in folders:
        try:
            found |= {file for file in dicom_files(place) if modality_of(file) == "SR"}
        except Exception:  # A neighbour of the scan's file need not be readable.
            if place == scan:
                raise
    return sorted(found)


def read_acquisitions(file: Path) -> tuple[str, list[Acquisition]]:
    """A report's study UID, and its acquisitions without the scout views."""
    if (size := file.stat().st_size) > MAX_REPORT_BYTES:
        raise InputError(
            f"{file.name} has {size:,} bytes; a report's limit is {MAX_REPORT_BYTES:,}"
        )
    try:
        report = load_pydicom().dcmread(file, stop_before_pixels=True, force=True)
        found = [_acquisition(item) for item in _below(report) if _concept(item) == _ACQUISITION]
        return str(report.get("StudyInstanceUID") or ""), [each for each in found if each]
    except Exception as error:
        raise InputError(f"{file.name} is damaged or cut short ({cause_of(error)})") from error


def _acquisition(container: Any) -> Acquisition | None:
    event, kind = "", ""
    values: dict[str, list[float]] = {}
    for item in _below(container):
        concept = _concept(item)
        if concept == _EVENT:
            event = str(item.get("UID") or "")
        elif concept == _KIND:
            kind = _code(item, "ConceptCodeSequence")
        elif concept == _PHANTOM and (size := PHANTOMS.get(_code(item, "ConceptCodeSequence"))):
            values["phantom"] = [size]
        elif concept in _NUMBERS and (value := _measured(item, _NUMBERS[concept][1])):
            values.setdefault(_NUMBERS[concept][0], []).append(value)
    if kind == _SCOUT:
        return None
    numbers = {name: found[0] for name, found in values.items()}
    return Acquisition(event, numbers, kind == _STATIONARY, len(set(values.get("kvp", ()))) > 1)


def _measured(item: Any, units: dict[str, float]) -> float | None:
    """A number in a unit that is not known counts as missing."""
    measured = (item.get("MeasuredValueSequence") or [{}])[0]
    if measured.get("NumericValue") in (None, ""):
        return None
    unit = re.sub(r"\W", "", _code(measured, "MeasurementUnitsCodeSequence").lower())
    divisor = units.get(unit) if unit else next(iter(units.values()))
    return float(measured.NumericValue) / divisor if divisor else None


def _below(container: Any) -> Iterator[Any]:
    for item in container.get("ContentSequence") or ():
        yield item
        yield from _below(item)


def _concept(item: Any) -> str:
    return _code(item, "ConceptNameCodeSequence")


def _code(item: Any, keyword: str) -> str:
    return str((item.get(keyword) or [{}])[0].get("CodeValue") or "")
