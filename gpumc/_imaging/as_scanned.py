"""Settles each figure of a CT exposure from an option, the DICOM headers or the dose report.

A figure that is missing or implausible is asked for by its option. One message asks for them all.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.dicom.exposure import Recorded, SeriesExposure
from gpumc._formats.frame import MM_PER_CM
from gpumc._formats.notes import FileNote
from gpumc._imaging.acquisition import matching_acquisition
from gpumc._model.geometry import Geometry
from gpumc._model.tube_current import mean_along_z

_REPORT = "the dose report"
# Two records of one figure may differ by this fraction. CTDIvol is a mean, and may differ by more.
_ROUNDING, _CTDIVOL_SPREAD = 0.1, 0.25
# A helix runs past its image by at most this many cm, or collimations, at both ends together.
_OVER_RANGE, _OVER_RANGE_WIDTHS = 12.0, 3.0
_FARTHEST_ISOCENTRE = 30.0  # cm from the middle of the image
_SAME_WIDTH = 0.01


class _Figure(NamedTuple):
    name: str
    option: str
    unit: str
    lowest: float
    highest: float


_FIGURES = {
    "kvp": _Figure("voltage", "--kvp", " kV", 40, 160),
    "radius": _Figure("radius", "--radius", " cm", 30, 110),
    "collimation": _Figure("collimation", "--collimation", " cm", 0.04, 32),
    "pitch": _Figure("pitch", "--pitch", "", 0.03, 4),
    "phantom": _Figure("CTDI phantom", "--ctdi-phantom", " cm", 16, 32),
    "length": _Figure("travel", "--length", " cm", 0, 300),
    "ctdivol": _Figure("CTDIvol", "--ctdivol", " mGy", 0.01, 500),
}


@dataclass
class Settings:
    """The figures of an exposure, each None while it is open. Lengths are in cm."""

    kvp: float | None
    radius: float | None
    collimation: float | None
    pitch: float | None
    phantom: float | None
    length: float | None
    ctdivol: float | None
    centre: tuple[float, ...] | None
    notes: list[FileNote] = field(default_factory=list)


def settle_as_scanned(
    settings: Settings,
    series: SeriesExposure,
    reports: list[Path],
    geometry: Geometry,
    *,
    has_spectrum: bool,
    has_filters: bool,
) -> None:
    """Fill in the open figures, and note where each came from."""
    reading = _Reading(settings, series, reports, geometry)
    if not has_spectrum:
        reading.settle_voltage(has_filters)
    reading.settle("radius")
    reading.settle_table()
    reading.settle_centre()
    reading.settle_length()
    reading.settle_output()
    if reading.requests:
        lines = "".join(f"\n  {request}" for request in reading.requests)
        raise InputError(f"the scan does not record its whole exposure:{lines}")


def current_as_scanned(
    series: SeriesExposure, *, is_required: bool
) -> tuple[np.ndarray | None, FileNote]:
    """Rows of z and the tube's output, or None if that is constant or unknown."""
    usable = [
        found
        for name in ("ctdivol", "current")
        if (found := series.numbers.get(name))
        and (np.isfinite(found.values) & (found.values > 0)).all()
        if name == "current" or _is_plausible("ctdivol", found.values)
    ]
    # Some scanners write the mean CTDIvol of the scan into every slice.
    for found in usable:
        if np.ptp(found.values):
            spread = found.values.max() / found.values.min()
            text = f"current: varies {spread:.3g}-fold along z, from {_origin(found, series)}"
            return _by_z(found), FileNote(text)
    if usable:
        return None, FileNote(f"current: constant along z, from {_origin(usable[-1], series)}")
    text = "the slices record no usable tube current; give --modulation FILE, or --modulation none"
    if is_required:
        raise InputError(text)
    return None, FileNote(f"current: taken as constant, since {text}", warning=True)


