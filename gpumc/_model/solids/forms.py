"""The shapes that solids have beside boxes, spheres and cylinders."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from gpumc._base.errors import InputError
from gpumc._base.types import ArrayLike, Table, VectorLike
from gpumc._formats.mesh.mending import closed_surface
from gpumc._formats.notes import FileNote
from gpumc._model.base import KeyedError, Model, NonNegative, Vector, constructor
from gpumc._solids.surface import Surface


class Frustum(Model):
    """A solid circular cone, which may be cut short. In a problem file its key is `cone`.

    Parameters
    ----------
    start, end : array_like of 3 floats
        The centres of the two end faces, in cm.
    radius, end_radius : float
        The radii at `start` and at `end`, in cm. One of them may be zero.

    Examples
    --------
    >>> gpumc.Frustum((0, 0, 0), (0, 0, 8), radius=3, end_radius=0).end_radius
    0.0
    """

    start: Vector
    end: Vector
    radius: NonNegative
    end_radius: NonNegative

    @constructor
    def __init__(
        self, start: VectorLike, end: VectorLike, radius: float, end_radius: float
    ) -> None: ...

    def _check(self) -> None:
        if self.start == self.end:
            raise InputError("start and end must differ")
        if not (self.radius or self.end_radius):
            raise InputError("radius and end_radius cannot both be zero")


class Ellipsoid(Model):
    """A solid ellipsoid whose axes are those of the world, until its solid is turned.

    Parameters
    ----------
    centre : array_like of 3 floats
        The centre, in cm.
    radii : array_like of 3 floats
        The semi-axes along x, y and z, in cm.

    Examples
    --------
    >>> gpumc.Ellipsoid((0, 0, 0), radii=(4.5, 1.5, 5.5)).radii
    (4.5, 1.5, 5.5)
    """

    centre: Vector
    radii: Vector

    @constructor
    def __init__(self, centre: VectorLike, radii: VectorLike) -> None: ...

    def _check(self) -> None:
        if min(self.radii) <= 0:
            raise KeyedError("radii", f"must be positive, got {list(self.radii)}")


def _rows_of_three(value: Any) -> np.ndarray:
    try:
        rows = np.asarray(value)
    except ValueError:
        raise InputError("must be numbers in rows of three") from None
    if rows.dtype.kind not in "fiu" or rows.ndim != 2 or rows.shape[1] != 3:
        raise InputError(f"must be numbers in rows of three, got {value!r:.60}")
    return rows


class Polyhedron(Model):
    """A closed mesh of triangles. A mesh that is read from a file is kept in this form.

    A mesh that is open or inside out is mended where that is unambiguous, and else refused.

    Parameters
    ----------
    vertices : array_like, shape (n, 3)
        The corners, in the `unit` of the solid.
    triangles : array_like of int, shape (m, 3)
        The rows of `vertices` that each triangle joins.

    Other Parameters
    ----------------
    file_notes : sequence of FileNote or dict, optional
        What was done to mend the mesh, which summaries and reports repeat.

    Examples
    --------
    >>> corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    >>> tetrahedron = gpumc.Polyhedron(corners, [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
    >>> corner = gpumc.Solid("lead", mesh=tetrahedron, unit="cm")
    """

    vertices: Annotated[np.ndarray, BeforeValidator(_rows_of_three)]
    triangles: Annotated[np.ndarray, BeforeValidator(_rows_of_three)]
    file_notes: tuple[FileNote, ...] = ()

    @constructor
    def __init__(
        self, vertices: ArrayLike, triangles: ArrayLike, file_notes: Sequence[FileNote | Table] = ()
    ) -> None: ...

    def _check(self) -> None:
        closed = closed_surface(self.vertices, self.triangles, "the mesh", self._note)
        vertices, triangles = (np.array(part, order="C") for part in closed)
        vertices.flags.writeable = triangles.flags.writeable = False
        self._settle(vertices=vertices, triangles=triangles)

    def _surface(self, cm_per_unit: float) -> Surface:
        """It is built once for each unit, and shared by all solids that have this mesh."""
        built: dict[float, Surface] = self._derived(dict, dict)
        if cm_per_unit not in built:
            built[cm_per_unit] = Surface(self.vertices * cm_per_unit, self.triangles)
        return built[cm_per_unit]
