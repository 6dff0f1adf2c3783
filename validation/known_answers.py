"""NIST, TG-195 and multigroup problems: python -m validation.known_answers

It rewrites its own table and plots in docs/validation.md.
"""

import argparse
import dataclasses
import math
from pathlib import Path

import numpy as np

from validation import coefficients, multigroup, nist, page, plots, tg195

HEADER = """\
| problem | quantity | largest difference at | reference | gpumc | % | σ | spread, % |
|---|---|---|--:|--:|--:|--:|--:|"""


def table_row(comparison):
    worst, count = abs(comparison.difference).argmax(), len(comparison.places)
    place, reference = comparison.places[worst], comparison.reference[worst]
    value, error = comparison.value[worst], comparison.error[worst]
    is_exact = error < 1e-9 * value
    digits = (
        4 if is_exact else max(math.floor(math.log10(value)) - math.floor(math.log10(error)) + 2, 3)
    )
    cells = [
        comparison.problem,
        comparison.quantity,
        (place if isinstance(place, str) else f"{place:g}") + f" (of {count})" * (count > 1),
        f"{reference:.5g}",
        f"{value:.{digits}g}" + ("" if is_exact else f" ± {error:.2g}"),
        f"{100 * comparison.difference[worst]:+.2f}",
        "–" if is_exact else f"{(value - reference) / error:+.1f}",
        f"{100 * spread:.2g}" if (spread := comparison.spread[worst]) else "–",
    ]
    return f"| {' | '.join(cells)} |"


def announced(function, *arguments):
    print(function.__name__, *(part for part in arguments if isinstance(part, str | int)))
    return function(*arguments)


def nist_comparisons(images):
    beams = [announced(coefficients.transmission, name) for name in nist.ATTENUATION]
    doses = [announced(coefficients.energy_absorption, name) for name in nist.ENERGY_ABSORPTION]
    panels = {f"{part.problem}: transmission": [part] for part in beams}
    panels |= {f"{part.problem}: μen/ρ": [part] for part in doses}
    plots.differences(panels, images / "validation-nist.png", columns=3)
    return beams + doses


def tg195_comparisons(images, folder):
    def can_run(beam):
        return folder or not tg195.needs_files(beam)

    layers = {b: announced(tg195.half_value_layer, b, folder) for b in tg195.FILTERS if can_run(b)}
    others = [announced(tg195.radiograph, *case, folder) for case in tg195.SLAB if can_run(case[0])]
    if folder:
        others += [announced(tg195.torso, *case, folder) for case in tg195.ORGAN_ENERGIES]
    panels = {
        "TG-195 case 1: air kerma behind filters": [
            dataclasses.replace(shares, places=[f"{beam}, {place}" for place in shares.places])
            for beam, (shares, _) in layers.items()
        ],
        "TG-195 case 1: half-value layers": [
            dataclasses.replace(layer, places=[beam]) for beam, (_, layer) in layers.items()
        ],
    }
    panels |= {part.problem: [part] for part in others}
    plots.differences(panels, images / "validation-tg195.png", columns=2)
    return [part for parts in layers.values() for part in parts] + others


def multigroup_comparisons(images):
    ducts = [
        announced(multigroup.kobayashi, "i"),
        # With scattering, an analog run hardly reaches the last points.
        announced(multigroup.kobayashi, "ii", 1e6, {"target": "flux"}),
    ]
    panels = {f"{part.problem}: flux at (x, y, z) in cm": [part] for part in ducts}
    plots.differences(panels, images / "validation-kobayashi.png", columns=2)
    curves = [
        (announced(multigroup.reed), "x, cm", "flux, 1/(cm² s)", "linear"),
        (announced(multigroup.pulse), "time, µs", "slowest group's track, cm per µs", "log"),
        (announced(multigroup.point_source), "r, mean free paths", "flux, 1/(free path)²", "log"),
    ]
    plots.profiles(curves, images / "validation-profiles.png")
    return [*ducts, announced(multigroup.van_de_hulst), *(curve[0] for curve in curves)]


def tg195_folder(program, description):
    """Return the folder that the command line names, or None."""
    parser = argparse.ArgumentParser(prog=f"python -m {program}", description=description)
    parser.add_argument("--tg195", type=Path, help=f"a folder with {', '.join(tg195.FILES)}")
    folder = parser.parse_args().tg195
    if folder and (missing := [name for name in tg195.FILES if not (folder / name).is_file()]):
        parser.error(f"{folder} lacks {', '.join(missing)}")
    return folder


def main(folder):
    images = page.DOCS / "images"
    comparisons = [
        *nist_comparisons(images),
        *tg195_comparisons(images, folder),
        *multigroup_comparisons(images),
    ]
    random = np.concatenate([part.excess[part.error > 1e-9 * part.value] for part in comparisons])
    summary = (
        f"Of the {len(random)} values with a statistical error, {(random > 3).sum()} lie more than "
        f"3σ outside their reference's spread; the furthest lies {random.max():.1f}σ outside."
    )
    if not folder:
        summary += " The cases that need the TG-195 files were left out."
    page.rewrite("the known answers", summary, "", HEADER, *map(table_row, comparisons))
    print(summary)


if __name__ == "__main__":
    main(tg195_folder("validation.known_answers", __doc__))
