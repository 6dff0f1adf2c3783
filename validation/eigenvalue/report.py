"""Runs the critical systems, and rewrites their tables in docs/validation.md."""

import sys
import warnings

import numpy as np

import gpumc
from validation import page
from validation.comparison import SEED
from validation.eigenvalue import PROBLEMS, REFERENCES

SOOD_HISTORIES = 4e6
C5G7_PRECISION = 8.4e-5  # of k, which is 10 pcm
SEEDS = range(100)


def run(problem, histories, seed=SEED):
    return gpumc.run(problem, histories, seed=seed, progress=False)


def k_cells(k, name):
    reference, error = REFERENCES[name]["k"]
    sigmas = (k.mean - reference) / np.hypot(k.std_error, error)
    return f"{reference:.5f} | {k.mean:.5f} ± {k.std_error:.5f} | {sigmas:+.1f}"


def sood():
    yield "| problem | published k | gpumc | σ | dominance ratio | inactive generations chosen |"
    yield "|---|--:|--:|--:|--:|--:|"
    for name in (name for name in PROBLEMS if name.startswith("sood")):
        problem = gpumc.load(PROBLEMS[name])
        label = problem.title.partition("problem ")[2]
        # The tallies of the files would only cost time.
        left_open = problem.replace(eigenvalue={}, sources=(), tallies=gpumc.Tally("nu_fission"))
        k = run(left_open, SOOD_HISTORIES).k
        yield f"| {label} | {k_cells(k, name)} | {k.dominance_ratio:.2f} | {k.inactive} |"


def c5g7():
    result = gpumc.run(gpumc.load(PROBLEMS["c5g7_2d"]), seed=SEED, precision=C5G7_PRECISION)
    reference, reference_error = np.array(REFERENCES["c5g7_2d"]["pins"])
    is_fuel, pins = reference > 0, result["pins"]
    scale = reference.sum() / pins.mean[is_fuel].sum()
    power, error = scale * pins.mean[..., 0], scale * pins.std_error[..., 0]
    yield "| quantity | published | gpumc | σ |"
    yield "|---|--:|--:|--:|"
    yield f"| k | {k_cells(result.k, 'c5g7_2d')} |"
    fuel = np.where(is_fuel, reference, np.nan)
    for word, flat in ("hottest", np.nanargmax(fuel)), ("coolest", np.nanargmin(fuel)):
        pin = np.unravel_index(flat, fuel.shape)
        sigmas = (power[pin] - reference[pin]) / np.hypot(error[pin], reference_error[pin])
        ours = f"{power[pin]:.4f} ± {error[pin]:.4f}"
        yield f"| The {word} pin | {reference[pin]:.4f} | {ours} | {sigmas:+.1f} |"
    difference = (power - reference)[is_fuel]
    sigmas = difference / np.hypot(error, reference_error)[is_fuel]
    yield ""
    yield (
        f"The run took {result.histories:,} histories. "
        f"Over the {is_fuel.sum():,} fuel pins, the differences have a root mean square of "
        f"{100 * np.sqrt(np.mean((difference / reference[is_fuel]) ** 2)):.2f} %, or "
        f"{np.sqrt(np.mean(sigmas**2)):.2f}σ, and the furthest lies {abs(sigmas).max():.1f}σ away."
    )


def coverage():
    given = gpumc.load(PROBLEMS["coupled_pair"])
    given = given.replace(tallies={"births": given.tallies["births"]})
    weak = given.geometry.material_names.index("weak")
    yield (
        "| settings | quantity | OpenMC | mean of the seeds | their spread | rms error given | "
        "95 % intervals that cover | seeds that warn |"
    )
    yield "|---|---|--:|--:|--:|--:|--:|--:|"
    for words, problem, histories in (
        ("200 generations of 10,000, after 120", given, 2e6),
        ("All left to gpumc", given.replace(eigenvalue={}), None),
    ):
        rows, warned = {"k": [], "weak": []}, 0
        for seed in SEEDS:
            with warnings.catch_warnings(action="ignore", category=gpumc.GpumcWarning):
                result = run(problem, histories, seed)
            warned += bool(result.warnings)
            for key, estimate, index in ("k", result.k, ()), ("weak", result["births"], weak):
                fields = estimate.mean, estimate.std_error, *estimate.interval()
                rows[key].append([field[index] for field in fields])
        for key, quantity in ("k", "k"), ("weak", "The weak body's power"):
            means, errors, low, high = np.transpose(rows[key])
            truth, spread = means.mean(), means.std(ddof=1)
            cells = [
                words,
                quantity,
                "{:.5f} ± {:.5f}".format(*REFERENCES["coupled_pair"][key]),
                f"{truth:.5f} ± {spread / len(means) ** 0.5:.5f}",
                f"{spread:.5f}",
                f"{np.sqrt(np.mean(errors**2)):.5f}",
                f"{100 * np.mean((low <= truth) & (truth <= high)):.0f} %",
                str(warned),
            ]
            yield f"| {' | '.join(cells)} |"


PARTS = {
    "sood": ("Sood's cases", sood),
    "c5g7": ("C5G7", c5g7),
    "coverage": ("coverage of k", coverage),
}


def main(chosen=()):
    for heading, lines in (PARTS[name] for name in chosen or PARTS):
        print(heading, flush=True)
        page.rewrite(heading, *lines())


if __name__ == "__main__":
    main(sys.argv[1:])
