"""The summary and the report of a set of projections."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpumc._base.version import __version__
from gpumc._formats.output import atomic_write
from gpumc._imaging.projection.detector import Detector, name_of
from gpumc._imaging.projection.record import Record
from gpumc._imaging.projection.scatter import JUDGED_ABOVE
from gpumc._imaging.projection.stores import DOSE, GEOMETRY, PICTURE, REPORT, FolderStore
from gpumc._imaging.projection.study import Study
from gpumc._imaging.projection.tube import EXPOSURES, photons_for
from gpumc._model.source import Source
from gpumc._views.summary.blocks import Summary, Table, element
from gpumc._views.summary.problem import describe_energy, file_rows
from gpumc._views.summary.regions import RegionDoses
from gpumc._views.summary.wording import dimensions, percent, point

_MOST_ORGANS = 10
_MIDDLE_PART = 0.1  # of each side of the detector, over which the central ratio is taken
_SECOND_VIEW_FROM = 20.0  # degrees from the first


def summarise(record: Record) -> Summary:
    parts: list[str | Table] = [Table([*_setup_rows(record.study), *_run_rows(record)])]
    if record.dose:
        regions = RegionDoses.of(record.dose.get("organs", record.dose["tissues"]))
        parts += ["", "Dose from all views:", regions.brief_table(regions.heaviest(_MOST_ORGANS))]
    return Summary(_title(record.study), parts)


def write_report(record: Record, folder: Path) -> None:
    from gpumc._imaging.projection.pictures import view_panels
    from gpumc._views.plots.figure import png_of
    from gpumc._views.report.markup import Section, figure, page

    study = record.study
    panels = {view: view_panels(record, view) for view in _shown_views(study.angles)}
    sections = [
        Section(f"{study.angles[view]:g}°", list(map(figure, each)))
        for view, each in panels.items()
    ]
    opening = [element("p", warning, "warning") for warning in record.warnings]
    opening += [
        element("p", part) if isinstance(part, str) else part.html()
        for part in summarise(record).parts
        if part
    ]
    footer = f"Written by gpumc {__version__}, which is research software and not a medical device."
    with atomic_write(folder / REPORT) as report, atomic_write(folder / PICTURE) as picture:
        report.write_text(page(_title(study), opening, sections, footer), "utf-8", "replace")
        picture.write_bytes(png_of(panels[0][:1]))


def _title(study: Study) -> str:
    return "Radiograph" if len(study.angles) == 1 else f"{len(study.angles):,} projections"


def _shown_views(angles: np.ndarray) -> list[int]:
    """The first view, and the one that is nearest to a right angle from it."""
    apart = abs((angles - angles[0] + 90) % 180 - 90)
    return [0, int(apart.argmax())] if apart.max() >= _SECOND_VIEW_FROM else [0]


def _setup_rows(study: Study) -> Iterator[tuple[str, str]]:
    gantry, angles = study.gantry, study.angles
    span = f"{angles[0]:g}°" + f" to {angles[-1]:g}°" * (len(angles) > 1)
    yield "views", f"{span}, about {point(gantry.centre)}"
    to_axis, to_detector = gantry.source_distance, gantry.detector_distance
    yield "distances", f"{to_axis:g} cm to the axis, {to_detector:g} cm to the detector"
    yield from file_rows(study.problem)
    yield "spectrum", _describe_beam(study.problem.sources[0])
    placing = [f"{dimensions(gantry.pixels)} pixels of {dimensions(gantry.pixel_size)} cm"]
    placing += [f"offset by {point(gantry.offset)} cm"] * any(gantry.offset)
    placing += [f"slanted by {point(gantry.slant)}°"] * any(gantry.slant)
    yield "detector", ", ".join(placing + ["stationary"] * gantry.stationary)
    yield "sensor", _describe_sensor(study.detector)
    if grid := study.grid:
        focus = f"focused at {grid.focus:g} cm" if grid.focus else "focused on the tube"
        yield "grid", f"{grid.ratio:g}:1, {grid.frequency:g} strips/cm along {grid.along}, {focus}"
    if study.photons is not None:
        which = "first view" if gantry.stationary else "each view"
        yield which, _describe_exposure(study, study.photons[0])


def _describe_beam(source: Source) -> str:
    shaping = ["a bow-tie"] * bool(source.bowtie) + ["a heel"] * bool(source.heel)
    return describe_energy(source.energy) + f"; with {' and '.join(shaping)}" * bool(shaping)


def _describe_sensor(detector: Detector) -> str:
    layer = "ideal"
    if material := detector.material:
        layer = f"{detector.thickness:g} cm of {name_of(material)} at {material.density:g} g/cm³"
    if not detector.thresholds:
        return f"{layer}, summing energy"
    return f"{layer}, counting from {', '.join(f'{x:g}' for x in detector.thresholds)} keV"


def _describe_exposure(study: Study, photons: float) -> str:
    """The first view's exposure, in each measure that is known."""
    assert study.exposure is not None
    source, distance = study.problem.sources[0], study.gantry.source_distance
    kerma, dap = (
        photons / photons_for(measure, 1, source, study.solid_angles[:1], distance)[0]
        for measure in ("air_kerma", "dap")
    )
    charge = f"{study.exposure[1]:g} mAs, " * (study.exposure[0] == "mas")
    return (
        f"{charge}{photons:.4g} photons, {1e3 * kerma:.4g} mGy in air at the isocentre, "
        f"{dap:.4g} {EXPOSURES['dap'][1]}"
    )


def _run_rows(record: Record) -> Iterator[tuple[str, str]]:
    study = record.study
    yield "signals", record.units
    yield "primary", f"{dimensions(study.rays)} rays to a pixel, {study.tube.energy_count} energies"
    if record.scatters:
        yield from _scatter_rows(record)
    resumed = ", resumed" * record.is_resumed
    yield "run", f"{record.seconds:.3g} s on {record.devices}; seed {study.seed}{resumed}"
    if isinstance(record.store, FolderStore):
        names = [f"{name}.nii.gz" for name in study.stack_names] + [GEOMETRY, PICTURE, REPORT]
        yield "files", ", ".join(names + [f"{DOSE}/"] * bool(record.dose))


def _scatter_rows(record: Record) -> Iterator[tuple[str, str]]:
    study, scatters = record.study, record.scatters.values()
    histories = f"{np.mean([each.histories for each in scatters]):.3g} histories"
    if len(study.angles) > 1:
        histories = f"simulated in {len(scatters)} of the views, with about {histories} each,"
    yield (
        "scatter",
        f"{histories} on {dimensions(study.gantry.sides / study.cell_counts)} cm pixels",
    )
    worst = percent(max(each.rel_error for each in scatters))
    yield "its error", f"at most {worst}, where it is above {percent(JUDGED_ABOVE)} of its mean"
    shown = _shown_views(study.angles)
    ratios = (f"{_central_ratio(record, view):.3g} at {study.angles[view]:g}°" for view in shown)
    yield "scatter/primary", f"{', '.join(ratios)}, in the detector's middle"


def _central_ratio(record: Record, view: int) -> float:
    margins = [int(count * (1 - _MIDDLE_PART) / 2) for count in record.study.gantry.pixels]
    middle = tuple(slice(margin, -margin or None) for margin in margins)
    scatter, primary = (record.image(name, view)[middle].sum() for name in ("scatter", "primary"))
    return scatter / primary if primary else np.inf
