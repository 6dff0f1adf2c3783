"""The voxel grid and what fills it."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, cast

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr

from gpumc._base.limits import MAX_MATERIALS
from gpumc._base.types import ArrayLike, FacesLike, ShapeLike, Table, VectorLike
from gpumc._formats.files import PathLike
from gpumc._formats.frame import ImageFrame
from gpumc._formats.images import ImageFile
from gpumc._formats.notes import FileNote
from gpumc._model.base import (
    FACES,
    FaceList,
    KeyedError,
    Model,
    Shape,
    Vector,
    at_key,
    choice,
    constructor,
    listed,
    numbers,
)
from gpumc._model.coordinates import Coordinates
from gpumc._model.material import Material, MaterialOrName
from gpumc._model.media import Media, assemble_media
from gpumc._model.placement import grid_from_image, place_density, place_labels
from gpumc._model.scans import read_scan
from gpumc._model.shapes import Box, Cylinder, Sphere, require_volume
from gpumc._model.solids.overlay import Overlay, require_few
from gpumc._model.solids.solid import Solid
from gpumc._model.volumes import array_or_image, as_labels, as_volume, require_grid_size

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    # These are the types of the fields once `Geometry._check` has filled them in.
    _GridShape: TypeAlias = tuple[int, ...]
    _Corner: TypeAlias = Coordinates
else:
    _GridShape, _Corner = Shape | None, Vector

Interpolation: TypeAlias = Literal["constant", "trilinear"]

COINCIDENT = 1e-8  # Planes closer than this many voxels differ only by rounding.


Frame = Annotated[
    Any, BeforeValidator(lambda value: ImageFrame(**value) if isinstance(value, Mapping) else value)
]


class Paint(Model):
    """A material for the voxels whose centres lie in a shape.

    Give exactly one shape. A painted voxel takes its material's own density.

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

    Examples
    --------
    >>> insert = gpumc.Paint(gpumc.Material(nist="Pb"), gpumc.Box((0, 0, 0), (1, 1, 1)))
    >>> water = gpumc.Material(1.0, "H2O")
    >>> gpumc.Geometry((3, 1, 1), (0, 0, 0), (3, 1, 1), water, paint=insert).density.ravel()
    array([11.35,  1.  ,  1.  ], dtype=float32)
    """

    material: MaterialOrName
    box: Box | None = None
    sphere: Sphere | None = None
    cylinder: Cylinder | None = None

    @constructor
    def __init__(
        self,
        material: Material | Table | str,
        box: Box | Table | None = None,
        sphere: Sphere | Table | None = None,
        cylinder: Cylinder | Table | None = None,
    ) -> None: ...

    def _check(self) -> None:
        self._shape()

    def _shape(self) -> Box | Sphere | Cylinder:
        return getattr(self, self._one_of("box", "sphere", "cylinder"))


class Surround(Model):
    """A larger box of one material around the voxel grid.

    Its faces become the boundary of the problem.

    Parameters
    ----------
    material : Material, dict or str
        The material between the grid and the boundary, or its name. It may be a void.
    lower, upper : array_like of 3 floats
        The corners of the box, in cm. The box must contain the grid.

    Examples
    --------
    >>> room = gpumc.Surround(gpumc.Material(nist="air"), (-100, -100, -100), (100, 100, 100))
    >>> lead = gpumc.Material(nist="lead")
    >>> wall = gpumc.Geometry((1, 1, 1), (0, -50, -50), (2, 50, 50), lead, surround=room)
    >>> len(wall.material_names)
    2
    """

    material: MaterialOrName
    lower: Vector
    upper: Vector

    @constructor
    def __init__(
        self, material: Material | Table | str, lower: VectorLike, upper: VectorLike
    ) -> None: ...


class Geometry(Model):
    """A regular grid of voxels, the materials in them, and exact solids over them.

    Give exactly one of `fill`, `labels` and `ct`. All arrays are indexed [x, y, z]. Wherever a
    material is expected, its name in `materials`, here or in the `Problem`, will do.

    Parameters
    ----------
    shape : sequence of 3 ints, optional
        The number of voxels along x, y and z. The default is the shape of `labels`, `ct` or
        `density`, or one voxel under `solids`.
    lower, upper : array_like of 3 floats, optional
        The corners of the grid, in cm. They are required unless an image's header gives them.
    fill : Material, dict or str, optional
        The material of every voxel.
    labels : array_like or path, optional
        A whole number for each voxel, which is an index into `legend`. An image is placed by its
        header, unless `lower` and `upper` are given with no other `shape` than its own.
    legend : sequence of Material, dict or str, optional
        The material of each label, starting from label 0.
    ct : path or array_like, optional
        A CT image file, a DICOM folder, or an array of CT numbers in HU. It is converted to tissues
        and densities, and its path is not kept.
    series : str, optional
        The series to read, if the DICOM folder holds several.
    calibration : path, optional
        A table that converts CT numbers to densities. The default is that of Schneider, Bortfeld
        and Schlegel.
    density : array_like or path, optional
        The density of each voxel in g/cm³ or, in a multigroup problem, a factor on its cross
        sections. By default each voxel has its material's own density. An image is placed by its
        header, and resampled onto the grid.
    interpolation : {"constant", "trilinear"}, default "constant"
        Whether the density is constant in each voxel, or continuous between voxel centres.
    paint : Paint, dict or a sequence of them, optional
        Shapes that replace the materials above. Later entries win.
    reflective : {"x-", "x+", "y-", "y+", "z-", "z+"} or a sequence of them, optional
        The faces that are reflective boundaries. By default all faces border on vacuum.
    surround : Surround or dict, optional
        A larger box of one material around the grid.
    materials : mapping of str to Material or dict, optional
        Materials by name.
    solids : Solid, dict or a sequence of them, optional
        Exact bodies that lie over the voxels and the surround. Later ones win.

    Other Parameters
    ----------------
    frame : ImageFrame or dict, optional
        Where the voxels lie in the scan's file, so that exported images overlay the scan. Reading a
        scan sets this and the next two, and a stored problem restores them.
    scanned : bool, default False
        Whether `legend` lists a scan's tissues, which a material of the same name never replaces.
    notes : sequence of str, optional
        Remarks from reading the scan, which a run repeats as warnings.
    file_notes : sequence of FileNote or dict, optional
        What was done to a file to read it, which summaries and reports repeat. Reading sets this,
        and a stored problem restores it.

    Examples
    --------
    >>> water = gpumc.Material(1.0, "H2O")
    >>> tank = gpumc.Geometry((20, 20, 10), (-10, -10, 0), (10, 10, 20), fill=water)
    >>> tank.voxel_size
    array([1., 1., 2.])

    Two layers, from a label for each voxel:

    >>> layers = gpumc.Geometry(
    ...     labels=[[[0, 1]]],
    ...     legend=["water", "lead"],
    ...     lower=(0, 0, 0),
    ...     upper=(10, 10, 2),
    ...     materials={"water": water, "lead": gpumc.Material(nist="Pb")},
    ... )
    >>> layers.shape, layers.material_names
    ((1, 1, 2), ('water', 'lead'))
    """

    shape: _GridShape = cast(Any, None)
    lower: _Corner = cast(Any, ())
    upper: _Corner = cast(Any, ())
    fill: MaterialOrName | None = None
    labels: Annotated[np.ndarray, array_or_image(as_labels, "the label image")] | None = None
    legend: tuple[MaterialOrName, ...] = ()
    ct: Any = None
    series: str | None = None
    calibration: Any = None
    density_map: Annotated[np.ndarray, array_or_image(as_volume, "the density image")] | None = (
        Field(None, alias="density")
    )
    interpolation: Annotated[Interpolation, choice(Interpolation)] = "constant"
    paint: Annotated[tuple[Paint, ...], BeforeValidator(listed)] = ()
    reflective: FaceList = ()
    surround: Surround | None = None
    materials: dict[str, Material] = Field({})
    frame: Frame = None
    scanned: bool = False
    notes: tuple[str, ...] = ()
    file_notes: tuple[FileNote, ...] = ()
    solids: Annotated[tuple[Solid, ...], BeforeValidator(listed)] = ()

    # These serve to place further images, and are not stored. The first is the frame of an image
    # that was given other corners than its header's, and the second DICOM's frame of reference.
    _overruled_frame: ImageFrame | None = PrivateAttr(None)
    _reference: str = PrivateAttr("")

    @constructor
    def __init__(
        self,
        shape: ShapeLike | None = None,
        lower: VectorLike = (),
        upper: VectorLike = (),
        fill: Material | Table | str | None = None,
        labels: ArrayLike | PathLike | None = None,
        legend: Sequence[Material | Table | str] = (),
        ct: PathLike | ArrayLike | None = None,
        series: str | None = None,
        calibration: PathLike | None = None,
        density: ArrayLike | PathLike | None = None,
        interpolation: Interpolation = "constant",
        paint: Paint | Table | Sequence[Paint | Table] = (),
        reflective: FacesLike = (),
        surround: Surround | Table | None = None,
        materials: Mapping[str, Material | Table] | None = None,
        frame: ImageFrame | Table | None = None,
        scanned: bool = False,
        notes: Sequence[str] = (),
        file_notes: Sequence[FileNote | Table] = (),
        solids: Solid | Table | Sequence[Solid | Table] = (),
    ) -> None: ...

    @property
    def density(self) -> np.ndarray:
        """The density of each voxel in g/cm³, or its factor on multigroup cross sections."""
        return self._media.density()

    @property
    def material_names(self) -> tuple[str, ...]:
        """The materials in the order of a tally over "materials", which starts with the legend."""
        return self._media.names

    @property
    def material_indices(self) -> np.ndarray:
        """The index in `material_names` of each voxel's material, after painting."""
        return self._media.labels

    @property
    def voxel_size(self) -> np.ndarray:
        """The sides of a voxel along x, y and z, in cm."""
        return np.subtract(self.upper, self.lower) / self.shape

    @property
    def solid_names(self) -> tuple[str, ...]:
        """The labels of a tally over "solids". A solid with no name is "solid 0", and so on."""
        return self._overlay.names if self.solids else ()

    @property
    def solid_volumes(self) -> np.ndarray:
        """The volume of each solid that shows, over all its copies, in cm³."""
        return self._overlay.volumes.visible.copy() if self.solids else np.zeros(0)

    def solid_at(self, points: ArrayLike) -> np.ndarray:
        """Find the solid that shows at some points.

        Parameters
        ----------
        points : array_like, shape (..., 3)
            The points, in cm.

        Returns
        -------
        numpy.ndarray
            The index in `solids` for each point, or -1 where there is none.

        Examples
        --------
        >>> ball = gpumc.Solid(gpumc.Material(nist="Pb"), sphere=gpumc.Sphere((0, 0, 5), 2))
        >>> tank.replace(solids=ball).solid_at([(0, 0, 6), (0, 0, 8)])
        array([ 0, -1])
        """
        with at_key("points"):
            places = numbers(points, (1, 2, 3, 4))
        if places.shape[-1] != 3:
            raise KeyedError("points", f"must be [x, y, z] on the last axis, got {places.shape}")
        if not self.solids:
            return np.full(places.shape[:-1], -1)
        return self._overlay.assembly.solid_at(places.reshape(-1, 3).T).reshape(places.shape[:-1])

    def plot(
        self,
        at: VectorLike | None = None,
        *,
        normal: VectorLike | None = None,
        width: float | None = None,
    ) -> "Figure":
        """Draw three orthogonal slices of the geometry.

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
        >>> figure = tank.plot(at=(0, 0, 5))
        """
        from gpumc._views.plots.setup import plot_setup

        return plot_setup(self, at, normal=normal, width=width)

    @property
    def _world(self) -> tuple[np.ndarray, np.ndarray]:
        box = self.surround or self
        return np.array(box.lower), np.array(box.upper)

    def _in_voxels(self, position: Any) -> np.ndarray:
        """Convert cm to voxels from the grid's corner, in doubles so that no digits are lost."""
        extent = np.subtract(self.upper, self.lower)
        place = np.subtract(position, self.lower) / extent * self.shape
        return np.where(abs(place - np.rint(place)) < COINCIDENT, np.rint(place), place)

    @property
    def _is_scan(self) -> bool:
        return self.scanned and self.frame is not None

    @functools.cached_property
    def _media(self) -> Media:
        return assemble_media(self)

    @functools.cached_property
    def _overlay(self) -> Overlay:
        """Only a geometry with solids has one."""
        planes = list(map(np.linspace, self.lower, self.upper, np.add(self.shape, 1)))
        return Overlay(self.solids, np.array(self._world), planes)

    def _with_materials(self, materials: dict[str, Material]) -> "Geometry":
        """A geometry that has these materials already stays itself, and keeps its tables."""
        if all(self.materials.get(name) is material for name, material in materials.items()):
            return self
        return self._with(**self._joined(self.legend, self.materials, materials))

    def _joined(
        self, legend: tuple[Any, ...], own: dict[str, Material], given: dict[str, Material]
    ) -> dict[str, Any]:
        """Let the given materials replace the geometry's own, but rename a scan's tissues."""
        taken = [n for n in legend if self.scanned and n in given and given[n] != own[n]]
        renamed = {name: f"{name} (scan)" for name in taken}
        return {
            "legend": tuple(renamed.get(n, n) for n in legend) if taken else legend,
            "materials": own | {new: own[old] for old, new in renamed.items()} | given,
        }

    def _check(self) -> None:
        require_few(self.solids)
        scan_density = read_scan(self) if self._one_of("fill", "labels", "ct") == "ct" else None
        self._place_grid_image()
        self._refuse(["series", "calibration"], "goes with ct")
        if self.labels is None:
            self._refuse(["legend"], "goes with labels")
        else:
            self._check_labels(self.labels)
        if self.shape is None and isinstance(self.density_map, np.ndarray):
            self._settle(shape=self.density_map.shape)
        if self.shape is None and self.solids:
            self._settle(shape=(1, 1, 1))
        for key in "shape", "lower", "upper":
            if not getattr(self, key):
                raise KeyedError(key, "is required")
        require_volume(self.lower, self.upper)
        self._settle(lower=Coordinates(self.lower), upper=Coordinates(self.upper))
        require_grid_size(self.shape)
        if isinstance(file := vars(self)["density_map"], ImageFile):
            with at_key("density"):
                density, notes = place_density(self, file, scan_density)
            self._settle(density_map=as_volume(density))
            self._note(*notes)
        if self.density_map is not None and self.density_map.shape != self.shape:
            raise KeyedError(
                "density", f"has shape {self.density_map.shape}, but the grid has {self.shape}"
            )
        lower, upper = self._world
        if (lower > self.lower).any() or (upper < self.upper).any():
            raise KeyedError("surround", f"must contain the grid, {self.lower} to {self.upper}")
        self._settle(reflective=tuple(face for face in FACES if face in self.reflective))

    def _place_grid_image(self) -> None:
        """An image of labels, or else one of densities, defines the grid if nothing else does."""
        labels, density = vars(self)["labels"], vars(self)["density_map"]
        has_corners = bool(self.lower and self.upper)
        has_shape = labels is not None or self.shape is not None
        if has_corners:
            require_volume(self.lower, self.upper)
        if isinstance(labels, ImageFile):
            if has_corners and self.shape not in (None, labels.frame.grid_shape):
                require_grid_size(self.shape)
                with at_key("labels"):
                    values, notes = place_labels(self, labels)
            else:
                values, notes = grid_from_image(self, labels, "the label image")
            self._settle(labels=as_labels(values))
            self._note(*notes)
        elif isinstance(density, ImageFile) and not (has_corners and has_shape):
            values, notes = grid_from_image(self, density, "the density image")
            self._settle(density_map=as_volume(values))
            self._note(*notes)

    def _check_labels(self, labels: np.ndarray) -> None:
        if self.shape not in (None, labels.shape):
            raise KeyedError("shape", f"is {self.shape}, but the labels have {labels.shape}")
        if len(self.legend) > MAX_MATERIALS:
            raise KeyedError("legend", f"is past the limit of {MAX_MATERIALS} materials")
        if labels.max() >= len(self.legend):
            raise KeyedError(
                "legend",
                f"label {labels.max()} has no material: the legend has {len(self.legend)} "
                "entries, and the first is for label 0",
            )
        self._settle(shape=labels.shape)
