"""The tube of a CT exposure: from the options, and the scan's headers, to a source."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpumc._base.arguments import positive_number
from gpumc._base.errors import InputError
from gpumc._formats.ct import dicom_slices
from gpumc._formats.dicom.dose_report import reports_beside
from gpumc._formats.dicom.exposure import SeriesExposure, read_exposure
from gpumc._formats.dicom.headers import lenient
from gpumc._formats.files import PathLike, existing_file
from gpumc._formats.images import faults_of
from gpumc._formats.notes import FileNote
from gpumc._imaging.as_scanned import Settings, current_as_scanned, settle_as_scanned
from gpumc._imaging.beam_options import bowtie_of, heel_of, require_file
from gpumc._model.base import as_vector, at_key, is_path
from gpumc._model.directions import Fan
from gpumc._model.geometry import Geometry
from gpumc._model.positions import Orbit
from gpumc._model.source import Source
from gpumc._model.spectrum import Spectrum
from gpumc._physics.tube import CT_FILTERS

_USUAL_KVP = 120.0
_USUAL_PHANTOM = 32
_BOWTIE_OF_PHANTOM = {32: "body", 16: "head"}
# A lower CTDIvol was probably given in Gy, and a higher one is probably a DLP.
_USUAL_CTDIVOLS = (0.05, 200.0)  # mGy


class Default(float):
    """An option's default, which the scan's headers replace. A number that is typed they do not."""


RADIUS, COLLIMATION, START_ANGLE = Default(60), Default(4), Default(0)


@dataclass(frozen=True, kw_only=True)
class TubeOptions:
    """The arguments of `ct_exposure` that describe the tube."""

    kvp: float | None
    anode_angle: float | None
    filters: Mapping[str, float] | None
    spectrum: PathLike | Spectrum | None
    radius: float
    fan: float
    collimation: float
    centre: Any
    length: float | None
    pitch: float | None
    start_angle: float
    arc: float
    as_scanned: bool
    dose_report: PathLike | None
    ctdivol: float | None
    ctdi_phantom: int | None
    bowtie: Any
    heel: Any
    modulation: Any
    angular_modulation: Any

    def __post_init__(self) -> None:
        # A heel has a use for the anode angle, even where the spectrum has none.
        angle = None if self.heel in ("head", "feet") else self.anode_angle
        if self.spectrum is not None and any(
            x is not None for x in (self.kvp, angle, self.filters)
        ):
            raise InputError(
                "a spectrum is used as it is, so kvp, anode angle and filters cannot be set"
            )
        if self.ctdivol is not None:
            positive_number(self.ctdivol, "ctdivol")
        if self.ctdi_phantom not in (None, *_BOWTIE_OF_PHANTOM):
            raise InputError(f"the CTDI phantom is 32 or 16 cm, got {self.ctdi_phantom!r:.60}")
        if self.ctdi_phantom and not (self.ctdivol or self.as_scanned):
            raise InputError("--ctdi-phantom goes with --ctdivol or --as-scanned")
        if self.dose_report is not None and not self.as_scanned:
            raise InputError("--dose-report goes with --as-scanned")
        Fan(self.fan, self.collimation)

    @property
    def _reads_current(self) -> bool:
        if self.modulation is None:
            return self.as_scanned
        return isinstance(self.modulation, str) and self.modulation == "dicom"


@dataclass(frozen=True)
class Tube:
    source: Source  # with no `ctdi` yet
    settings: Settings
    description: str  # for the title, since a problem keeps only the spectrum; or ""
    has_contrast: bool  # by the scan's headers


def build_tube(options: TubeOptions, ct: Any, series: str | None, geometry: Geometry) -> Tube:
    settings, recorded = _settings(options, ct, series, geometry)
    current = options.modulation
    if options._reads_current:
        assert recorded is not None
        current, note = current_as_scanned(recorded, is_required=options.modulation is not None)
        settings.notes.append(note)
    elif isinstance(current, str) and current == "none":
        current = None
    elif is_path(current):
        require_file(current, "modulation", "dicom, none")

    bowtie = options.bowtie
    if settings.ctdivol is not None:
        settings.phantom = settings.phantom or _USUAL_PHANTOM
        bowtie = _BOWTIE_OF_PHANTOM[int(settings.phantom)] if bowtie is None else bowtie
    if options.ctdivol and not _USUAL_CTDIVOLS[0] <= options.ctdivol <= _USUAL_CTDIVOLS[1]:
        text = f"a CTDIvol of {options.ctdivol:g} was taken in mGy, which is unusual"
        settings.notes.append(FileNote(text, warning=True))
    spectrum, description = _spectrum(options, settings.kvp)
    source = Source(
        _orbit(options, settings, geometry, current),
        Fan(options.fan, settings.collimation or float(options.collimation)),
        spectrum,
        bowtie=bowtie_of(bowtie),
        heel=heel_of(options.heel, options.anode_angle),
    )
    return Tube(source, settings, description, bool(recorded and recorded.has_contrast))


def _settings(
    options: TubeOptions, ct: Any, series: str | None, geometry: Geometry
) -> tuple[Settings, SeriesExposure | None]:
    with at_key("centre"):
        centre = None if options.centre is None else as_vector(options.centre)
    settings = Settings(
        kvp=options.kvp,
        radius=None if isinstance(options.radius, Default) else options.radius,
        collimation=None if isinstance(options.collimation, Default) else options.collimation,
        pitch=options.pitch,
        phantom=options.ctdi_phantom,
        length=options.length,
        ctdivol=options.ctdivol,
        centre=centre,
    )
    if not (options.as_scanned or options._reads_current):
        return settings, None
    if not (slices := dicom_slices(ct, series) if is_path(ct) else None):
        option = "--as-scanned" if options.as_scanned else "--modulation dicom"
        raise InputError(
            f"{option} needs a DICOM series, since no other scan records its exposure; "
            "give --ctdivol, --kvp and --modulation FILE instead"
        )
    with faults_of(Path(ct), "an image"), lenient():
        recorded = read_exposure(slices)
        if options.as_scanned:
            report = options.dose_report
            settle_as_scanned(
                settings,
                recorded,
                reports_beside(Path(ct)) if report is None else [existing_file(report)],
                geometry,
                has_spectrum=options.spectrum is not None,
                has_filters=options.filters is not None,
            )
    return settings, recorded


def _orbit(options: TubeOptions, settings: Settings, geometry: Geometry, current: Any) -> Orbit:
    lower, upper = np.array([geometry.lower, geometry.upper])
    length = upper[2] - lower[2] if settings.length is None else settings.length
    # No header gives the angle at which a helix began, so its stripes would lie anywhere.
    has_start = not isinstance(options.start_angle, Default) and options.arc == 360 and length
    orbit = Orbit(
        settings.centre or (lower + upper) / 2,
        float(options.radius) if settings.radius is None else settings.radius,
        length,
        float(options.start_angle)
        if isinstance(options.start_angle, Default)
        else options.start_angle,
        options.arc,
        settings.pitch if has_start else options.pitch,
        current_by_z=current,
        current_by_angle=options.angular_modulation,
        file_notes=settings.notes,
    )
    if (rows := orbit.current_by_z) is not None and len(rows) > 1 and not options._reads_current:
        _require_overlap(rows[[0, -1], 0], lower[2], upper[2])
    return orbit


def _require_overlap(table: np.ndarray, low: float, high: float) -> None:
    if table[1] < low or table[0] > high:
        raise InputError(
            f"the modulation has z from {table[0]:.4g} to {table[1]:.4g} cm, but the scan from "
            f"{low:.4g} to {high:.4g} cm; give the patient's z, and name the unit if it is mm"
        )


def _spectrum(options: TubeOptions, kvp: float | None) -> tuple[Spectrum, str]:
    if (given := options.spectrum) is not None:
        return (Spectrum(spectrum=given) if is_path(given) else given), ""
    kvp, angle, filters = _USUAL_KVP if kvp is None else kvp, options.anode_angle, options.filters
    spectrum = Spectrum(kvp=kvp, anode_angle=angle, filters=filters)
    layers = (CT_FILTERS if filters is None else filters).items()
    filtration = " + ".join(f"{float(mm):g} mm {name}" for name, mm in layers) or "no filter"
    anode = "" if angle is None else f", {float(angle):g}° anode"
    return spectrum, f", {float(kvp):g} kV{anode}, {filtration}"
