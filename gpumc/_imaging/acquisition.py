"""Finds, among a study's dose reports, the acquisition that a series was reconstructed from."""

from pathlib import Path

import numpy as np

from gpumc._formats.dicom.dose_report import Acquisition, read_acquisitions
from gpumc._formats.dicom.exposure import SeriesExposure
from gpumc._formats.notes import FileNote, counted

_ALIKE = 0.1  # The slices' figures are within this fraction of their acquisition's.


def matching_acquisition(
    series: SeriesExposure, reports: list[Path], imaged: float
) -> tuple[Acquisition | None, list[FileNote]]:
    """`imaged` is the length of the image in cm."""
    own: list[Acquisition] = []
    of_others = 0
    for study, acquisitions in map(read_acquisitions, reports):
        for each in acquisitions:
            if study != series.study and each.event not in series.events:
                of_others += 1
            elif each not in own:  # A later report repeats the acquisitions of earlier ones.
                own.append(each)
    if named := [each for each in own if each.event in series.events]:
        return _joined(named), [FileNote("dose report: matched by its irradiation event's UID")]
    alike = [each for each in own if _may_be(each, series, imaged)]
    if len(alike) == 1:
        text = "dose report: matched as the study's only acquisition that fits the slices"
        return alike[0], [FileNote(text)]
    if own:
        text = (
            f"{len(alike) or 'none'} of its {counted(len(own), 'acquisition')} would fit the slices"
        )
        return None, [FileNote(f"dose report: not used, since {text}", warning=True)]
    if of_others:
        return None, [FileNote("dose report: not used, since it is of another study", warning=True)]
    return None, []


def _may_be(acquisition: Acquisition, series: SeriesExposure, imaged: float) -> bool:
    numbers = acquisition.numbers
    shared = [
        key for key in ("kvp", "pitch", "ctdivol") if key in numbers and key in series.numbers
    ]
    if acquisition.event and series.events and "ctdivol" not in shared:
        return False  # The UIDs differ, and nothing shows that an anonymiser is to blame.
    if any(abs(np.mean(series.numbers[key].values) / numbers[key] - 1) > _ALIKE for key in shared):
        return False
    width = numbers.get("collimation", 0.0)
    if acquisition.is_stationary:
        return imaged <= (1 + _ALIKE) * width
    travel = numbers.get("dlp", np.inf) / numbers.get("ctdivol", 1.0)
    return "ctdivol" in numbers and travel >= (1 - _ALIKE) * imaged - width


def _joined(acquisitions: list[Acquisition]) -> Acquisition:
    """Some scanners report each rotation of an axial scan as an acquisition of its own."""
    first = acquisitions[0]
    numbers = {
        key: value
        for key, value in first.numbers.items()
        if all(each.numbers.get(key) == value for each in acquisitions)
    }
    if all({"dlp", "ctdivol"} <= each.numbers.keys() for each in acquisitions):
        dlp = np.array([each.numbers["dlp"] for each in acquisitions])
        lengths = dlp / [each.numbers["ctdivol"] for each in acquisitions]
        numbers |= {"dlp": float(dlp.sum()), "ctdivol": float(dlp.sum() / lengths.sum())}
    return first._replace(numbers=numbers)
