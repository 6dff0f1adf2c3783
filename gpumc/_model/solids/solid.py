"""An exact body: a shape that is carved, then turned, then copied."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_SCALE
from gpumc._base.types import ArrayLike, Table
from gpumc._formats.files import PathLike
from gpumc._formats.mesh.files import read_mesh
from gpumc._model.base import (
    KeyedError,
    Model,
    at_key,
    choice,
    constructor,
    is_path,
    listed,
    numbers,
    require_near,
)
from gpumc._model.material import Material, MaterialOrName
from gpumc._model.shapes import Box, Cylinder, Sphere
from gpumc._model.solids.forms import Ellipsoid, Frustum, Polyhedron
from gpumc._model.solids.placing import Repeat, Rotation
from gpumc._solids.bodies import Body
from gpumc._solids.primitive import Primitive

Unit: TypeAlias = Literal["mm", "cm", "m", "in"]

_CM_PER_UNIT = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54}
_KEYS = {
    Box: "box",
    Sphere: "sphere",
    Cylinder: "cylinder",
    Frustum: "cone",
    Ellipsoid: "ellipsoid",
}


def _as_mesh(value: Any) -> Any:
    if isinstance(value, Polyhedron) or is_path(value):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"must be the path of an STL, OBJ or PLY file, got {value!r:.60}")
    return Polyhedron(**value)


_Mesh = Annotated[Any, BeforeValidator(_as_mesh)]


class Form(Model):
    """One shape, by which a solid is carved.

    Give exactly one shape. A `Solid` also takes the shape itself in place of a `Form`, unless it is
    a mesh.

    Parameters
    ----------
    box : Box or dict, optional
        The shape, if it is a box.
    sphere : Sphere or dict, optional
        The shape, if it is a sphere.
    cylinder : Cylinder or dict, optional
        The shape, if it is a cylinder.
    cone : Frustum or dict, optional
        The shape, if it is a cone.
    ellipsoid : Ellipsoid or dict, optional
        The shape, if it is an ellipsoid.
    mesh : path, Polyhedron or dict, optional
        A closed mesh, or the STL, OBJ or PLY file that holds it.
    unit : {"mm", "cm", "m", "in"}, optional
        The unit of the mesh's coordinates. It is required with `mesh`.
    rotate : Rotation or dict, optional
        A turn of this shape alone, before the solid's own.

    Examples
    --------
    >>> slot = gpumc.Form(gpumc.Box((-1, -9, -9), (1, 9, 9)), rotate=gpumc.Rotation("z", 45))
    >>> ball = gpumc.Solid("lead", sphere=gpumc.Sphere((0, 0, 0), 5), without=slot)
    """

    box: Box | None = None
    sphere: Sphere | None = None
    cylinder: Cylinder | None = None
    cone: Frustum | None = None
    ellipsoid: Ellipsoid | None = None
    mesh: _Mesh | None = None
    unit: Annotated[Unit, choice(Unit)] | None = None
    rotate: Rotation | None = None

    @constructor
    def __init__(
        self,
        box: Box | Table | None = None,
        sphere: Sphere | Table | None = None,
        cylinder: Cylinder | Table | None = None,
        cone: Frustum | Table | None = None,
        ellipsoid: Ellipsoid | Table | None = None,
        mesh: PathLike | Polyhedron | Table | None = None,
        unit: Unit | None = None,
        rotate: Rotation | Table | None = None,
    ) -> None: ...

    def _check(self) -> None:
        _check_shape(self)


def _as_forms(value: Any) -> Any:
    value = listed(value)
    if not isinstance(value, list | tuple):
        return value
    return [{_KEYS[type(item)]: item} if type(item) in _KEYS else item for item in value]


def _as_offsets(value: Any) -> np.ndarray:
    offsets = numbers(value, (2,))
    if offsets.shape[1] != 3:
        raise InputError("must be a list of [x, y, z]")
    require_near(offsets)
    return offsets


_Forms = Annotated[tuple[Form, ...], BeforeValidator(_as_forms)]
_FormLike: TypeAlias = Form | Box | Sphere | Cylinder | Frustum | Ellipsoid | Table


class Solid(Model):
    """An exact body of one material, which lies over the voxels and over earlier solids.

    Give exactly one shape. It is carved, then turned, then copied. The body takes its material's
    own density.

    Parameters
    ----------
    material : Material, dict or str
        The material, or its name in the `materials` of the geometry or the problem.
    box : Box or dict, optional
        The shape, if it is a box.
    sphere : Sphere or dict, optional
        The shape, if it is a sphere.
    cylinder : Cylinder or dict, optional
        The shape, if it is a cylinder.
    cone : Frustum or dict, optional
        The shape, if it is a cone.
    ellipsoid : Ellipsoid or dict, optional
        The shape, if it is an ellipsoid.
    mesh : path, Polyhedron or dict, optional
        A closed mesh, or the STL, OBJ or PLY file that holds it.
    unit : {"mm", "cm", "m", "in"}, optional
        The unit of the mesh's coordinates. It is required with `mesh`, since files do not say.
    within : Form, shape, dict or a sequence of them, optional
        Only what lies inside all of these is kept.
    without : Form, shape, dict or a sequence of them, optional
        Holes. What lies beneath the solid shows through them.
    rotate : Rotation or dict, optional
        A turn of the carved solid.
    repeat : Repeat or dict, optional
        Copies on a lattice.
    at : array_like, shape (n, 3), optional
        The offsets of the copies in cm, in place of `repeat`.
    name : str, default ""
        The name by which a source refers to the solid, and the label of its bin in a tally.

    Examples
    --------
    A room's lining of 2 mm of lead:

    >>> lining = gpumc.Solid(
    ...     gpumc.Material(nist="Pb"),
    ...     gpumc.Box((-0.2, -0.2, -0.2), (600.2, 400.2, 300.2)),
    ...     without=gpumc.Box((0, 0, 0), (600, 400, 300)),
    ...     name="lining",
    ... )
    >>> air = gpumc.Material(nist="air")
    >>> room = gpumc.Geometry((1, 1, 1), (-50, -50, -50), (650, 450, 350), air, solids=lining)
    >>> room.solid_at([(300, 200, -0.1), (300, 200, 100)])
    array([ 0, -1])
    """

    material: MaterialOrName
    box: Box | None = None
    sphere: Sphere | None = None
    cylinder: Cylinder | None = None
    cone: Frustum | None = None
    ellipsoid: Ellipsoid | None = None
    mesh: _Mesh | None = None
    unit: Annotated[Unit, choice(Unit)] | None = None
    within: _Forms = ()
    without: _Forms = ()
    rotate: Rotation | None = None
    repeat: Repeat | None = None
    at: Annotated[np.ndarray, BeforeValidator(_as_offsets)] | None = None
    name: str = ""

    @constructor
    def __init__(
        self,
        material: Material | Table | str,
        box: Box | Table | None = None,
        sphere: Sphere | Table | None = None,
        cylinder: Cylinder | Table | None = None,
        cone: Frustum | Table | None = None,
        ellipsoid: Ellipsoid | Table | None = None,
        mesh: PathLike | Polyhedron | Table | None = None,
        unit: Unit | None = None,
        within: _FormLike | Sequence[_FormLike] = (),
        without: _FormLike | Sequence[_FormLike] = (),
        rotate: Rotation | Table | None = None,
        repeat: Repeat | Table | None = None,
        at: ArrayLike | None = None,
        name: str = "",
    ) -> None: ...

    def _check(self) -> None:
        if self.repeat is not None:
            self._refuse(["at"], "cannot be given with repeat")
        _check_shape(self)

    @property
    def _copies(self) -> int:
        if self.repeat is not None:
            return math.prod(self.repeat.count)
        return 1 if self.at is None else len(self.at)

    @property
    def _meshes(self) -> list[Polyhedron]:
        forms: list[Form | Solid] = [self, *self.within, *self.without]
        return [form.mesh for form in forms if form.mesh is not None]

    def _body(self) -> Body:
        def placed(form: Form) -> Primitive:
            return _turned(_turned(_primitive(form), form.rotate), self.rotate)

        offsets = np.zeros((1, 3)) if self.at is None else self.at
        return Body(
            (_turned(_primitive(self), self.rotate), *map(placed, self.within)),
            tuple(map(placed, self.without)),
            offsets if self.repeat is None else self.repeat._offsets(),
        )


def _check_shape(form: Form | Solid) -> None:
    """Require one shape with a volume, and replace a mesh's file by its contents."""
    key = form._one_of(*_KEYS.values(), "mesh")
    if key != "mesh":
        form._refuse(["unit"], "goes with mesh; all other lengths are in cm")
    elif form.unit is None:
        raise KeyedError("unit", 'is required with mesh, as "mm" or "cm": the file does not say')
    elif is_path(form.mesh):
        with at_key("mesh"):
            form._settle(mesh=Polyhedron(*read_mesh(form.mesh)))
    shape = _primitive(form)
    if shape.half_sizes.min() < 1 / MAX_SCALE:
        raise KeyedError(key, "is flat, but a solid needs a thickness along every axis")
    with at_key(key):
        require_near(np.append(shape.origin, shape.half_sizes))


def _primitive(form: Form | Solid) -> Primitive:
    if form.box is not None:
        return Primitive.box(*form.box._bounds())
    if form.sphere is not None:
        return Primitive.ellipsoid(np.array(form.sphere.centre), np.full(3, form.sphere.radius))
    if form.ellipsoid is not None:
        return Primitive.ellipsoid(np.array(form.ellipsoid.centre), np.array(form.ellipsoid.radii))
    if (rod := form.cylinder or form.cone) is not None:
        end_radius = rod.end_radius if isinstance(rod, Frustum) else rod.radius
        return Primitive.frustum(np.array(rod.start), np.array(rod.end), rod.radius, end_radius)
    assert form.mesh is not None
    return Primitive.mesh(form.mesh._surface(_CM_PER_UNIT[form.unit or "cm"]))


def _turned(shape: Primitive, rotation: Rotation | None) -> Primitive:
    return shape if rotation is None else shape.turned(rotation._matrix(), np.array(rotation.about))
