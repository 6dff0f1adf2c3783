"""The whole problem: a geometry, its sources and its tallies."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from gpumc._base.types import Table, VectorLike
from gpumc._formats.notes import FileNote
from gpumc._model.base import Amounts, KeyedError, Model, at_key, constructor, listed
from gpumc._model.bias import Bias
from gpumc._model.consistency import check_problem
from gpumc._model.eigenvalue import Eigenvalue, check_eigenvalue, power_map
from gpumc._model.electron_mode import check_physics, treatment_of
from gpumc._model.geometry import Geometry
from gpumc._model.material import Material
from gpumc._model.physics import Physics
from gpumc._model.positions import ActivityMap
from gpumc._model.regions import Regions
from gpumc._model.solids.in_solid import InSolid
from gpumc._model.source import Source
from gpumc._model.tally import Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _by_name(tallies: Any) -> Any:
    """Tallies given alone or in a list take the names of their scores."""
    tallies = [tallies] if isinstance(tallies, Tally) else tallies
    if isinstance(tallies, Mapping) or not isinstance(tallies, list | tuple):
        return tallies
    named = {tally.score: tally for tally in tallies if isinstance(tally, Tally)}
    if len(named) < len(tallies):
        raise ValueError('give each tally a name, as in {"dose": Tally(...)}')
    return named


def _with_one_estimator(tallies: dict[str, Tally]) -> dict[str, Tally]:
    """Give a dose the estimator of an energy tally with the same bins, so that the two agree."""

    def settled(tally: Tally) -> Tally:
        is_open = tally.score == "dose" and tally.estimator is None and not tally.smooth
        if is_open and tally.replace(score="energy") in tallies.values():
            return tally.replace(estimator="collision")
        return tally

    return {name: settled(tally) for name, tally in tallies.items()}


class Problem(Model):
    """A geometry, its sources and its tallies: everything that a run simulates.

    Each part is an object of its class, or a dict with the keys of the problem file. A problem is
    validated when it is made and never changes; `replace` gives a changed copy.

    Parameters
    ----------
    geometry : Geometry or dict
        The voxel grid and its contents.
    sources : Source, dict or a sequence of them, optional
        One source or several. For an eigenvalue problem they are a first guess; else required.
    tallies : mapping of str to Tally or dict, Tally, or sequence of Tally, optional
        The tallies by name. A tally given alone or in a list is named after its score. An
        eigenvalue problem that has none gets "power", a map of its fissions.
    materials : mapping of str to Material or dict, optional
        The materials that the geometry refers to by name.
    bias : Bias or dict, optional
        The variance reduction. By default the run is analog.
    speeds : array_like, optional
        The speed of each group in cm/s, which a multigroup tally over time requires.
    title : str, default ""
        A heading for summaries and reports.
    eigenvalue : Eigenvalue or dict, optional
        With this, a run finds k and the fission source, and tallies are per particle of that.
    physics : Physics or dict, optional
        What becomes of electrons, and whether Compton lines are broadened.

    Raises
    ------
    InputError
        If a part is invalid or contradicts another. The message names the key.

    Examples
    --------
    >>> water = gpumc.Material(1.0, "H2O")
    >>> tank = gpumc.Geometry((10, 10, 10), (-5, -5, 0), (5, 5, 10), fill=water)
    >>> beam = gpumc.Source((0, 0, -1), (0, 0, 1), energy=60)
    >>> problem = gpumc.Problem(tank, beam, gpumc.Tally("dose", "voxels"))
    >>> list(problem.tallies)
    ['dose']
    >>> harder = problem.replace(sources=beam.replace(energy=100))
    """

    geometry: Geometry
    sources: Annotated[tuple[Source, ...], BeforeValidator(listed)] = ()
    tallies: Annotated[dict[str, Tally], BeforeValidator(_by_name)] = Field({})
    materials: dict[str, Material] = Field({})
    bias: Bias | None = None
    speeds: Amounts | None = None
    title: str = ""
    eigenvalue: Eigenvalue | None = None
    physics: Physics | None = None

    @constructor
    def __init__(
        self,
        geometry: Geometry | Table,
        sources: Source | Table | Sequence[Source | Table] = (),
        tallies: Mapping[str, Tally | Table] | Tally | Sequence[Tally] | None = None,
        materials: Mapping[str, Material | Table] | None = None,
        bias: Bias | Table | None = None,
        speeds: VectorLike | None = None,
        title: str = "",
        eigenvalue: Eigenvalue | Table | None = None,
        physics: Physics | Table | None = None,
    ) -> None: ...

    @property
    def groups(self) -> int:
        """The number of energy groups, which is 0 for a photon problem."""
        return self.geometry._media.groups

    @property
    def electrons(self) -> str:
        """What becomes of electrons: `physics.electrons`, with "auto" replaced by its choice."""
        return treatment_of(self).electrons

    def plot(
        self,
        at: VectorLike | None = None,
        *,
        normal: VectorLike | None = None,
        width: float | None = None,
    ) -> "Figure":
        """Draw three orthogonal slices of the geometry, with the sources and the tallies.

        Parameters
        ----------
        at : array_like of 3 floats, optional
            The point that the slices pass through, in cm. The default is the middle of a scan, or
            else where the slices show the most solids or materials.
        normal : array_like of 3 floats, optional
            Draw one slice through `at`, across this direction, in place of the three.
        width : float, optional
            Show only this many cm around `at`. By default, small solids get closer views.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. No window is opened.

        Examples
        --------
        >>> figure = problem.plot()
        """
        from gpumc._views.plots.setup import plot_setup

        return plot_setup(self.geometry, at, self.sources, self.tallies, self.title, normal, width)

    def __str__(self) -> str:
        from gpumc._views.summary.problem import summarise_problem

        return summarise_problem(self).text()

    def _repr_html_(self) -> str:
        from gpumc._views.summary.problem import summarise_problem

        return summarise_problem(self).html()

    @property
    def _rate(self) -> float | None:
        """The particles that all sources emit each second, if they have activities or rates."""
        is_known = any(source._is_absolute for source in self.sources)
        return sum(source.strength for source in self.sources) if is_known else None

    @property
    def _file_notes(self) -> list[FileNote]:
        """What was done to the files behind all parts of the problem."""
        parts = [
            self.geometry,
            *self.geometry._media.materials,
            *(mesh for solid in self.geometry.solids for mesh in solid._meshes),
            *(part for source in self.sources for part in (source.position, source.energy)),
            *(part for source in self.sources for part in (source.bowtie, source.heel)),
            *(tally.over for tally in self.tallies.values()),
        ]
        notes = (note for part in parts for note in getattr(part, "file_notes", ()))
        return list(dict.fromkeys(notes))

    def _check(self) -> None:
        for key in "sources", "tallies":
            if not getattr(self, key) and self.eigenvalue is None:
                raise KeyedError(key, "is required, with at least 1 item")
        geometry = self.geometry._with_materials(self.materials)
        self._settle(
            geometry=geometry,
            sources=tuple(itertools.starmap(self._placed, enumerate(self.sources))),
        )
        tallies = {name: self._placed_tally(name, tally) for name, tally in self.tallies.items()}
        self._settle(tallies=_with_one_estimator(tallies))
        if self.eigenvalue is not None:
            check_eigenvalue(self)
            self._settle(tallies=self.tallies or power_map(geometry))
        check_physics(self)
        check_problem(self)

    def _placed(self, index: int, source: Source) -> Source:
        position = source.position
        if isinstance(position, InSolid):
            with at_key(f"sources[{index}].position.solid"):
                return source._with(position=position._on(self.geometry))
        if not isinstance(position, ActivityMap):
            return source
        placed = position._on(self.geometry)
        return source if placed is position else source._with(position=placed)

    def _placed_tally(self, name: str, tally: Tally) -> Tally:
        if not isinstance(tally.over, Regions):
            return tally
        with at_key(f"tallies.{name}.over.regions"):
            placed = tally.over._on(self.geometry)
        return tally if placed is tally.over else tally._with(over=placed)
