"""Plots of an eigenvalue run: the course of its generations, and the fission source."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from gpumc._result.chain import Chain
from gpumc._result.k_effective import KEffective
from gpumc._views.plots.figure import Panel, plain_numbers, stack, tidy
from gpumc._views.summary.generations import describe_k

_WILDEST = 3  # The first generations may lie off the scale, since they would flatten the rest.
_ROUNDING = 1e-6
_SOURCE_LABEL = "fission source (mean = 1)"
_FLATTEST_MAP = 4  # A map that is longer than this many widths is not drawn to scale.


def plot_generations(k: KEffective) -> Figure:
    return stack(generation_panels(k), describe_k(k))


def generation_panels(k: KEffective) -> list[Panel]:
    def draw_course(figure: FigureBase) -> None:
        of_k, of_entropy, of_ratio = row = figure.subplots(
            1, 3, sharex=True, width_ratios=(3, 2, 2)
        )
        numbers = np.arange(1, len(k.by_generation) + 1)
        active = k.by_generation[k.inactive :]
        of_k.plot(numbers, k.by_generation, linewidth=0.6, alpha=0.6, label="each")
        running = np.cumsum(active) / np.arange(1, len(active) + 1)
        of_k.plot(numbers[k.inactive :], running, color="C1", label="running mean")
        of_k.set_ylabel("k")
        of_entropy.plot(numbers, k.entropy, linewidth=0.8)
        of_entropy.set_ylabel("entropy of the source (bits)")
        course = np.reshape(k._chain.ratio_course, (-1, 2))
        of_ratio.plot(*course.T, "o-", markersize=3, linewidth=0.8, label="so far")
        of_ratio.axhline(k.dominance_ratio, color="C1", label="final")
        of_ratio.set_ylabel("dominance ratio")
        of_ratio.legend(frameon=False, fontsize="small", ncols=2, loc="lower right")
        _frame(of_ratio, np.append(course[:, 1], k.dominance_ratio))
        for axes, values in (of_k, k.by_generation), (of_entropy, k.entropy):
            _frame(axes, values[min(k.inactive // 2, _WILDEST) :])
        for axes in row:
            axes.axvspan(0, k.inactive + 0.5, color="0.88", zorder=0, label="inactive")
            axes.set(xlabel="generation", xlim=(0, numbers[-1]))
            axes.yaxis.set_major_formatter(plain_numbers())
            tidy(axes)
        of_k.legend(frameon=False, fontsize="small", ncols=3, loc="lower right")

    panels = [Panel("The course of the generations", 2.6, draw_course)]
    if max(k._chain.shape) > 1:
        title = "The fission source, on the coarse mesh of the fission matrix"
        panels.append(Panel(title, 3.0, lambda figure: _draw_source(figure, k._chain)))
    return panels


def _frame(axes: Axes, values: np.ndarray) -> None:
    """Fit the axes to these values, with room below them for a legend."""
    if (span := np.ptp(values)) > _ROUNDING * values.max():
        axes.set_ylim(values.min() - 0.2 * span, values.max() + 0.08 * span)
    else:
        axes.set_ylim(values.min() - 0.01, values.max() + 0.01)


def _draw_source(figure: FigureBase, chain: Chain) -> None:
    """Draw a profile along each axis of the mesh, beside a map over the two longest."""
    source = sum(batch.mean_source * batch.generations for batch in chain.batches)
    source = np.reshape(source, chain.shape)
    along = [axis for axis in range(3) if chain.shape[axis] > 1]
    edges = [np.linspace(chain.lower[a], chain.upper[a], chain.shape[a] + 1) for a in range(3)]
    profiles, *maps = figure.subplots(1, min(len(along), 2), squeeze=False).flat
    for axis in along:
        profile = source.sum(axis=tuple({0, 1, 2} - {axis}))
        profiles.stairs(profile / profile.mean(), edges[axis], baseline=None, label="xyz"[axis])
    profiles.set(xlabel="position (cm)", ylabel=_SOURCE_LABEL, ylim=(0, None))
    profiles.legend(frameon=False, title="along")
    tidy(profiles)
    for axes in maps:
        _draw_map(figure, axes, source, edges)


def _draw_map(figure: FigureBase, axes: Axes, source: np.ndarray, edges: list[np.ndarray]) -> None:
    summed = 2 - int(np.argmin(source.shape[::-1]))
    across, up = (axis for axis in range(3) if axis != summed)
    values = source.sum(axis=summed)
    shown = np.ma.masked_equal(values / values[values > 0].mean(), 0)
    mesh = axes.pcolormesh(edges[across], edges[up], shown.T, vmin=0, cmap="inferno")
    width, height = np.ptp(edges[across]), np.ptp(edges[up])
    if max(width / height, height / width) <= _FLATTEST_MAP:
        axes.set_aspect("equal")
    axes.set(xlabel=f"{'xyz'[across]} (cm)", ylabel=f"{'xyz'[up]} (cm)")
    figure.colorbar(mesh, ax=axes, label=_SOURCE_LABEL)
