"""A view as panels: the radiograph, its scatter, and profiles through both."""

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from gpumc._imaging.projection.record import Record
from gpumc._imaging.projection.study import SCATTER_PARTS
from gpumc._views.plots.figure import Panel, legend_below, tidy

_TALLEST, _FLATTEST = 1.3, 0.25  # A detector beyond these shapes is not drawn to scale.
_WINDOW = 0.5, 99.5  # percentiles
_RIM = 0.4  # of the greatest depth
_LINES = {
    "flat": ("flat field", "0.6", "-"),
    "primary": ("primary", "black", "-"),
    "scatter": ("scatter, with its standard error", "#d55e00", "-"),
    "scatter_compton": ("one Compton", "#0072b2", "--"),
    "scatter_rayleigh": ("one Rayleigh", "#009e73", "--"),
    "scatter_multiple": ("multiple", "#cc79a7", "--"),
}


def view_panels(record: Record, view: int) -> list[Panel]:
    study = record.study
    names = {"noisy", *_LINES} & set(study.stack_names)
    images = {name: record.image(name, view) for name in names}
    errors = record.scatter_errors(view) if study.scatter_classes else None
    sides, at = study.gantry.sides, f"at {study.angles[view]:g}°"
    shape = np.clip(sides[1] / sides[0], _FLATTEST, _TALLEST)

    def draw_images(figure: FigureBase) -> None:
        axes = figure.subplots(1, 1 if errors is None else 2, squeeze=False)[0]
        signal = images.get("noisy", images["primary"] + images.get("scatter", 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            depth = np.log(images["flat"] / signal)
        low, high = _grey_window(depth[np.isfinite(depth)])
        window = colors.Normalize(low, high)
        _draw_map(axes[0], np.clip(depth, low, high), sides, "−ln(I/I₀)", "gray", window)
        if errors is not None:
            _draw_ratio(axes[1], images["scatter"], images["primary"], sides)

    def draw_scatter(figure: FigureBase) -> None:
        assert errors is not None
        left, right = figure.subplots(1, 2)
        scatter = images["scatter"]
        _draw_map(left, scatter, sides, f"Scatter, {record.units}", "viridis", _from_zero(scatter))
        percents = 100 * np.divide(errors, scatter, out=np.zeros_like(errors), where=scatter > 0)
        _draw_map(right, percents, sides, "Its standard error, %", "cividis", _from_zero(percents))

    def draw_profiles(figure: FigureBase) -> None:
        both = figure.subplots(1, 2, sharey=True)
        for side, axes in enumerate(both):
            _draw_profile(axes, images, errors, side, sides[side])
        both[0].set_ylabel(record.units)
        legend_below(figure, both[0].get_lines())

    height = 0.9 + shape * (4.2 if errors is not None else 6.0)
    panels = [Panel(f"The view {at}, as seen from the tube", height, draw_images)]
    if errors is not None:
        panels.append(Panel(f"Scatter {at}", height, draw_scatter))
    return [*panels, Panel(f"Profiles through the detector's middle {at}", 3.4, draw_profiles)]


def _grey_window(depths: np.ndarray) -> tuple[float, float]:
    """The open beam and the patient's thin rim would take most of the greys, and are left black."""
    if not depths.size:
        return 0, 1
    low, high = np.percentile(depths, _WINDOW)
    if low < _RIM * high < high:
        low = _RIM * high
    return low, max(high, low + 1e-3)


def _from_zero(values: np.ndarray) -> colors.Normalize:
    return colors.Normalize(0, values.max() or 1)


def _draw_map(
    axes: Axes, image: np.ndarray, sides: np.ndarray, title: str, cmap: str, norm: colors.Normalize
) -> None:
    width, height = sides / 2
    shape = height / width
    shown = axes.imshow(
        image.T,
        cmap,
        norm,
        aspect=np.clip(shape, _FLATTEST, _TALLEST) / shape,
        origin="lower",
        extent=(-width, width, -height, height),
    )
    axes.set(title=title, xlabel="u, cm", ylabel="v, cm")
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    if isinstance(norm, colors.LogNorm):
        is_narrow = norm.vmax < 100 * norm.vmin  # type: ignore[operator]
        bar.set_ticks(ticker.LogLocator(subs=(1, 2, 5) if is_narrow else (1,)), labels=None)
        bar.formatter = ticker.FormatStrFormatter("%g")
        bar.minorticks_off()


def _draw_ratio(axes: Axes, scatter: np.ndarray, primary: np.ndarray, sides: np.ndarray) -> None:
    is_known = (primary > 0) & (scatter > 0)
    ratio = np.divide(scatter, primary, out=np.full_like(scatter, np.nan), where=is_known)
    low, high = np.percentile(ratio[is_known], _WINDOW) if is_known.any() else (0.1, 1)
    norm = colors.LogNorm(low, high) if high > 5 * low else colors.Normalize(0, high)
    _draw_map(axes, ratio, sides, "Scatter-to-primary ratio", "magma", norm)


def _draw_profile(
    axes: Axes, images: dict[str, np.ndarray], errors: np.ndarray | None, side: int, length: float
) -> None:
    def middle(image: np.ndarray) -> np.ndarray:
        return image.take(image.shape[1 - side] // 2, axis=1 - side)

    count = images["primary"].shape[side]
    places = ((np.arange(count) + 0.5) / count - 0.5) * length
    for name, (label, colour, style) in _LINES.items():
        if name in images:
            width, marker = 1.0 if name in SCATTER_PARTS else 1.4, "o" * (count == 1)
            axes.plot(places, middle(images[name]), style + marker, c=colour, lw=width, label=label)
    if errors is not None:
        scatter, error = middle(images["scatter"]), middle(errors)
        axes.fill_between(
            places, scatter - error, scatter + error, fc=_LINES["scatter"][1], alpha=0.3
        )
    if images["flat"].any():
        axes.set_yscale("log")
    axes.set_xlabel(f"{'uv'[side]}, cm")
    tidy(axes)
