"""The report's section on each tally."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpumc._model.regions import UNLABELLED, Regions
from gpumc._result.dose_volume import DoseVolume, dose_volume
from gpumc._result.tally_result import TallyResult
from gpumc._views.plots.convergence import convergence_panels
from gpumc._views.plots.dose_volume import dose_volume_panel
from gpumc._views.plots.maps import anatomy_panel, series_panel
from gpumc._views.plots.subject import subject_of
from gpumc._views.plots.tally import tally_panels
from gpumc._views.report.markup import figure
from gpumc._views.summary.blocks import Table, element
from gpumc._views.summary.exposure import describe_voxel_errors
from gpumc._views.summary.problem import describe_axes
from gpumc._views.summary.regions import RegionDoses, is_dose_by_region
from gpumc._views.summary.tally import bin_table, coefficient_notes, is_listed, overview_rows
from gpumc._views.summary.wording import AIR_BELOW, shown_as

_MOST_REGIONS = 160


def tally_parts(tally: TallyResult, others: Sequence[TallyResult]) -> Iterator[str]:
    shown, where = shown_as(tally), describe_axes(tally.tally, tally._problem.geometry)
    # A table of dose by region states its own units.
    units = "" if is_dose_by_region(tally) else f", in {shown.units}"
    yield element("p", f"{shown.heading} {where}{units}.")
    yield from (element("p", f"{note}.", "aside") for note in coefficient_notes(tally.tally))
    if not tally.mean.any():
        yield element("p", "Nothing scored in this tally.", "warning")
        return
    convergence = tally.convergence
    if not convergence.passed:
        yield element("p", f"Not converged: {'; '.join(convergence.problems)}.", "warning")
    by_voxel = next(filter(_is_dose_by_voxel, others), None)
    if is_dose_by_region(tally):
        yield from _region_parts(tally, by_voxel)
        if by_voxel and np.allclose(convergence.mean, by_voxel.convergence.mean, 1e-9, 0):
            return  # Another tally has the same total, and its section shows the convergence.
    else:
        yield from _bin_parts(tally)
    yield from map(figure, convergence_panels(convergence))


def _is_dose_by_voxel(tally: TallyResult) -> bool:
    return (tally.tally.score, tally.tally.over, len(tally.axes)) == ("dose", "voxels", 3)


def _bin_parts(tally: TallyResult) -> Iterator[str]:
    if np.size(tally.mean) > 1:
        subject = subject_of(tally)
        panels = tally_panels(subject)
        if subject.geometry._is_scan and _is_dose_by_voxel(tally) and min(tally.mean.shape) > 1:
            panels[:1] = anatomy_panel(subject), panels[0], series_panel(subject)
        yield from map(figure, panels)
    if is_listed(tally):
        yield bin_table(tally).html()
        return
    rows = overview_rows(tally)
    if _is_dose_by_voxel(tally):
        rows.append(("error of a voxel", describe_voxel_errors(tally)))
    yield Table(rows).html()


def _region_parts(tally: TallyResult, by_voxel: TallyResult | None) -> Iterator[str]:
    regions = RegionDoses.of(tally)
    labels = regions.heaviest(_MOST_REGIONS)
    histograms = _histograms(regions, labels, by_voxel) if by_voxel else None
    yield regions.full_table(labels, histograms).html()
    note = "A mean dose is energy over mass, ± its standard error."
    if histograms:
        note += " D98 is the dose that 98 % of the volume gets at least, in the same unit."
    if len(labels) < (count := np.count_nonzero(regions.masses)):
        note += f" These are the {len(labels)} heaviest of {count:,}."
    yield element("p", " ".join([note, *regions.remarks(labels)]), "aside")
    if histograms:
        yield figure(dose_volume_panel(histograms, regions.names, regions.shown))
    else:
        yield from map(figure, tally_panels(subject_of(tally)))


def _histograms(
    regions: RegionDoses, labels: np.ndarray, by_voxel: TallyResult
) -> DoseVolume | None:
    over, geometry = regions.tally.tally.over, by_voxel._problem.geometry
    is_organs = isinstance(over, Regions)
    wanted = [
        label
        for label in labels
        if regions.masses[label] >= AIR_BELOW * regions.volumes[label]
        and regions.names[label] != UNLABELLED
        # The surround and the solids are left out, since part of them has no voxels.
        and (is_organs or label not in (geometry._media.surround, *geometry._media.solid_materials))
    ]
    if not wanted:
        return None
    if isinstance(over, Regions):
        return dose_volume(
            by_voxel.mean, over.regions, np.array(wanted), zip(*over._members, strict=True)
        )
    return dose_volume(by_voxel.mean, geometry.material_indices, np.array(wanted))
