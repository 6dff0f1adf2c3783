"""The report: an overview, each tally, the set-up and the run."""

from collections.abc import Iterator, Sequence

from gpumc._base.version import __version__
from gpumc._formats.files import PathLike
from gpumc._formats.output import atomic_write, require_writable
from gpumc._model.document import fingerprint
from gpumc._model.problem import Problem
from gpumc._result.absolute import particles_for
from gpumc._result.quality import GRADED_FRACTION, quality_of
from gpumc._result.result import Result
from gpumc._result.tally_result import TallyResult, on_one_scale
from gpumc._tables.departures import is_biased
from gpumc._views.plots.generations import generation_panels
from gpumc._views.plots.setup import setup_panel
from gpumc._views.plots.source_spectra import source_spectrum_panels
from gpumc._views.report.markup import Section, figure, page
from gpumc._views.report.tallies import tally_parts
from gpumc._views.summary.blocks import Table, element
from gpumc._views.summary.exposure import describe_scale
from gpumc._views.summary.generations import describe_k, k_rows
from gpumc._views.summary.problem import describe_axes, problem_rows
from gpumc._views.summary.regions import is_dose_by_region
from gpumc._views.summary.result import describe_run
from gpumc._views.summary.scanner import scanner_rows
from gpumc._views.summary.smoothing import describe_smoothing
from gpumc._views.summary.wording import percent, shown_as

_MOST_RANGES = 10
_GRADES_EXPLAINED = (
    f"A grade is the one that {percent(GRADED_FRACTION)} of the bins with a score reach. A bin is "
    "reliable below a relative error of 10 % (5 % for a point detector), questionable below 20 %, "
    "within a factor of a few below 50 %, and else meaningless. A bin whose error a few large "
    "scores rule is at best questionable. Errors are statistical only."
)
_OWN_TALLIES = "The mean doses of organs and tissues are tallied apart, and are unbiased."
_ELECTRONS = "Electrons deposit their energy where they arise, so dose is collision kerma."


def write_report(
    result: Result, path: PathLike, particles: float | None, air_kerma: float | None
) -> None:
    require_writable(path)
    particles = particles_for(result.problem, particles, air_kerma)
    tallies = on_one_scale(result.problem, result._record, particles) if particles else result
    write_scaled_report(result, list(tallies.values()), path)


def write_scaled_report(result: Result, tallies: Sequence[TallyResult], path: PathLike) -> None:
    """Write the report. `tallies` are those of the result, all on one scale."""
    sections = [
        *_criticality(result),
        *(Section(tally.name, tally_parts(tally, tallies)) for tally in tallies),
        *_biasing(result),
        Section("Set-up", _setup(result.problem)),
        Section("Run", [Table(_provenance(result)).html()]),
    ]
    footer = f"Written by gpumc {__version__}, which is research software and not a medical device."
    html = page(
        result.problem.title or "gpumc report", _overview(result, tallies), sections, footer
    )
    with atomic_write(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")


def _overview(result: Result, tallies: Sequence[TallyResult]) -> Iterator[str]:
    yield element("p", f"{describe_run(result)}.")
    yield element("p", f"Values are {describe_scale(result.problem, tallies[0].particles)}.")
    if rows := scanner_rows(result.problem, tallies[0].particles):
        yield Table(rows).html()
    for warning in result.warnings:
        yield element("p", warning, "warning")
    for note in result.problem._file_notes:
        if note.text not in result.warnings:
            yield element("p", f"Input: {note.text}.", "note")
    for tally in tallies:
        if smoothing := describe_smoothing(tally):
            others = f" {_OWN_TALLIES}" * any(map(is_dose_by_region, tallies))
            yield element("p", f"In {tally.name!r}, {smoothing}.{others}", "note")
    headings = ["tally", "score", "grade", "convergence of its total", "reliable bins"]
    yield Table([_quality_row(tally) for tally in tallies], headings, 4).html()
    has_dose = any(tally.tally.score == "dose" for tally in tallies)
    is_kerma = has_dose and result.problem.electrons != "transport"
    yield element("p", _GRADES_EXPLAINED + f" {_ELECTRONS}" * is_kerma, "aside")


def _quality_row(tally: TallyResult) -> list[str]:
    quality = quality_of(tally)
    return [
        tally.name,
        f"{shown_as(tally).quantity} {describe_axes(tally.tally, tally._problem.geometry)}",
        quality.grade,
        "passes the checks" if tally.convergence.passed else "not converged",
        f"{quality.counts['reliable']:,} of {sum(quality.counts.values()):,}",
    ]


def _criticality(result: Result) -> Iterator[Section]:
    if result.problem.eigenvalue is not None:
        k = result.k
        text = element("p", f"{describe_k(k)}."), Table(k_rows(k)).html()
        yield Section("Criticality", [*text, *map(figure, generation_panels(k))])


def _biasing(result: Result) -> Iterator[Section]:
    if is_biased(result.problem):
        lines = str(result.diagnostics).splitlines()
        yield Section("Biasing", [element("p", line) for line in lines])


def _setup(problem: Problem) -> Iterator[str]:
    yield figure(setup_panel(problem.geometry, None, problem.sources, problem.tallies))
    yield from map(figure, source_spectrum_panels(problem.sources))
    yield Table(problem_rows(problem)).html()


def _provenance(result: Result) -> list[tuple[str, str]]:
    spans = result.history_ranges
    streams = [f"seed {s.seed}, histories {s.start:,} to {s.stop - 1:,}" for s in spans]
    if len(streams) > _MOST_RANGES:
        streams[_MOST_RANGES:] = [f"{len(streams) - _MOST_RANGES} more"]
    rate = f", {result.histories / result.seconds:,.0f} histories/s" if result.seconds else ""
    return [
        ("gpumc", result.version),
        ("backend", f"{result.backend}: {result.device}"),
        ("histories", f"{result.histories:,} in {result.batches} batches"),
        ("random numbers", "; ".join(streams)),
        ("stopped by", result.stopped_by),
        (
            "time",
            f"{result.setup_seconds:.3g} s of set-up, {result.seconds:.3g} s of transport{rate}",
        ),
        *((name.replace("_", " "), f"{count:,}") for name, count in result.counters.items()),
        ("problem's SHA-256", fingerprint(result.problem)),
    ]
