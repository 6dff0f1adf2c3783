"""The settings of an eigenvalue problem, and what such a problem may hold."""

from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from gpumc._model.base import FACES, KeyedError, Model, _not_bool, constructor
from gpumc._model.fuel import Fuel
from gpumc._model.geometry import Geometry
from gpumc._model.shapes import Box
from gpumc._model.source import Source
from gpumc._model.tally import Mesh, Points, Tally

if TYPE_CHECKING:
    from gpumc._model.problem import Problem

K = "k"  # The name under which a run keeps k among its tallies.

_POWER_CELLS, _MOST_ALONG_AN_AXIS = 32_768, 64
_MOST_POWER_CELLS = 1 << 18  # with one for each row of a lattice
_SAME_PLACE = 1e-9  # of the world's size


class Eigenvalue(Model):
    """The settings of a criticality calculation, which finds k by power iteration.

    A problem that has this needs no sources. Any that it has are only the first guess.

    Parameters
    ----------
    particles : int, optional
        The number of histories in each generation, from 10 to 1e8. By default it grows with the
        histories of the run.
    inactive : int, optional
        The number of generations that settle the fission source before tallies begin. By default
        the run takes as many as the source needs.

    Examples
    --------
    >>> fuel = gpumc.Material(total=[0.33], scatter=[[0.23]], nu_fission=[0.26])
    >>> cube = gpumc.Geometry((1, 1, 1), (0, 0, 0), (8, 8, 8), fuel)
    >>> problem = gpumc.Problem(cube, eigenvalue=gpumc.Eigenvalue())
    >>> list(problem.tallies)
    ['power']
    """

    particles: Annotated[int, BeforeValidator(_not_bool), Field(ge=10, le=10**8)] | None = None
    inactive: Annotated[int, BeforeValidator(_not_bool), Field(ge=0, le=10**6)] | None = None

    @constructor
    def __init__(
        self, particles: int | float | None = None, inactive: int | None = None
    ) -> None: ...


def check_eigenvalue(problem: "Problem") -> None:
    if not problem.groups:
        raise KeyedError("eigenvalue", "needs multigroup materials, but these are for photons")
    if not Fuel.of(problem.geometry).bodies:
        raise KeyedError(
            "eigenvalue", "the geometry holds no fissile material: give a material nu_fission"
        )
    if problem.bias is not None:
        raise KeyedError("bias", "an eigenvalue run is analog, since a history leaves one site")
    for index, source in enumerate(problem.sources):
        if source._is_absolute:
            raise KeyedError(
                f"sources[{index}]",
                "is only the first guess of an eigenvalue problem, so it has no rate; scale the "
                "tallies to the power instead",
            )
    for name, tally in problem.tallies.items():
        if reason := _refusal(name, tally):
            raise KeyedError(f"tallies.{name}", reason)


def _refusal(name: str, tally: Tally) -> str:
    if name == K:
        return "an eigenvalue run gives k by itself, under this name: call the tally something else"
    if tally.time is not None:
        return "an eigenvalue problem is steady, and has no bins of time"
    if tally.statistics == "history":
        return "the histories of an eigenvalue run are not independent: use batch statistics"
    if isinstance(tally.over, Points):
        return "an eigenvalue run has no point detectors: use a small mesh cell"
    return ""


def power_map(geometry: Geometry) -> dict[str, Tally]:
    """The tally of an eigenvalue problem that has none: fissions on a mesh over the fuel."""
    fuel, (world_lower, world_upper) = Fuel.of(geometry), geometry._world
    varies = []
    for axis in range(3):
        is_endless = set(FACES[2 * axis : 2 * axis + 2]) <= set(geometry.reflective) and all(
            (body.lower[:, axis] <= world_lower[axis]).all()
            and (body.upper[:, axis] >= world_upper[axis]).all()
            for body in fuel.bodies
        )
        varies.append(not is_endless)
    shape = np.array(
        even_cells((fuel.upper - fuel.lower) * varies, _POWER_CELLS, _MOST_ALONG_AN_AXIS)
    )
    lower, upper = fuel.lower, fuel.upper
    for axis in range(3):  # On a lattice, any other mesh would show a moiré.
        rows = _lattice_along(fuel, axis, world_lower[axis], world_upper[axis])
        if rows and shape.prod() // shape[axis] * rows[0] <= _MOST_POWER_CELLS:
            shape[axis], lower[axis], upper[axis] = rows
    materials = [geometry._media.materials[body.material] for body in fuel.bodies]
    has_fission = all(material.fission is not None for material in materials)
    mesh = Mesh(shape.tolist(), lower, upper)
    return {"power": Tally("fission" if has_fission else "nu_fission", mesh)}


def _lattice_along(
    fuel: Fuel, axis: int, low: float, high: float
) -> tuple[int, float, float] | None:
    """The number of rows and their two ends, if the fuel stands in even rows within limits."""
    boxes = np.concatenate([[body.lower[:, axis], body.upper[:, axis]] for body in fuel.bodies], 1)
    slack = _SAME_PLACE * (high - low)
    centres = np.sort(boxes.mean(axis=0))
    steps = np.diff(centres)
    if len(steps := steps[steps > slack]) < 2:
        return None
    pitch = steps.min()
    first, last = centres[0] - pitch / 2, centres[-1] + pitch / 2
    is_even = (abs(steps - np.rint(steps / pitch) * pitch) <= slack).all()
    if (
        is_even
        and np.ptp(boxes, axis=0).max() <= pitch + slack
        and low - slack <= first < last <= high + slack
    ):
        return round((last - first) / pitch), max(first, low), min(last, high)
    return None


def even_cells(extent: np.ndarray, most: int, most_along_an_axis: int) -> tuple[int, ...]:
    """The shape of a mesh with at most so many cells, which are as near to cubes as can be."""
    shape = np.ones(3, int)
    while extent.any():
        axis = (extent / shape).argmax()
        if shape[axis] == most_along_an_axis or shape.prod() // shape[axis] + shape.prod() > most:
            break
        shape[axis] += 1
    return tuple(shape.tolist())


def as_transported(problem: "Problem") -> "Problem":
    """The problem whose tables a run uses. That of an eigenvalue run also scores k."""
    if problem.eigenvalue is None:
        return problem
    sources = problem.sources
    if not sources:
        # The run emits nothing from this source. It tells the tables where particles start.
        fuel, materials = Fuel.of(problem.geometry), problem.geometry._media.materials
        spectra = [np.asarray(materials[body.material].chi) for body in fuel.bodies]
        energy = {"groups": np.sum(spectra, axis=0)} if problem.groups > 1 else None
        sources = (Source(Box(fuel.lower, fuel.upper), energy=energy),)
    return problem._with(sources=sources, tallies={**problem.tallies, K: Tally("nu_fission")})
