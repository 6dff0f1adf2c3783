"""Exact solids against OpenMC and a closed form: python -m validation.solids.report

It rewrites its own tables in docs/validation.md.
"""

import json

import numpy as np

import gpumc
from validation import page
from validation.comparison import BATCHES, SEED
from validation.solids import PROBLEMS
from validation.solids.foil import foil

HISTORIES, FOIL_HISTORIES = 4e6, 2e7
FOIL_ANGLES = 0, 45, 80, 89
TALLIES = {
    "flux": "flux by material and group",
    "absorbed": "absorption by material",
    "map": "a mesh",
    "leak": "leakage by face",
}


def rows_beside_openmc(name):
    result = gpumc.run(gpumc.load(PROBLEMS[name]), HISTORIES, BATCHES, SEED)
    for tally, theirs in json.loads(PROBLEMS[name].with_suffix(".json").read_text()).items():
        scored = np.array(theirs["mean"]) > 0
        mean, error = (np.array(theirs[key])[scored] for key in ("mean", "std_error"))
        difference = result[tally].mean[scored] - mean
        both = np.hypot(error, result[tally].std_error[scored])
        z = difference / both
        yield (
            f"| `{name}` | {TALLIES[tally]} | {len(z)} | {100 * np.median(both / mean):.2f} | "
            f"{100 * np.median(difference / mean):+.2f} | {np.sqrt(np.mean(z**2)):.2f} | "
            f"{z[abs(z).argmax()]:+.1f} |"
        )


def foil_row(as_mesh):
    cells = []
    for degrees in FOIL_ANGLES:
        # With one seed, every angle would give the same number.
        seed = SEED + degrees + 100 * as_mesh
        behind = gpumc.run(foil(degrees, as_mesh=as_mesh), FOIL_HISTORIES, BATCHES, seed)["behind"]
        ratio, error = np.e * behind.mean.item(), np.e * behind.std_error.item()
        cells.append(f"{100 * (ratio - 1):+.3f} ± {100 * error:.3f}")
    return f"| {'A mesh' if as_mesh else 'A box'} | {' | '.join(cells)} |"


def main():
    lines = [
        "| problem | tally | bins | median error, % | median difference, % | rms σ | furthest, σ |",
        "|---|---|--:|--:|--:|--:|--:|",
        *(row for name in PROBLEMS for row in rows_beside_openmc(name)),
        "",
        f"| the foil as | {' | '.join(f'at {degrees}°, %' for degrees in FOIL_ANGLES)} |",
        "|---|" + "--:|" * len(FOIL_ANGLES),
        *map(foil_row, (False, True)),
    ]
    page.rewrite("exact solids", *lines)
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
