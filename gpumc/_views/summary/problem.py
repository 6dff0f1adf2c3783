"""A problem in words."""

import numpy as np

from gpumc._base.quantities import describe_activity
from gpumc._formats.notes import counted
from gpumc._model.axes import axes_of
from gpumc._model.bias import Bias
from gpumc._model.directions import Cone, Cosine, Fan, Field
from gpumc._model.geometry import Geometry
from gpumc._model.positions import ActivityMap, Orbit
from gpumc._model.problem import Problem
from gpumc._model.solids.in_solid import InSolid
from gpumc._model.source import Source
from gpumc._model.spectrum import Spectrum
from gpumc._model.tally import Tally
from gpumc._views.summary.beam_quality import half_value_layer
from gpumc._views.summary.blocks import Summary, Table
from gpumc._views.summary.generations import describe_settings
from gpumc._views.summary.physics import describe_physics
from gpumc._views.summary.scanner import describe_shaping
from gpumc._views.summary.wording import dimensions, point

_MOST_LISTED = 8
_HIGHEST_TUBE = 500.0  # keV


def summarise_problem(problem: Problem) -> Summary:
    return Summary(problem.title or "Problem", [Table(problem_rows(problem) + file_rows(problem))])


def file_rows(problem: Problem) -> list[tuple[str, str]]:
    """What was done to the input files, under one heading."""
    return [("" if row else "input", note.text) for row, note in enumerate(problem._file_notes)]


def problem_rows(problem: Problem) -> list[tuple[str, str]]:
    geometry = problem.geometry
    rows = [
        ("physics", describe_physics(problem)),
        ("grid", f"{dimensions(geometry.shape)} voxels of {dimensions(geometry.voxel_size)} cm"),
        ("extent", f"{point(geometry.lower)} to {point(geometry.upper)} cm"),
        ("materials", _first_few(geometry.material_names)),
    ]
    if geometry.solids:
        copies = sum(solid._copies for solid in geometry.solids)
        in_all = f" ({copies:,} copies in all)" if copies > len(geometry.solids) else ""
        rows.append(("solids", _first_few(geometry.solid_names) + in_all))
    if around := geometry.surround:
        material = geometry.material_names[geometry._media.surround or 0]
        rows.append(("surround", f"{material}, {point(around.lower)} to {point(around.upper)} cm"))
    if geometry.reflective:
        rows.append(("reflective", ", ".join(geometry.reflective)))
    if problem.eigenvalue is not None:
        rows.append(("eigenvalue", describe_settings(problem.eigenvalue)))
    strength = sum(source.strength for source in problem.sources)
    for source in problem.sources[:_MOST_LISTED]:
        fraction = (
            f" ({100 * source.strength / strength:.3g} %)" if len(problem.sources) > 1 else ""
        )
        rows.append((f"source{fraction}", _position(source)))
        if source._charge:
            rows.append(("  particle", source.particle))
        rows += [
            ("  direction", _direction(source)),
            ("  energy", describe_energy(source.energy, source._charge)),
        ]
        if shaping := describe_shaping(source):
            rows.append(("  shaping", shaping))
        if source._is_absolute:
            activity = "" if source.activity is None else f"{describe_activity(source.activity)}, "
            rows.append(("  emission", f"{activity}{source.strength:.4g} particles a second"))
        if any(source.time):
            rows.append(("  time", "{:g} to {:g} s".format(*source.time)))
    if len(problem.sources) > _MOST_LISTED:
        rows.append(("sources", f"{len(problem.sources) - _MOST_LISTED} more"))
    for name, tally in problem.tallies.items():
        rows.append((f"tally {name}", f"{tally.score} {describe_axes(tally, geometry)}"))
    if problem.bias:
        rows.append(("bias", _bias(problem.bias)))
    return rows


def describe_axes(tally: Tally, geometry: Geometry) -> str:
    axes = axes_of(tally, geometry)
    if not axes:
        return "over the whole geometry"
    sizes = dimensions(axis.size for axis in axes)
    smoothed = f", smoothed over {tally.smooth:g} cm" if tally.smooth else ""
    return f"by {', '.join(axis.name for axis in axes)} ({sizes}){smoothed}"


def _bias(bias: Bias) -> str:
    """Describe the biasing options. Those that hold arrays are only named."""
    options = (
        key if key in ("importance", "adjoint", "sources") else f"{key} = {value!r}"
        for key, value in bias.given().items()
    )
    return ", ".join(options) or "defaults"


def _first_few(names: tuple[str, ...]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


def _position(source: Source) -> str:
    position = source.position
    if isinstance(position, Orbit):
        turning = f"pitch {position.pitch:g}" if position.pitch else f"{position.arc:g}° at every z"
        start = f" from {position.start_angle:g}°" if position.start_angle else ""
        return (
            f"orbit of radius {position.radius:g} cm about {point(position.centre)}, "
            f"{position.length:.4g} cm long, {turning}{start}"
        )
    if isinstance(position, tuple):
        return f"point at {point(position)} cm"
    if isinstance(position, InSolid):
        return f"even in the solid {position.solid!r}"
    kind = "activity map" if isinstance(position, ActivityMap) else "box"
    return f"{kind} from {point(position.lower)} to {point(position.upper)} cm"


def _direction(source: Source) -> str:
    beam = source.direction
    if isinstance(beam, Fan):
        return f"fan {beam.fan:g} cm wide and {beam.collimation:g} cm along z, at the axis"
    if isinstance(beam, Field):
        return f"field of {dimensions([beam.width, beam.height])} cm at {point(beam.target)}"
    if isinstance(beam, Cone):
        return f"within {beam.half_angle:g}° of {point(beam.axis)}"
    if isinstance(beam, Cosine):
        return f"cosine law about {point(beam.normal)}"
    return beam if isinstance(beam, str) else f"along {point(beam)}"


def describe_energy(spectrum: Spectrum | None, charge: int = 0) -> str:
    if spectrum is None:
        return "group 0"
    if spectrum.bins is None:
        return "group " + _first_few(tuple(map(str, np.flatnonzero(np.asarray(spectrum.groups)))))
    lower, upper, weights = spectrum.bins.T
    if spectrum.nuclide and not charge:
        strongest = lower[(lower * weights).argmax()]
        return f"{spectrum.nuclide}, {counted(len(lower), 'line')}, chiefly {strongest:.4g} keV"
    if lower.min() == upper.max():
        return f"{lower[0]:g} keV"
    mean = np.average((lower + upper) / 2, weights=weights)
    text = f"up to {upper.max():g} keV, mean {mean:.4g} keV"
    if charge or upper.max() > _HIGHEST_TUBE:
        return f"{spectrum.nuclide}, {text}" if spectrum.nuclide else text
    return f"{text}, first half-value layer {10 * half_value_layer(spectrum.bins):.3g} mm Al"
