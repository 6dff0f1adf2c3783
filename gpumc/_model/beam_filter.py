"""What makes a beam uneven: a filter whose thickness depends on the angle, or the anode's heel."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field

from gpumc._base.errors import InputError
from gpumc._base.types import Table, VectorLike
from gpumc._formats.files import PathLike
from gpumc._formats.notes import FileNote
from gpumc._formats.profiles import MAX_PROFILE_ROWS, read_filter_table
from gpumc._model.base import (
    Amounts,
    KeyedError,
    Model,
    Number,
    amounts,
    choice,
    constructor,
    is_path,
    numbers,
    pick_table,
)
from gpumc._model.material import Material
from gpumc._physics.bowties import BOWTIES

BowtieName: TypeAlias = Literal["body", "head"]
AnodeSide: TypeAlias = Literal["up", "down"]


class BeamFilter(Model):
    """A filter whose thickness depends on the angle from the central ray, such as a bow-tie.

    It attenuates and hardens each ray by the thickness that the ray crosses beyond the central
    ray's. The source's spectrum is thus that of the central ray, behind all filters. Give `table`,
    or `angles` with one of `thickness` and `kerma`. Values are interpolated linearly, and the end
    values hold beyond the table. If a `Field` has a `normal`, the central ray lies along it.

    Parameters
    ----------
    angles : array_like, optional
        The angles from the central ray, in degrees. Seen from the source with the field's `up`
        upward, they rise to the right in a `bowtie` and upward in a `heel`. A bow-tie with no
        negative angle is symmetric.
    thickness : array_like, optional
        The thickness of `material` at each angle, in mm.
    kerma : array_like, optional
        The air kerma at each angle, at one distance from the focal spot and on any scale. It is
        solved for the thickness that gives it with the source's spectrum.
    material : Material or dict, optional
        What the filter is made of. The default is aluminium.
    table : path, optional
        A file with a column of angles, and one under the heading "thickness" or "kerma".

    Other Parameters
    ----------------
    file_notes : sequence of FileNote or dict, optional
        What was done to a file to read it, which summaries and reports repeat. Reading sets this,
        and a stored problem restores it.

    Examples
    --------
    >>> wedge = gpumc.BeamFilter([0, 5, 10, 25], thickness=[2, 4, 15, 30])
    >>> orbit, fan = gpumc.Orbit((0, 0, 0), radius=60), gpumc.Fan(50, 4)
    >>> tube = gpumc.Source(orbit, fan, {"kvp": 120}, bowtie=wedge)
    """

    angles: Annotated[np.ndarray, BeforeValidator(lambda value: numbers(value, (1,)))] | None = None
    thickness: Amounts | None = None
    kerma: Amounts | None = None
    material: Material | None = None
    table: Any = None
    file_notes: tuple[FileNote, ...] = ()

    @constructor
    def __init__(
        self,
        angles: VectorLike | None = None,
        thickness: VectorLike | None = None,
        kerma: VectorLike | None = None,
        material: Material | Table | None = None,
        table: PathLike | None = None,
        file_notes: Sequence[FileNote | Table] = (),
    ) -> None: ...

    def _check(self) -> None:
        if self._one_of("table", "angles") == "table":
            self._read_table()
        assert self.angles is not None
        quantity = self._one_of("thickness", "kerma")
        values = getattr(self, quantity)
        if not 2 <= len(self.angles) <= MAX_PROFILE_ROWS or abs(self.angles).max() > 90:
            raise KeyedError(
                "angles", f"needs from 2 to {MAX_PROFILE_ROWS:,} angles, within ±90 degrees"
            )
        if len(values) != len(self.angles):
            raise KeyedError(quantity, f"needs {len(self.angles)} values, one for each angle")
        angles, order, counts = np.unique(self.angles, return_index=True, return_counts=True)
        if counts.max() > 1:
            raise KeyedError("angles", f"holds {angles[counts.argmax()]:g} more than once")
        if quantity == "kerma" and not values.all():
            raise KeyedError("kerma", "must be above zero; leave out the angles beyond the beam")
        if self.material is not None and self.material.groups:
            raise KeyedError("material", "must be a material for photons")
        self._settle(angles=numbers(angles, (1,)), **{quantity: amounts(values[order], (1,))})

    def _read_table(self) -> None:
        self._refuse(["thickness", "kerma"], "comes from the table, so it cannot be given with one")
        if not is_path(self.table):
            raise KeyedError("table", "must be the path of a file")
        table = read_filter_table(self.table)
        if table.values.min() < 0:
            raise KeyedError("table", f"holds a negative {table.quantity}: {table.values.min():g}")
        self._settle(table=None, angles=table.angles, **{table.quantity: table.values})
        self._note(*table.notes)


class Heel(Model):
    """The heel effect of a tungsten anode, which weakens and hardens the beam on the anode's side.

    The tube's axis lies along the field's `up`, which is +z for a `Fan`. The voltage is taken from
    the top of the source's spectrum.

    Parameters
    ----------
    anode_angle : float, default 12
        The angle between the anode's face and the central ray, in degrees.
    anode : {"up", "down"}, default "up"
        The side of the field on which the anode lies.

    Examples
    --------
    >>> field = gpumc.Field((0, 0, 0), width=35, height=30, up=(0, 1, 0))
    >>> tube = gpumc.Source((0, 0, -100), field, {"kvp": 80}, heel=gpumc.Heel(12, "down"))
    """

    anode_angle: Annotated[Number, Field(ge=1, le=89)] = 12.0
    anode: Annotated[AnodeSide, choice(AnodeSide)] = "up"

    @constructor
    def __init__(self, anode_angle: float = 12.0, anode: AnodeSide = "up") -> None: ...


def as_bowtie(value: Any) -> BeamFilter | BowtieName | None:
    if isinstance(value, Mapping):
        return BeamFilter(**value)
    if isinstance(value, BeamFilter | None) or (isinstance(value, str) and value in BOWTIES):
        return value  # type: ignore[return-value]
    raise InputError(
        f'must be "body", "head" or a table, as {{ table = "bowtie.csv" }}; got {value!r:.60}'
    )


def as_heel(value: Any) -> BeamFilter | Heel | None:
    if value is None:
        return None
    if isinstance(value, Mapping) and not value:
        return Heel()
    classes = {"anode_angle": Heel, "angles": BeamFilter, "table": BeamFilter}
    return pick_table(value, classes)
