"""Lines of equal value over a map."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

NOISIEST = 30.0  # percent; no line is drawn among cells with larger errors
_MOST_LEVELS = 7
_COLOUR = "#7ff0ff"


def round_levels(values: np.ndarray) -> list[float]:
    """Powers of ten within the values, or 1, 2 and 5 times them if the values span little."""
    positive = values[values > 0]
    if not positive.size:
        return []
    least, largest = np.percentile(positive, 2), positive.max()
    powers = range(math.floor(math.log10(least)), math.floor(math.log10(largest)) + 1)
    digits = (1,) if largest > 100 * least else (1, 2, 5)
    levels = [digit * 10.0**power for power in powers for digit in digits]
    levels = [level for level in levels if least < level < largest]
    return levels[:: math.ceil(len(levels) / _MOST_LEVELS) or 1]


def without_noise(
    values: np.ma.MaskedArray, percent_errors: np.ma.MaskedArray
) -> np.ma.MaskedArray:
    """Hide the areas where lines would trace noise. One noisy cell does not break a line."""
    from scipy.ndimage import median_filter

    return np.ma.masked_where(median_filter(percent_errors.filled(np.inf), 3) > NOISIEST, values)


def draw_isodose(
    axes: Axes,
    places: Sequence[np.ndarray],
    values: np.ma.MaskedArray | None,
    levels: Sequence[float],
) -> None:
    """Draw and label the lines. `values` [right, up] lie at the two rows of `places`."""
    if values is None or not levels:
        return
    # Dose falls exponentially, so lines between cells are placed by its logarithm.
    logs = np.ma.log10(values)
    if not logs.count():
        return
    names = {math.log10(level): f"{level:g}" for level in sorted(levels)}
    if not (shown := [log for log in names if logs.min() < log < logs.max()]):
        return
    lines = axes.contour(
        *places, logs.T, shown, colors=_COLOUR, linewidths=0.9, linestyles="solid", zorder=2.5
    )
    for label in axes.clabel(lines, fmt=names, fontsize="small", inline_spacing=2):
        label.set_path_effects([withStroke(linewidth=2, foreground="black")])
