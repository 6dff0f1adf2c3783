"""A CT exposure in the terms of its scanner: the filters, the current, CTDIvol, DLP and SSDE."""

import numpy as np

from gpumc._model.beam_filter import Heel
from gpumc._model.directions import Fan
from gpumc._model.imaged import imaged_slices
from gpumc._model.problem import Problem
from gpumc._model.source import Source
from gpumc._model.tube_current import currents_on
from gpumc._result.absolute import dose_length, is_calibrated, photons_of_ctdivol
from gpumc._result.patient_size import patient_size
from gpumc._views.summary.wording import AIR_BELOW, percent

_FLAT_FAN = (
    "a flat fan, which overstates a scanner's dose off the axis; for a real one give --as-scanned, "
    "--ctdivol or --bowtie"
)


def ctdivol_of(problem: Problem, particles: float | None) -> float | None:
    """The CTDIvol in mGy of an exposure of so many photons, if the tube was calibrated."""
    if particles is None or not is_calibrated(problem):
        return None
    ctdi, photons = problem.sources[0].ctdi, photons_of_ctdivol(problem)
    return ctdi.ctdivol * particles / photons if ctdi and photons else None


def scanner_rows(problem: Problem, particles: float | None) -> list[tuple[str, str]]:
    """The facts of a CT exposure of a scan. Any other problem has none."""
    if problem.groups:
        return []
    source = problem.sources[0]
    is_ct = len(problem.sources) == 1 and isinstance(source.direction, Fan)
    if not (is_ct and (problem.geometry.scanned or source.ctdi)):
        return []
    rows = [("beam", describe_shaping(source) or _FLAT_FAN)]
    if ctdivol := ctdivol_of(problem, particles):
        rows += _output_rows(source, ctdivol) + _size_rows(problem, ctdivol)
        if _leaves_the_image(problem):
            rows.append(("ends", "nothing scatters back from beyond the image; give --extend 10"))
    return rows


def describe_shaping(source: Source) -> str:
    """The bow-tie, the heel and the modulation, or "" if there is none."""
    parts = []
    if source.bowtie is not None:
        is_named = isinstance(source.bowtie, str)
        parts.append(f"{source.bowtie} bow-tie" if is_named else "bow-tie from a table")
    if isinstance(heel := source.heel, Heel):
        parts.append(f"heel of a {heel.anode_angle:g}° anode ({heel.anode})")
    elif heel is not None:
        parts.append("heel from a table")
    if isinstance(source.direction, Fan):
        orbit = source.position
        along = currents_on(orbit._with(current_by_angle=None), source.direction.collimation)[0]
        if not np.allclose(along, along[0]):
            low, high = along.min() / along.mean(), along.max() / along.mean()
            parts.append(f"current along z from {low:.3g} to {high:.3g} of its mean")
        if orbit.current_by_angle is not None:
            parts.append("current modulated by angle")
    return ", ".join(parts)


def _output_rows(source: Source, ctdivol: float) -> list[tuple[str, str]]:
    assert source.ctdi is not None
    ctdi, length = source.ctdi, dose_length(source)
    pitch = f"at a pitch of {ctdi.pitch:.4g}" if ctdi.pitch else "if the pitch is 1"
    return [
        ("CTDIvol", f"{ctdivol:.4g} mGy in the {ctdi.phantom} cm phantom"),
        ("CTDIw", f"{ctdivol * (ctdi.pitch or 1):.4g} mGy {pitch}"),
        ("DLP", f"{ctdivol * length:.5g} mGy·cm over {length:.4g} cm"),
        (
            "calibration",
            f"± {percent(ctdi.rel_error)}, which all errors include; CTDI100 at the centre is "
            f"{ctdi.centre / ctdi.periphery:.2f} of that at the periphery",
        ),
    ]


def _size_rows(problem: Problem, ctdivol: float) -> list[tuple[str, str]]:
    if problem.geometry.solids or (size := patient_size(problem)) is None:
        return []
    text = (
        f"{ctdivol * size.ssde_per_ctdivol:.3g} mGy by AAPM 204, for a water-equivalent diameter "
        f"of {size.diameter:.1f} cm"
    )
    return [("SSDE", text + "; the image cuts off the body's side" * size.is_truncated)]


def _leaves_the_image(problem: Problem) -> bool:
    """Whether the body goes on past an end of an image that could be extended."""
    geometry = problem.geometry
    is_tilted = geometry.frame and not geometry.frame.is_aligned
    if is_tilted or not geometry.scanned or imaged_slices(geometry).start:
        return False
    return bool((geometry.density[:, :, [0, -1]] > 10 * AIR_BELOW).any())
