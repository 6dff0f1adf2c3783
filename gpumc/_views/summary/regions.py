"""Dose by organ or tissue."""

from typing import NamedTuple

import numpy as np

from gpumc._model.ctdi import MILLIGRAY
from gpumc._model.imaged import cut_off
from gpumc._model.measures import bin_masses, bin_volumes
from gpumc._model.regions import Regions
from gpumc._result.dose_volume import DoseVolume
from gpumc._result.tally_result import TallyResult
from gpumc._views.summary.blocks import Table
from gpumc._views.summary.scanner import ctdivol_of
from gpumc._views.summary.wording import AIR_BELOW, Shown, percent, shown_as

_COVERED_PERCENTS = 98, 50, 2
TISSUES_EXPLAINED = (
    "Tissues are ranges of CT number, not organs: the couch, clothes and bowel gas count too. "
    "Contrast agent counts as bone, except in the soft organs of an organ map."
)
_CUT_OFF = "cut off"
CUT_OFF_EXPLAINED = f"An organ that is {_CUT_OFF} leaves the image; its dose is of the part shown."


class RegionDoses(NamedTuple):
    tally: TallyResult
    names: tuple[str, ...]
    volumes: np.ndarray
    masses: np.ndarray

    @classmethod
    def of(cls, tally: TallyResult) -> "RegionDoses":
        over, geometry = tally.tally.over, tally._problem.geometry
        names = tally.axes[0].labels or ()
        return cls(tally, names, bin_volumes(over, geometry), bin_masses(over, geometry))

    @property
    def shown(self) -> Shown:
        doses = self.tally.mean[self.tally.mean > 0]
        return shown_as(self.tally).suited_to(np.median(doses) if doses.size else 0.0)

    @property
    def are_ct_tissues(self) -> bool:
        return self.tally.tally.over == "materials" and self.tally._problem.geometry._is_scan

    @property
    def are_cut_off(self) -> np.ndarray:
        over, geometry = self.tally.tally.over, self.tally._problem.geometry
        if not (isinstance(over, Regions) and geometry.scanned):
            return np.zeros(len(self.names), bool)
        return cut_off(over, geometry) & (self.masses >= AIR_BELOW * self.volumes)

    @property
    def per_ctdivol(self) -> np.ndarray | None:
        ctdivol = ctdivol_of(self.tally._problem, self.tally.particles)
        return None if ctdivol is None else self.tally.mean / (MILLIGRAY * ctdivol)

    def remarks(self, labels: np.ndarray) -> list[str]:
        """What a table of these regions needs explained."""
        is_cut = bool(self.are_cut_off[labels].any())
        return [TISSUES_EXPLAINED] * self.are_ct_tissues + [CUT_OFF_EXPLAINED] * is_cut

    def heaviest(self, count: int) -> np.ndarray:
        """The labels of the `count` heaviest regions that have any mass, in rising order."""
        order = np.argsort(-self.masses, kind="stable")[:count]
        return np.sort(order[self.masses[order] > 0])

    def brief_table(self, labels: np.ndarray) -> Table:
        shown, tally = self.shown, self.tally
        rel_error = tally.rel_error
        rows = [
            [
                self.names[label],
                _amount(self.masses[label]),
                shown.value(tally.mean[label], tally.std_error[label]),
                percent(rel_error[label]),
            ]
            for label in labels
        ]
        headings = [tally.name, "mass (g)", f"mean dose ({shown.units})", "error"]
        if (ratios := self.per_ctdivol) is not None:
            headings.append("per CTDIvol")
            rows = [[*row, _amount(ratio)] for row, ratio in zip(rows, ratios[labels], strict=True)]
        if (are_cut := self.are_cut_off[labels]).any():
            headings.append("image")
            rows = [
                [*row, _CUT_OFF * bool(is_cut)] for row, is_cut in zip(rows, are_cut, strict=True)
            ]
        return Table(rows, headings, 1)

    def full_table(self, labels: np.ndarray, histograms: DoseVolume | None) -> Table:
        brief, grades = self.brief_table(labels), self.tally.grade
        rows = {
            label: [name, grades[label], _amount(self.volumes[label]), *rest]
            for label, (name, *rest) in zip(labels, brief.rows, strict=True)
        }
        headings = ["", "grade", "volume (cm³)", *brief.headings[1:]]
        if histograms is not None:
            for percentage in _COVERED_PERCENTS:
                doses = histograms.dose_to(percentage / 100) * self.shown.factor
                by_label = dict(zip(histograms.labels, doses, strict=True))
                headings.append(f"D{percentage}")
                for label, row in rows.items():
                    row.append(_amount(by_label[label]) if label in by_label else "–")
        return Table(list(rows.values()), headings)


def is_dose_by_region(tally: TallyResult) -> bool:
    names = [axis.name for axis in tally.axes]
    return tally.tally.score == "dose" and names in (["region"], ["material"])


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:#.3g}" if value else "0"
