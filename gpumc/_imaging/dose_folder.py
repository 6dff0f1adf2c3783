"""The files and the summary that `gpumc dose` makes of a CT exposure."""

import contextlib
import importlib.util
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gpumc._base.errors import InputError, import_extra
from gpumc._formats.ct import dicom_slices
from gpumc._formats.dicom.rt_dose import rt_dose_header, write_rt_dose
from gpumc._formats.images import write_volume
from gpumc._formats.output import atomic_write, is_same_file, require_writable
from gpumc._imaging.organ_table import write_organ_table
from gpumc._model.geometry import Geometry
from gpumc._model.imaged import imaged_slices
from gpumc._model.placement import box_of
from gpumc._result.result import Result
from gpumc._result.tally_result import TallyResult
from gpumc._views.export.image import compact
from gpumc._views.summary.blocks import Summary, Table
from gpumc._views.summary.exposure import describe_scale, describe_voxel_errors
from gpumc._views.summary.problem import describe_energy, file_rows
from gpumc._views.summary.regions import RegionDoses
from gpumc._views.summary.result import describe_run
from gpumc._views.summary.scanner import scanner_rows
from gpumc._views.summary.smoothing import describe_smoothing

_RESULT = "result.h5"
_DERIVED = "dose.nii.gz", "dose_rel_error.nii.gz", "dose.png", "report.html"
# Viewers that are built on ITK ignore the shear in the NIfTI header of a tilted scan.
_UPRIGHT = "dose_upright.nii.gz"
_ORGANS, _RT_DOSE = "organ_doses.csv", "rtdose.dcm"
# What the start of each holds if this command wrote it.
_SIGNATURES = {_ORGANS: b'"dose (mGy)","std_error (mGy)"', _RT_DOSE: b"CT dose by gpumc"}
_SIGNED_BYTES = 4096
_MOST_ROWS = 15


def prepare_folder(folder: Path, inputs: Sequence[Path], checkpoint: Path | None) -> None:
    """Refuse now what would keep the files from being written after the run."""
    if importlib.util.find_spec("nibabel") is None:
        import_extra("nibabel", "imaging", "Writing the dose as NIfTI")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: this folder cannot be made: {cause}") from error
    for name in (_RESULT, *_DERIVED, _UPRIGHT, _ORGANS, _RT_DOSE):
        require_writable(folder / name, inputs)
        if checkpoint and is_same_file(folder / name, checkpoint):
            raise InputError(f"{checkpoint}: the checkpoint needs a name that no output has")
    if checkpoint:
        require_writable(checkpoint, inputs)


def rt_dose_for(ct: Path, series: str | None, geometry: Geometry) -> Any:
    """The header of the scan's RT Dose, or None if the scan is not DICOM."""
    if not (slices := dicom_slices(ct, series)):
        return None
    imaged = imaged_slices(geometry)
    shape = (*geometry.shape[:2], imaged.stop - imaged.start)
    return rt_dose_header(slices, box_of(geometry).part((0, 0, imaged.start), shape))


def write_folder(
    folder: Path, result: Result, tallies: Mapping[str, TallyResult], rt_dose: Any = None
) -> list[str]:
    """The result goes first, as all else can be made from it. The rest appears together.

    `rt_dose` is the header of an RT Dose, if one is wanted. Returns the names of the files.
    """
    from gpumc._views.plots.figure import png_of
    from gpumc._views.plots.maps import map_panels
    from gpumc._views.plots.subject import subject_of
    from gpumc._views.plots.tally import tally_panels
    from gpumc._views.report.report import write_scaled_report

    result.save(folder / _RESULT)
    dose, geometry, written = tallies["dose"], result.problem.geometry, []
    with contextlib.ExitStack() as drafts:

        def draft(name: str) -> Path:
            written.append(name)
            return drafts.enter_context(atomic_write(folder / name))

        image, error, picture, report = map(draft, _DERIVED)
        dose.export(image)
        dose.export(error, "rel_error")
        if _is_tilted(result):
            write_volume(draft(_UPRIGHT), compact(dose.mean), box_of(geometry))
        if dose.particles:
            write_organ_table(draft(_ORGANS), _regions_of(tallies))
        if rt_dose is not None:
            write_rt_dose(draft(_RT_DOSE), rt_dose, dose.mean[:, :, imaged_slices(geometry)])
        subject = subject_of(dose)
        panels = map_panels(subject) or tally_panels(subject)
        picture.write_bytes(png_of(panels[:1], result.problem.title))
        write_scaled_report(result, list(tallies.values()), report)
    for name in {_UPRIGHT, _ORGANS, _RT_DOSE} - set(written):
        _remove_stale(folder / name)
    return [*written, _RESULT]


def _remove_stale(file: Path) -> None:
    """An earlier run's file would pass for one of this run. A user's own of that name stays."""
    if file.is_file():
        with file.open("rb") as stream:
            is_ours = _SIGNATURES.get(file.name, b"") in stream.read(_SIGNED_BYTES)
        if is_ours:
            file.unlink()


def _regions_of(tallies: Mapping[str, TallyResult]) -> RegionDoses:
    return RegionDoses.of(tallies.get("organs", tallies["tissues"]))


def _is_tilted(result: Result) -> bool:
    frame = result.problem.geometry.frame
    return bool(frame and frame.shear and not frame.is_aligned)


def summarise_folder(
    folder: Path, result: Result, tallies: Mapping[str, TallyResult], written: Sequence[str]
) -> str:
    dose, regions = tallies["dose"], _regions_of(tallies)
    labels = regions.heaviest(_MOST_ROWS)
    facts = [
        ("run", describe_run(result)),
        *file_rows(result.problem),
        ("spectrum", describe_energy(result.problem.sources[0].energy)),
        *scanner_rows(result.problem, dose.particles),
        ("dose", describe_scale(result.problem, dose.particles)),
        *([("smoothing", smoothing)] if (smoothing := describe_smoothing(dose)) else []),
        ("voxel error", describe_voxel_errors(dose)),
        ("written", f"{folder}: {', '.join(written)}"),
    ]
    parts: list[str | Table] = [Table(facts), "", regions.brief_table(labels)]
    if more := (regions.masses > 0).sum() - len(labels):
        parts.append(f"and {more} lighter ones in the report")
    parts += regions.remarks(labels)
    return Summary(result.problem.title, parts).text()
