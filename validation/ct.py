"""CT dose against AAPM Report 204, scanners' CTDI, and cases 3 and 4 of AAPM Task Group 195.

python -m validation.ct [--tg195 FOLDER] reruns this section of docs/validation.md alone.
"""

import argparse
from pathlib import Path

import numpy as np

import gpumc
from gpumc import CylindricalShells, Fan, Geometry, Orbit, Source, Tally
from gpumc._imaging.ctdi_phantom import calibrate
from gpumc._result.patient_size import SSDE_FITS
from validation import page, tg195_solids
from validation.comparison import run
from validation.known_answers import HEADER, table_row

DIAMETERS = 16, 20, 24, 28, 32, 36, 40  # cm
SCAN_LENGTH = 30.0  # cm, as of an abdomen


def water_cylinder(diameter, length=SCAN_LENGTH, pixel=0.5):
    """A label image, in which each voxel at the surface has its fraction of water's density."""
    half = diameter / 2 + 2 * pixel
    x = np.arange(-half + pixel / 2, half, pixel)
    filled = np.clip((diameter / 2 - np.hypot(x[:, None], x)) / pixel + 0.5, 0, 1)
    density = np.maximum(filled, 0.0012)[..., None].repeat(round(length / 2), axis=2)
    corner = np.array([half, half, length / 2])
    water = gpumc.Material(nist="water")
    labels = np.zeros(density.shape, np.uint8)
    return Geometry(lower=-corner, upper=corner, labels=labels, legend=[water], density=density)


def ssde_ratios(phantom, diameters, histories):
    """The mean dose over the SSDE, by diameter: in a whole cylinder, and in its middle fifth."""
    (tube,) = gpumc.ct_exposure(water_cylinder(16), ctdivol=1, ctdi_phantom=phantom).sources
    ends, (a, b) = np.outer([-0.5, 0.5], (0, 0, SCAN_LENGTH)), SSDE_FITS[phantom]
    ratios = []
    for diameter in diameters:
        fifths = Tally("dose", CylindricalShells(*ends, [0, diameter / 2], 5))
        dose = run(water_cylinder(diameter), tube, fifths, histories)["dose"].scaled().mean[0]
        ratios.append(np.array([dose.mean(), dose[2]]) / (1e-3 * a * np.exp(-b * diameter)))
    return np.transpose(ratios)


def ssde_lines(histories=4e5):
    yield f"| bow-tie, phantom | mean dose in | {' | '.join(f'{cm} cm' for cm in DIAMETERS)} |"
    yield "|---|---|" + "--:|" * len(DIAMETERS)
    for phantom, bowtie in (32, "body"), (16, "head"):
        rows = ssde_ratios(phantom, DIAMETERS, histories)
        for part, ratios in zip(("the cylinder", "its middle 6 cm"), rows, strict=True):
            cells = " | ".join(f"{ratio:.2f}" for ratio in ratios)
            yield f"| {bowtie}, {phantom} cm | {part} | {cells} |"


def ctdi_lines():
    yield "| bow-tie | kV | centre over periphery, 32 cm | 16 cm | CTDIw, 16 cm over 32 cm |"
    yield "|---|--:|--:|--:|--:|"
    for bowtie, kvp in (None, 120), ("body", 120), ("body", 80), ("head", 120), ("head", 80):
        tube = Source(Orbit((0, 0, 0), 60), Fan(50, 4), {"kvp": kvp}, bowtie=bowtie)
        body, head = (calibrate(tube, 1, phantom, None) for phantom in (32, 16))
        ratios = body.centre / body.periphery, head.centre / head.periphery
        cells = " | ".join(f"{x:.2f}" for x in (*ratios, head._weighted / body._weighted))
        yield f"| {bowtie or 'none'} | {kvp} | {cells} |"


def main(folder=None):
    page.rewrite("SSDE", *ssde_lines())
    page.rewrite("CTDI", *ctdi_lines())
    comparisons = list(tg195_solids.comparisons(folder))
    worst = max(part.excess.max() for part in comparisons)
    count = sum(len(part.places) for part in comparisons)
    summary = f"Of these {count} values, the furthest lies {worst:.1f}σ outside the codes' spread."
    page.rewrite("cases 3 and 4", summary, "", HEADER, *map(table_row, comparisons))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m validation.ct", description=__doc__)
    parser.add_argument("--tg195", type=Path, help="a folder with the task group's spectra")
    main(parser.parse_args().tg195)
