"""All the pictures that suit a tally."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from gpumc._base.types import VectorLike
from gpumc._result.tally_result import TallyResult
from gpumc._views.plots.curves import further_panels, profile_panels
from gpumc._views.plots.figure import Panel, stack
from gpumc._views.plots.maps import map_panels
from gpumc._views.plots.oblique import oblique_panels
from gpumc._views.plots.solids.values import solid_panels
from gpumc._views.plots.subject import Subject, subject_of


def tally_panels(subject: Subject) -> list[Panel]:
    maps = [*map_panels(subject), *solid_panels(subject)]
    return [*maps, *profile_panels(subject), *further_panels(subject)]


def plot_tally(
    tally: TallyResult,
    at: VectorLike | None,
    log: bool | None,
    choices: Mapping[str, object],
    isodose: VectorLike | None,
    normal: VectorLike | None = None,
) -> Figure:
    title = tally.name if tally.mean.any() else f"{tally.name}: nothing scored"
    subject = subject_of(tally, at, log, choices, isodose)
    panels = tally_panels(subject) if normal is None else oblique_panels(subject, at, normal)
    return stack(panels, title)
