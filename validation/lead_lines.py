"""The L X-rays of lead, beside a small simulation of its own: python -m validation.lead_lines

That simulation shares no transport and no atomic table with gpumc. It takes every line, cross
section and angular law from xraylib, and follows photons in depth and cosine alone.
"""

import functools

import numpy as np
import xraylib
from scipy.special import exp1, expn

import gpumc
from validation import page
from validation.comparison import BATCHES, SEED, run

Z, DENSITY, THICKNESS = 82, 11.35, 0.05  # g/cm³ and cm
L_BELOW, TOP = 16.0, 141.0  # keV
STEP = 0.1  # keV, of the tables
KEV = np.arange(8, TOP, STEP)
ANGLES = (np.arange(360) + 0.5) * np.pi / 360


def tabulated(function, columns):
    """[energy][column] of one of xraylib's functions, with zeros where it has no value."""
    table = np.zeros((len(KEV), len(columns)))
    for row, column in np.ndindex(table.shape):
        try:
            table[row, column] = function(float(KEV[row]), columns[column])
        except ValueError:
            continue
    return table


def row_of(energy):
    return np.rint((energy - KEV[0]) / STEP).astype(int).clip(0)


@functools.cache
def outcomes():
    """The total cross section in 1/cm, and [energy][outcome]: the 1/cm of each way to go on.

    The outcomes are coherent scattering by angle, incoherent scattering by angle, and the lines.
    """
    names = [n for n in dir(xraylib) if n.endswith("_LINE") and n[0] in "KL"]
    lines = sorted({getattr(xraylib, n) for n in names if getattr(xraylib, n) < 0})
    emission = tabulated(lambda kev, line: xraylib.CS_FluorLine_Kissel_Cascade(Z, line, kev), lines)
    emits = emission[-1] > 1e-5
    line_kev = np.array([xraylib.LineEnergy(Z, int(line)) for line in np.array(lines)[emits]])
    rings = 2 * np.pi * np.sin(ANGLES) * np.pi / len(ANGLES)
    scattering = [
        rings * tabulated(lambda kev, angle, law=law: law(Z, kev, angle), ANGLES.tolist())
        for law in (xraylib.DCS_Rayl, xraylib.DCS_Compt)
    ]
    total = tabulated(lambda kev, _: xraylib.CS_Total(Z, kev), [0])[:, 0]
    return DENSITY * total, DENSITY * np.hstack([*scattering, emission[:, emits]]), line_kev


def l_lines(energy, cosine, random):
    """Per photon that enters: the L photons that leave the near face, and their far-face fluence.

    Each collision goes on as one photon, whose weight is multiplied by the mean number that leave
    it. Each photon that is emitted as an L line, or scattered as one, scores as it leaves.
    """
    total, rates, line_kev = outcomes()
    yields = rates.sum(axis=1) / total
    ladder = (np.cumsum(rates, axis=1) / rates.sum(axis=1)[:, None]).clip(0, 1)
    ladder = (ladder + np.arange(len(KEV))[:, None]).ravel()
    count, scores = len(energy), np.zeros(2)
    depth, weight, cosine = np.zeros(count), np.ones(count), np.full(count, cosine)
    is_line = np.zeros(count, bool)
    while len(energy):
        row = row_of(energy)
        mu, is_l = total[row], energy < L_BELOW
        # A line is isotropic, so its scores are averaged over its directions.
        lines = is_l & is_line
        near, far = mu[lines] * depth[lines], mu[lines] * (THICKNESS - depth[lines])
        scores += weight[lines] @ np.column_stack([expn(2, near), exp1(far)]) / 2
        depth = depth + cosine * random.exponential(1 / mu)
        scattered = is_l & ~is_line
        scores[0] += weight[scattered & (depth < 0)].sum()
        scores[1] += (weight / cosine)[scattered & (depth > THICKNESS)].sum()

        stays = (depth > 0) & (depth < THICKNESS) & (random.random(len(row)) < 2 * yields[row])
        row, energy, depth, cosine = row[stays], energy[stays], depth[stays], cosine[stays]
        weight = weight[stays] * np.maximum(yields[row], 0.5)
        outcome = np.searchsorted(ladder, row + random.random(len(row))) - row * rates.shape[1]
        kind, angle = np.divmod(outcome, len(ANGLES))
        turn, is_line = ANGLES[angle], kind == 2
        swing = np.sqrt(1 - cosine**2) * np.cos(np.pi * random.random(len(row)))
        cosine = (cosine * np.cos(turn) + swing * np.sin(turn)).clip(-1, 1)
        cosine[is_line] = random.uniform(-1, 1, is_line.sum())
        energy = energy / (1 + (kind == 1) * energy / 511 * (1 - np.cos(turn)))
        energy[is_line] = line_kev[angle[is_line]]
    return scores / count


def ours(energy, cosine, histories, *, far):
    """A pencil beam on a wide sheet, with a layer of vacuum behind it."""
    wide = 1000 * THICKNESS
    lead, void = gpumc.Material(DENSITY, "Pb"), gpumc.Material(0, "N")
    behind = gpumc.Box((THICKNESS, -wide, -wide), (2 * THICKNESS, wide, wide))
    sheet = gpumc.Geometry(
        (2, 1, 1), (0, -wide, -wide), behind.upper, lead, paint=gpumc.Paint(void, behind)
    )
    beam = gpumc.Source((0, 0, 0), (cosine, np.sqrt(1 - cosine**2), 0), energy)
    over = gpumc.Mesh((1, 1, 1), behind.lower, behind.upper) if far else gpumc.Faces(["x-"])
    tally = gpumc.Tally("flux" if far else "current", over, energy=[1, L_BELOW])
    found, scale = run(sheet, beam, tally, histories)[tally.score], (2 * wide) ** 2 if far else 1
    return scale * found.mean.item(), scale * found.std_error.item()


def row(title, energy, cosine, histories, *, far):
    random = np.random.default_rng(SEED)
    batches = [l_lines(np.full(20_000, energy), cosine, random)[int(far)] for _ in range(BATCHES)]
    other, other_error = np.mean(batches), np.std(batches, ddof=1) / np.sqrt(BATCHES)
    mean, error = ours(energy, cosine, histories, far=far)
    percent, doubt = 100 * (mean / other - 1), 100 * np.hypot(error, other_error) / other
    return f"| {title} | {other:.3g} | {mean:.3g} | {percent:+.1f} ± {doubt:.1f} |"


def main():
    lines = [
        "| L photons, for each photon that strikes 0.5 mm of lead | xraylib | gpumc | % |",
        "|---|--:|--:|--:|",
        row("Fluence at the far face, 70 keV", 70.0, 1.0, 2e7, far=True),
        row("Leaving the near face, 30 keV", 30.0, 1.0, 2e6, far=False),
        row("Leaving the near face, 140 keV at 89.4°", 140.0, 0.01, 2e6, far=False),
    ]
    print(*lines, sep="\n")
    page.rewrite("the L lines", *lines)


if __name__ == "__main__":
    main()
