"""The figures of the validation page."""

import numpy as np
from matplotlib.figure import Figure

OURS, REFERENCE, SPREAD = "#1b5fa8", "#222222", "#d9d9d9"


def _draw_differences(axes, comparison, places, *, sideways=False):
    percent = 100 * comparison.difference
    bars = 200 * comparison.error / comparison.reference
    style = {"fmt": "o", "color": OURS, "markersize": 3, "linewidth": 1}
    if sideways:
        spread = 100 * comparison.spread
        axes.barh(places, 2 * spread, 1, -spread, color=SPREAD)
        axes.axvline(0, color=REFERENCE, linewidth=0.6)
        axes.errorbar(percent, places, xerr=bars, **style)
    else:
        axes.axhline(0, color=REFERENCE, linewidth=0.6)
        axes.errorbar(places, percent, bars, **style)


def differences(panels, path, columns):
    """A panel of named values for each title, from its comparisons."""
    rows = -(-len(panels) // columns)
    longest = max(sum(len(part.places) for part in parts) for parts in panels.values())
    figure = Figure((10, rows * (0.9 + 0.19 * longest)), layout="constrained")
    for number, (title, parts) in enumerate(panels.items(), 1):
        axes, names = figure.add_subplot(rows, columns, number), []
        for part in parts:
            _draw_differences(axes, part, len(names) + np.arange(len(part.places)), sideways=True)
            names += part.places
        axes.set_yticks(range(len(names)), names, fontsize=8)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.set_xlim(np.array([-1.1, 1.1]) * max(np.abs(axes.get_xlim())))
        axes.set_title(title, fontsize=9)
        axes.tick_params(axis="x", labelsize=8)
    figure.supxlabel("gpumc − reference, %", fontsize=9)
    figure.savefig(path, dpi=100)


def profiles(comparisons, path):
    """Each curve above its differences. Values are (comparison, x label, y label, y scale)."""
    figure = Figure((10, 4.6), layout="constrained")
    grid = figure.subplots(2, len(comparisons), sharex="col", height_ratios=(2, 1))
    for (top, bottom), (curve, across, upward, scale) in zip(grid.T, comparisons, strict=True):
        top.plot(curve.places, curve.reference, color=REFERENCE, linewidth=1, label="reference")
        top.plot(curve.places, curve.value, "o", color=OURS, markersize=3, label="gpumc")
        top.set_title(curve.problem, fontsize=10)
        top.set(ylabel=upward, yscale=scale)
        _draw_differences(bottom, curve, curve.places)
        bottom.set(xlabel=across, ylabel="difference, %")
    grid[0, 0].legend(frameon=False, fontsize=9)
    figure.savefig(path, dpi=100)
