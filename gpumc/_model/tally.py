"""Tallies: what is scored, over what, and along which further axes."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias, get_args

import numpy as np
from pydantic import BeforeValidator, Field

from gpumc._base.errors import InputError
from gpumc._base.types import ArrayLike, FacesLike, ShapeLike, Table, VectorLike
from gpumc._model.base import (
    Count,
    Direction,
    Edges,
    FaceList,
    KeyedError,
    Model,
    Positive,
    Shape,
    Vector,
    as_edges,
    choice,
    constructor,
    frame_about,
    numbers,
    pick_table,
    require_near,
    words,
)
from gpumc._model.particles import CHARGES, Particle, ParticleName
from gpumc._model.regions import Regions
from gpumc._model.response import Response
from gpumc._model.shapes import require_volume
from gpumc._model.shells import CylindricalShells, SphericalShells

Score: TypeAlias = Literal[
    "energy",
    "dose",
    "air_kerma",
    "flux",
    "absorption",
    "current",
    "energy_current",
    "pulse_height",
    "ambient_dose",
    "effective_dose",
    "fission",
    "nu_fission",
    "kerma",
]
Irradiation: TypeAlias = Literal["AP", "PA", "LLAT", "RLAT", "ROT", "ISO"]
Space: TypeAlias = Literal["all", "voxels", "materials", "solids"]
Estimator: TypeAlias = Literal["track", "collision"]
Statistics: TypeAlias = Literal["batch", "history"]

UNITS: dict[Score, str] = {
    "energy": "keV",
    "dose": "Gy",
    "kerma": "Gy",
    "air_kerma": "Gy",
    "flux": "1/cm²",
    "absorption": "particles",
    "current": "particles",
    "energy_current": "keV",
    "pulse_height": "counts",
    "ambient_dose": "Sv",
    "effective_dose": "Sv",
    "fission": "fissions",
    "nu_fission": "particles",
}
REACTIONS = ("fission", "nu_fission")
DEPOSITS = ("energy", "dose", "pulse_height")
PER_MASS = ("dose", "kerma")
CURRENTS = ("current", "energy_current")
PROTECTION_SCORES = ("ambient_dose", "effective_dose")
FIELD_SCORES = ("flux", "air_kerma", *PROTECTION_SCORES)  # These are defined in a void too.
PHOTON_SCORES = (
    "energy",
    *PER_MASS,
    "air_kerma",
    "energy_current",
    "pulse_height",
    *PROTECTION_SCORES,
)


def units_per_second(units: str) -> str:
    return "1/(cm² s)" if units == UNITS["flux"] else f"{units}/s"


class Mesh(Model):
    """A regular grid of tally bins that is independent of the voxels.

    It may reach outside the geometry.

    Parameters
    ----------
    shape : sequence of 3 ints
        The number of bins along x, y and z.
    lower, upper : array_like of 3 floats
        The corners of the mesh, in cm.

    Examples
    --------
    >>> depth_dose = gpumc.Tally("dose", gpumc.Mesh((1, 1, 40), (-1, -1, 0), (1, 1, 20)))
    >>> depth_dose.over.shape
    (1, 1, 40)
    """

    shape: Shape
    lower: Vector
    upper: Vector

    @constructor
    def __init__(self, shape: ShapeLike, lower: VectorLike, upper: VectorLike) -> None: ...

    def _check(self) -> None:
        require_volume(self.lower, self.upper)


class Faces(Model):
    """Faces of the outer boundary, over which a tally scores the outgoing current.

    Parameters
    ----------
    faces : {"x-", "x+", "y-", "y+", "z-", "z+"} or a sequence of them
        The faces, in the order of the tally's bins.

    Examples
    --------
    >>> gpumc.Tally("current", gpumc.Faces(["z-", "z+"])).over
    Faces(faces=('z-', 'z+'))
    """

    faces: Annotated[FaceList, Field(min_length=1)]

    @constructor
    def __init__(self, faces: FacesLike) -> None: ...

    def _check(self) -> None:
        if len(set(self.faces)) < len(self.faces):
            raise KeyedError("faces", "names a face twice")


class Points(Model):
    """Point detectors, which score flux and the doses from it by the next-event estimator.

    Parameters
    ----------
    points : array_like, shape (n, 3)
        The positions of the detectors, in cm.
    radius : float, optional
        The radius in cm within which 1/r² is replaced by its mean over the sphere, which keeps the
        variance finite. The default is at most half a voxel and 0.05 mean free paths.

    Examples
    --------
    >>> kerma = gpumc.Tally("air_kerma", gpumc.Points([(50, 0, 0), (100, 0, 0)]))
    >>> kerma.over.points.shape
    (2, 3)
    """

    points: Annotated[np.ndarray, BeforeValidator(lambda value: numbers(value, (2,)))]
    radius: Positive | None = None

    @constructor
    def __init__(self, points: ArrayLike, radius: float | None = None) -> None: ...

    def _check(self) -> None:
        if self.points.shape[1] != 3:
            raise KeyedError("points", "must be a list of [x, y, z]")
        require_near(self.points)


class Plane(Model):
    """A rectangle of pixels, over which a tally scores the current along the normal.

    The plane does not disturb the particles. Its first axis runs along `up` × `normal`, and its
    second along `up`.

    Parameters
    ----------
    shape : sequence of 2 ints
        The number of pixels along the width and along the height.
    centre : array_like of 3 floats
        The centre of the rectangle, in cm.
    normal : array_like of 3 floats
        The direction in which a crossing counts.
    up : array_like of 3 floats
        Any vector that is not parallel to `normal`. Its projection on the plane is the direction of
        the height.
    width, height : float
        The sides of the rectangle, in cm.

    Examples
    --------
    >>> panel = gpumc.Plane((64, 64), (0, 0, 25), (0, 0, 1), up=(0, 1, 0), width=20, height=20)
    >>> radiograph = gpumc.Tally("energy_current", panel, scatter=True)
    """

    shape: Annotated[tuple[Count, ...], Field(min_length=2, max_length=2)]
    centre: Vector
    normal: Direction
    up: Direction
    width: Positive
    height: Positive

    @constructor
    def __init__(
        self,
        shape: ShapeLike,
        centre: VectorLike,
        normal: VectorLike,
        up: VectorLike,
        width: float,
        height: float,
    ) -> None: ...

    def _check(self) -> None:
        frame_about(self.normal, self.up)


def _as_space(value: Any) -> Any:
    if isinstance(value, Mapping | Model):
        classes: dict[str, type[Model]] = {"lower": Mesh, "normal": Plane}
        classes |= {"start": CylindricalShells, "radii": SphericalShells}
        return pick_table(value, classes | {"faces": Faces, "points": Points, "regions": Regions})
    return words(*get_args(Space))(value)


def _as_energy_axis(value: Any) -> Any:
    return words("groups")(value) if isinstance(value, str) else as_edges(value)


class Tally(Model):
    """A quantity to estimate per source particle, and the bins to estimate it in.

    The result's axes are those of `over`, followed by energy, time and scatter.

    Parameters
    ----------
    score : str
        The quantity: "energy" (keV deposited), "dose" (Gy), "kerma" (collision kerma in the
        medium, Gy), "air_kerma" (Gy), "flux" (1/cm²),
        "absorption" (particles), "current" (particles), "energy_current" (keV), "pulse_height"
        (counts), "ambient_dose" (H*(10), Sv), "effective_dose" (Sv), "fission" (fissions) or
        "nu_fission" (the particles that they release).
    over : str, Mesh, Faces, Points, Plane, Regions, shells or dict, default "all"
        The bins in space. The words are "all" for one bin, "voxels", "materials" and "solids".
        Shells are `SphericalShells` or `CylindricalShells`. Currents are scored over `Faces` or a
        `Plane`, and `Points` score flux, air kerma, and ambient or effective dose.
    energy : array_like or "groups", optional
        The edges of energy bins in keV, or "groups" for a bin in each group. A pulse height
        requires edges.
    time : array_like, optional
        The edges of time bins, in seconds.
    scatter : bool, default False
        Whether to separate unscattered particles, those scattered once by the Compton or the
        Rayleigh effect, and all others.
    estimator : {"track", "collision"}, optional
        The track-length or the collision estimator. The default is "track" for flux, air kerma and
        all doses, and "collision" otherwise. A dose beside an energy tally with the same bins
        shares that tally's collisions.
    statistics : {"batch", "history"}, default "batch"
        Whether errors come from the spread of batches, or of single histories. The second also
        gives `TallyResult.moments`.
    irradiation : {"AP", "PA", "LLAT", "RLAT", "ROT", "ISO"}, optional
        The side from which an effective dose takes the body to be irradiated. The default is "AP",
        from the front.
    response : Response or dict, optional
        A factor of your own on a flux.
    particle : {"photon", "electron", "positron"}, default "photon"
        The particles that a flux or a current counts. Deposits are those of all particles.
    smooth : float, optional
        For a dose over "voxels": the size in cm of the cells over which the fluence is smoothed.
        Each voxel keeps its own material, and its error is far smaller, but the dose is biased
        where the fluence bends within a cell. Metal and its rim are not smoothed.

    Examples
    --------
    >>> gpumc.Tally("dose", "voxels")
    Tally(score='dose', over='voxels')
    >>> spectrum = gpumc.Tally("current", gpumc.Faces("z+"), energy=np.linspace(10, 60, 51))
    """

    score: Annotated[Score, choice(Score)]
    over: Annotated[Any, BeforeValidator(_as_space)] = "all"
    energy: Annotated[Any, BeforeValidator(_as_energy_axis)] | None = None
    time: Edges | None = None
    scatter: bool = False
    estimator: Annotated[Estimator, choice(Estimator)] | None = None
    statistics: Annotated[Statistics, choice(Statistics)] = "batch"
    irradiation: Annotated[Irradiation, choice(Irradiation)] | None = None
    response: Response | None = None
    particle: Particle = "photon"
    smooth: Positive | None = None

    @constructor
    def __init__(
        self,
        score: Score,
        over: Space
        | Mesh
        | Faces
        | Points
        | Plane
        | Regions
        | SphericalShells
        | CylindricalShells
        | Table = "all",
        energy: VectorLike | Literal["groups"] | None = None,
        time: VectorLike | None = None,
        scatter: bool = False,
        estimator: Estimator | None = None,
        statistics: Statistics = "batch",
        irradiation: Irradiation | None = None,
        response: Response | Table | None = None,
        particle: ParticleName = "photon",
        smooth: float | None = None,
    ) -> None: ...

    @property
    def _units(self) -> str:
        return UNITS[self.score] if self.response is None else self.response.units or "response"

    @property
    def _charge(self) -> int:
        return CHARGES[self.particle]

    @property
    def _has_flux_factor(self) -> bool:
        """Whether the score is flux times a function of energy alone, other than 1."""
        return self.response is not None or (self.score in FIELD_SCORES and self.score != "flux")

    @property
    def _by_track(self) -> bool:
        if isinstance(self.over, Faces | Plane | Points):
            return False
        default = "track" if self.score in (*FIELD_SCORES, *PER_MASS) else "collision"
        return (self.estimator or default) == "track"

    @property
    def _has_axes(self) -> bool:
        return self.energy is not None or self.time is not None or self.scatter

    def _check(self) -> None:
        if self.score != "effective_dose":
            self._refuse(["irradiation"], "goes with effective_dose")
        if self.score != "flux":
            self._refuse(["response"], 'multiplies a flux: give score = "flux"')
        self._check_particle()
        if (self.score, self.over) != ("dose", "voxels"):
            self._refuse(["smooth"], 'goes with score = "dose" and over = "voxels"')
        elif self.estimator == "collision" or self.statistics == "history":
            self._refuse(["smooth"], "needs the track-length estimator and batch statistics")
        on_surface = isinstance(self.over, Faces | Plane)
        if on_surface != (self.score in CURRENTS):
            raise InputError(
                "current and energy_current are scored over faces or a plane, and nothing else is; "
                "for another score there, use a thin mesh"
            )
        if isinstance(self.over, Points) and self.score not in FIELD_SCORES:
            raise KeyedError(
                "score", f"points score {', '.join(FIELD_SCORES)}; else use a small mesh cell"
            )
        if on_surface or isinstance(self.over, Points):
            self._refuse(["estimator"], "is a choice for volumes only")
        if isinstance(self.over, Regions):
            self._refuse(
                ["energy", "time", "scatter", "statistics"],
                'is not available over regions; over = "materials" has it',
            )
        if self.score == "pulse_height":
            self._refuse(["time", "scatter", "estimator"], "does not apply to a pulse height")
            if not isinstance(self.energy, np.ndarray):
                raise KeyedError("energy", "is required: the edges of the spectrum, in keV")

    def _check_particle(self) -> None:
        if self.score == "kerma" and self.estimator == "collision":
            raise KeyedError("estimator", "kerma is scored along the tracks of photons")
        if not self._charge:
            return
        if self.score not in ("flux", *CURRENTS):
            raise KeyedError(
                "particle",
                "goes with flux, current or energy_current; deposits are those of all particles, "
                "and the other scores those of photons",
            )
        if isinstance(self.over, Points) or self.estimator == "collision":
            raise KeyedError(
                "particle",
                f"the flux of {self.particle}s is scored along their tracks, in a volume",
            )
        if self.score == "flux":
            self._refuse(
                ["time"], f"is not available for the flux of {self.particle}s; a current has it"
            )
