"""The absolute dose of each organ or tissue, as CSV."""

import csv
from pathlib import Path

import numpy as np

from gpumc._model.ctdi import MILLIGRAY
from gpumc._views.export.table import _as_text
from gpumc._views.summary.regions import RegionDoses


def write_organ_table(path: Path, regions: RegionDoses) -> None:
    tally = regions.tally
    columns = {
        "volume (cm³)": regions.volumes,
        "mass (g)": regions.masses,
        "dose (mGy)": tally.mean / MILLIGRAY,
        "std_error (mGy)": tally.std_error / MILLIGRAY,
    }
    if (ratios := regions.per_ctdivol) is not None:
        columns["dose per CTDIvol"] = ratios
    numbers, are_cut = np.column_stack(list(columns.values())), regions.are_cut_off
    is_organs = tally.name == "organs"
    # Excel needs the byte-order mark to read UTF-8.
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["organ" if is_organs else "tissue", *columns, *["cut off"] * is_organs])
        for label in np.flatnonzero(regions.masses):
            cut = ["yes" if are_cut[label] else "no"] * is_organs
            figures = (float(f"{number:.6g}") for number in numbers[label])
            writer.writerow([_as_text(regions.names[label]), *figures, *cut])
