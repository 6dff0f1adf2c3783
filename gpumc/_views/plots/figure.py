"""Panels, and the figures that they are stacked in."""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import ScalarFormatter

from gpumc._views.summary.blocks import printable

WIDTH = 11.0  # inches
_DPI = 120
_LONGEST_NAME = 40
_LONGEST_TITLE = 110
_LEGEND_CHARACTERS = 140  # About this many characters of legend fit across the figure.
_TITLE_HEIGHT = 0.35
_FIXED_TITLES = {"axes.titley": 1.0}  # The search for a title's place is slow.


class Panel(NamedTuple):
    """A row of axes, drawn on demand."""

    title: str
    height: float
    draw: Callable[[FigureBase], None]


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook, which a plain one does only through pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with _missing_letters_ignored():
            self.savefig(buffer, format="png", dpi=_DPI, facecolor="white")
        return buffer.getvalue()


def stack(panels: Sequence[Panel], title: str = "", *, captions: bool = True) -> Figure:
    heights = [panel.height + _TITLE_HEIGHT * captions for panel in panels]
    size = WIDTH, sum(heights) + _TITLE_HEIGHT * bool(title)
    figure = NotebookFigure(figsize=size, layout="constrained")
    if title:
        figure.suptitle(literal(title, _LONGEST_TITLE), fontweight="bold")
    rows = figure.subfigures(len(panels), squeeze=False, height_ratios=heights)
    for panel, row in zip(panels, rows.flat, strict=True):
        if captions:
            row.suptitle(literal(panel.title, _LONGEST_TITLE), fontsize="medium")
        panel.draw(row)
    return figure


def png_of(panels: Sequence[Panel], title: str = "", *, captions: bool = True) -> bytes:
    """Render the panels as a PNG, whatever the user's own style is.

    The figure is drawn once, where `savefig` would draw it twice.
    """
    buffer = io.BytesIO()
    with style.context(["default", _FIXED_TITLES]), _missing_letters_ignored():
        figure = stack(panels, title, captions=captions)
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


@contextlib.contextmanager
def _missing_letters_ignored() -> Iterator[None]:
    with warnings.catch_warnings():
        # A name with a missing glyph can still be read in the report's tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def literal(name: str, longest: int = _LONGEST_NAME) -> str:
    """Escape a user's text, so that matplotlib shows it unchanged."""
    name = printable(name if len(name) <= longest else name[: longest - 1] + "…")
    # A legend would leave out a name that starts with an underscore.
    return ("\N{ZERO WIDTH SPACE}" if name.startswith("_") else "") + name.replace("$", r"\$")


def plain_numbers() -> ScalarFormatter:
    """A tick formatter that may factor out a power of ten, but never adds an offset."""
    formatter = ScalarFormatter(useOffset=False, useMathText=True)
    formatter.set_powerlimits((-3, 5))
    return formatter


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.8)
    axes.set_axisbelow(True)


def legend_below(figure: FigureBase, handles: Sequence[Artist]) -> None:
    longest = max(len(str(handle.get_label())) for handle in handles)
    columns = max(_LEGEND_CHARACTERS // (longest + 8), 1)
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
    )
