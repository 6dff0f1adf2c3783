"""The sources of a model: points and boxes, with the groups that their energies fall in."""

from typing import Any

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.notes import FileNote
from gpumc._formats.openmc.boundary import Boundary
from gpumc._formats.openmc.nodes import Node

_DEFAULT_WATT = 0.988e6, 2.249e-6  # eV and 1/eV
_POINTS_PER_GROUP = 400


def fixed_sources(
    settings: Node, boundary: Boundary, edges: np.ndarray, notes: list[FileNote]
) -> list[dict[str, Any]]:
    if not (nodes := settings.children("source")):
        raise settings.error("a run with a fixed source needs a source")
    sources = [_source(node, boundary, edges) for node in nodes]
    if not np.isclose(total := sum(source["strength"] for source in sources), 1):
        text = f"tallies are per source particle; OpenMC multiplies them by the strength, {total:g}"
        notes.append(FileNote(text, warning=True))
    return sources


def first_guess(
    settings: Node, boundary: Boundary, edges: np.ndarray, notes: list[FileNote]
) -> list[dict[str, Any]]:
    """No answer depends on it, so gpumc's own guess replaces one that cannot be read."""
    try:
        return [_source(node, boundary, edges) for node in settings.children("source")]
    except InputError:
        notes.append(FileNote("the first guess was replaced by one that is spread over the fuel"))
        return []


def _source(node: Node, boundary: Boundary, edges: np.ndarray) -> dict[str, Any]:
    for key, kind in ("file", "file"), ("library", "compiled"):
        if node.has(key):
            raise node.unsupported(f"a {kind} source")
    if (kind := node.word("type", "independent")) != "independent":
        raise node.unsupported(f"a {kind:.30} source")
    if (particle := node.word("particle", "neutron")) != "neutron":
        raise node.unsupported(f"the particle {particle!r:.30}")
    if (constraints := node.child("constraints")) is not None:
        limits = "domain_type", "time_bounds", "energy_bounds"
        kills = constraints.word("rejection_strategy", "") == "kill"
        if kills or constraints.flag("fissionable", False) or any(map(constraints.has, limits)):
            raise node.unsupported("a source with constraints")
    return {
        "position": _position(node, boundary),
        "direction": _direction(node),
        "energy": {"groups": _groups(node, edges)[::-1]},
        "strength": node.number("strength", 1.0),
    }


def _position(source: Node, boundary: Boundary) -> Any:
    """OpenMC draws a position again if it lies outside, which cuts a box to a box."""
    if (space := source.child("space")) is None:
        box = np.zeros((2, 3))
    elif (kind := space.word("type")) == "point":
        box = np.tile(space.numbers("parameters", 3), (2, 1))
    elif kind == "box":
        box = np.sort(space.numbers("parameters", 6).reshape(2, 3), axis=0)
    else:
        raise source.unsupported(f"a {kind:.30} distribution in space")
    is_outside = (box[1] < boundary.extent[0]) | (box[0] > boundary.extent[1])
    if (is_outside & ~boundary.is_endless).any():
        raise source.error("lies outside the boundary")
    box = np.where(boundary.is_endless, 0, box.clip(*boundary.extent))
    if not (boundary.is_box or boundary.holds_box(box)):
        raise source.unsupported("a source that reaches past a curved or oblique boundary")
    lower, upper = box.tolist()
    return lower if lower == upper else {"lower": lower, "upper": upper}


def _direction(source: Node) -> Any:
    if (angle := source.child("angle")) is None or (kind := angle.word("type")) == "isotropic":
        return "isotropic"
    if kind != "monodirectional":
        raise source.unsupported(f"a {kind:.30} distribution of directions")
    return angle.numbers("reference_uvw", 3).tolist()


def _groups(source: Node, edges: np.ndarray) -> np.ndarray:
    """The weight of each group by rising energy. OpenMC draws again outside the groups."""
    energy = source.child("energy")
    kind = energy.word("type") if energy else "watt"
    if energy and kind == "discrete":
        if len(values := energy.numbers("parameters")) % 2:
            raise source.error("its discrete energies need as many probabilities")
        lines, weights = values.reshape(2, -1)
        inside = (lines > edges[0]) & (lines < edges[-1])
        group = np.searchsorted(edges, lines[inside]) - 1
        found = np.bincount(group, weights[inside], len(edges) - 1)
    elif energy and kind == "uniform":
        found = np.diff(edges.clip(*energy.numbers("parameters", 2)))
    elif kind in ("watt", "maxwell"):
        a, b = _DEFAULT_WATT
        if energy:
            a, b = (*energy.numbers("parameters", 1 + (kind == "watt")), 0.0)[:2]
        if a <= 0 or b < 0:
            raise source.error(f"the parameters of its {kind} spectrum must be positive")
        found = _watt_integrals(edges, a, b)
    else:
        raise source.unsupported(f"a {kind:.30} distribution of energies")
    if not found.any():
        raise source.error("none of its energies lies within the groups")
    return found / found.sum()


def _watt_integrals(edges: np.ndarray, a: float, b: float) -> np.ndarray:
    """Of exp(-E/a) sinh √(bE) over each group, but for a factor. With b = 0 it is Maxwell's."""
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS_PER_GROUP)
    ends = np.sqrt(edges.clip(0, 100 * a * (1 + a * b)))
    widths = np.diff(ends)
    root = ends[:-1, None] + widths[:, None] * (nodes + 1) / 2  # of the energy
    rise = -np.expm1(-2 * b**0.5 * root) if b else root
    return widths * (root * rise * np.exp(-((root - a * b**0.5 / 2) ** 2) / a) @ weights)