class _Reading:
    def __init__(
        self, settings: Settings, series: SeriesExposure, reports: list[Path], geometry: Geometry
    ) -> None:
        self.settings, self.series, self.geometry = settings, series, geometry
        self.requests: list[str] = []
        self.boxed = self.imaged = geometry.upper[2] - geometry.lower[2]
        if (frame := geometry.frame) and not frame.is_aligned:
            upright = frame.reoriented()
            self.imaged = upright.shape[2] * upright.steps[2, 2] / MM_PER_CM
        self.acquisition, notes = matching_acquisition(series, reports, self.imaged)
        self.reported = self.acquisition.numbers if self.acquisition else {}
        settings.notes += notes

    def settle(self, key: str, *derived: tuple[float, str], is_needed: bool = True) -> None:
        """Take the first plausible record, if the other plausible ones agree with it."""
        if self._is_given(key):
            return
        records = [*self._records(key), *derived]
        plausible = [record for record in records if _is_plausible(key, record[0])]
        if plausible and all(abs(x / plausible[0][0] - 1) <= _ROUNDING for x, _ in plausible):
            self._take(key, *plausible[0])
        elif records or is_needed:
            self._ask(key, records, "disagree" if plausible else "implausible")

    def settle_voltage(self, has_filters: bool) -> None:
        has_two = self.series.has_two_spectra or (
            self.acquisition and self.acquisition.has_two_spectra
        )
        if has_two and self.settings.kvp is None:
            self.requests.append("give --spectrum or --kvp: the scan was made with two spectra")
        else:
            self.settle("kvp")
        if self.series.has_tin_filter and not has_filters:
            self.requests.append(
                "give --filter or --spectrum: the headers name a tin filter, but not its thickness"
            )

    def settle_table(self) -> None:
        feed, pitch = (self.series.numbers.get(key) for key in ("feed", "pitch"))
        derived = []
        if feed and pitch and _is_plausible("pitch", pitch.values):
            width = abs(np.median(feed.values)) / np.median(pitch.values)
            derived.append((float(width), f"{feed.origin} over the pitch"))
        self.settle("collimation", *derived)
        derived, collimation = [], self.settings.collimation
        if feed and not pitch and collimation:
            ratio = abs(np.median(feed.values)) / collimation
            derived.append((float(ratio), f"{feed.origin} over the collimation"))
        self.settle("pitch", *derived, is_needed=False)
        if self.settings.pitch is None:
            self._note("pitch: not recorded; the dose does not need it, but CTDIw needs --pitch")

    def settle_centre(self) -> None:
        middle = np.mean([self.geometry.lower, self.geometry.upper], axis=0)
        if self.settings.centre is not None:
            x, y, _ = self.settings.centre
            self._note(f"isocentre: x = {x:.4g} cm, y = {y:.4g} cm, from --centre")
            return
        (x, y), origin = self._isocentre(middle[:2])
        place = f"x = {x:.4g} cm, y = {y:.4g} cm"
        if not np.hypot(x - middle[0], y - middle[1]) <= _FARTHEST_ISOCENTRE:
            around = " ".join(f"{coordinate:.4g}" for coordinate in middle)
            self.requests.append(
                f"give --centre: {place} from {origin} is far from the image, around {around}"
            )
        elif origin:
            self.settings.centre = (x, y, middle[2])
            self._note(f"isocentre: {place}, from {origin}")
        else:
            text = (
                f"isocentre: not recorded, so the image's centre, {place}, was taken; that is "
                "wrong if the reconstruction was offset, so check it and give --centre"
                f" X Y {middle[2]:.4g}"
            )
            self._note(text, warning=True)

    def settle_length(self) -> None:
        if self._is_given("length"):
            return
        width = self.settings.collimation or 0.0
        is_spiral = self.series.is_spiral or self.settings.pitch not in (None, 1)
        travel, origin = self.imaged, "the image's length, without a helix's over-ranging"
        if "dlp" in self.reported and _is_plausible("ctdivol", self.reported.get("ctdivol", 0)):
            travel = self.reported["dlp"] / self.reported["ctdivol"]
            origin = f"DLP over CTDIvol in {_REPORT}"
            most = max(_OVER_RANGE, _OVER_RANGE_WIDTHS * width)
            if not -max(width, _ROUNDING * self.imaged) <= travel - self.imaged <= most:
                self.requests.append(
                    f"give --length, and --centre for its middle: {origin} is {travel:.4g} cm, but "
                    f"the image is {self.imaged:.4g} cm long"
                )
                return
        if (slant := self.boxed - self.imaged) > 0:
            text = (
                f"the slices are tilted but the tube circles z, so it travels {slant:.3g} cm "
                "further to cover them, and the DLP is too high by that"
            )
            self._note(text, warning=True)
            travel, origin = travel + slant, f"{origin}, and the tilt"
        elif not is_spiral and travel <= (1 + _ROUNDING) * width:
            travel, origin = 0.0, "one rotation, which covers the image"
        self._take("length", travel, origin)

    def settle_output(self) -> None:
        settings = self.settings
        is_own = settings.ctdivol is not None
        if is_own and settings.phantom is None and not any(self._records("phantom")):
            settings.phantom = 32
            text = "CTDI phantom: not recorded, so 32 cm was taken; give --ctdi-phantom"
            self._note(text, warning=True)
        else:
            self.settle("phantom")
        if self._is_given("ctdivol"):
            return
        records = [(self.reported["ctdivol"], _REPORT)] if "ctdivol" in self.reported else []
        if slices := self.series.numbers.get("ctdivol"):
            records.append(self._mean_over_travel(slices))
        plausible = [record for record in records if _is_plausible("ctdivol", record[0])]
        if plausible and abs(plausible[-1][0] / plausible[0][0] - 1) <= _CTDIVOL_SPREAD:
            self._take("ctdivol", *plausible[0])
        else:
            self._ask("ctdivol", records, "disagree" if plausible else "implausible")

    def _mean_over_travel(self, slices: Recorded) -> tuple[float, str]:
        origin = _origin(slices, self.series)
        if wrong := [value for value in slices.values if not _is_plausible("ctdivol", value)]:
            return float(wrong[0]), origin
        if not (length := self.settings.length) or not np.ptp(slices.values):
            return float(slices.values.mean()), origin
        middle = (self.settings.centre or np.add(self.geometry.lower, self.geometry.upper) / 2)[2]
        ends = middle + np.array([-0.5, 0.5]) * length
        return float(mean_along_z(_by_z(slices), ends)[0]), f"the mean of {origin}"

    def _isocentre(self, middle: np.ndarray) -> tuple[np.ndarray, str]:
        numbers = self.series.numbers
        if found := numbers.get("centre"):
            return found.values[:, :2].mean(axis=0), found.origin
        # Other makers give the height another sign or origin.
        found = numbers.get("table_height")
        if found and self.series.manufacturer.startswith("SIEMENS") and self.series.is_supine:
            return np.array([0, -found.values.mean()]), f"Siemens's {found.origin}"
        width = self.geometry.upper[0] - self.geometry.lower[0]
        found = numbers.get("scan_field")
        if found and abs(width / found.values[0] - 1) < _SAME_WIDTH:
            return middle, f"the image's centre, since it spans {found.origin}"
        return middle, ""

    def _records(self, key: str) -> Iterator[tuple[float, str]]:
        """The figure in the slices, with both extremes if it varies, and then in the report."""
        if found := self.series.numbers.get(key):
            yield float(np.median(found.values)), _origin(found, self.series)
            if np.ptp(found.values) > 0:
                yield float(found.values.min()), "the lowest slice"
                yield float(found.values.max()), "the highest slice"
        if key in self.reported:
            yield self.reported[key], _REPORT

    def _is_given(self, key: str) -> bool:
        if (value := getattr(self.settings, key)) is not None:
            self._take(key, value, _FIGURES[key].option)
        return value is not None

    def _take(self, key: str, value: float, origin: str) -> None:
        setattr(self.settings, key, value)
        self._note(f"{_FIGURES[key].name}: {value:.4g}{_FIGURES[key].unit}, from {origin}")

    def _ask(self, key: str, records: list[tuple[float, str]], fault: str) -> None:
        figure = _FIGURES[key]
        found = " and ".join(f"{value:.4g}{figure.unit} from {origin}" for value, origin in records)
        if not records:
            reason = f"the {figure.name} is not recorded"
        elif fault == "disagree":
            reason = f"the records of the {figure.name} disagree: {found}"
        else:
            reason = f"a {figure.name} of {found} is implausible"
        self.requests.append(f"give {figure.option}: {reason}")

    def _note(self, text: str, *, warning: bool = False) -> None:
        self.settings.notes.append(FileNote(text, warning))


def _is_plausible(key: str, values: float | np.ndarray) -> bool:
    return bool(np.all((values >= _FIGURES[key].lowest) & (values <= _FIGURES[key].highest)))


def _origin(found: Recorded, series: SeriesExposure) -> str:
    is_partial = len(found.z) < series.slice_count
    return found.origin + f" in {len(found.z)} of {series.slice_count} slices" * is_partial


def _by_z(found: Recorded) -> np.ndarray:
    """The slices of a coronal or sagittal series share one z, and so one mean."""
    z, which = np.unique(found.z.round(4), return_inverse=True)
    return np.column_stack([z, np.bincount(which, found.values) / np.bincount(which)])
