"""What all model classes share: strict keys, field types, and errors that name the key."""

import contextlib
import difflib
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar, cast, get_args

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo
from typing_extensions import TypeIs

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_SCALE
from gpumc._base.types import Face
from gpumc._formats.files import PathLike
from gpumc._formats.notes import FileNote
from gpumc._model.frozen import FrozenDict

Derived = TypeVar("Derived")

FACES: tuple[Face, ...] = get_args(Face)

_Init = TypeVar("_Init", bound=Callable[..., None])


class KeyedError(InputError):
    """An error at a path of keys, such as sources[0].direction.width."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key, self.reason = key, reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}" if self.key else self.reason


@contextlib.contextmanager
def at_key(key: str) -> Iterator[None]:
    """Report a fault of the input within the block at this key."""
    try:
        yield
    except InputError as error:
        raise KeyedError(key, str(error)) from None


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the closest spelling, or the choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word.lower(), by_lower, n=1):
        return f"did you mean {by_lower[close[0]]!r}?"
    listed = ", ".join(map(repr, list(by_lower.values())[:20]))
    return f"expected one of {listed}" if listed else "none is defined"


if TYPE_CHECKING:
    # Jedi, which many editors use, would show the fields of a visible `BaseModel` in place of its
    # constructor. So static tools see only the part of it that the package uses.
    class _Validated:
        model_fields: ClassVar[dict[str, FieldInfo]]

        def __init__(self, /, **fields: Any) -> None: ...

        def __copy__(self) -> Self: ...

else:
    _Validated = BaseModel


class Model(_Validated):
    """A table of the problem file.

    A subclass declares each key twice, in the same order. Its field has the type that is stored,
    with the validator. Its `constructor` has the wider type that a caller may pass.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        arbitrary_types_allowed=True,
        allow_inf_nan=False,
        defer_build=True,
        ignored_types=(functools.cached_property,),
    )

    def __init__(self, /, *values: Any, **fields: Any) -> None:
        fields = self._by_key(values, fields)
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise _first_error(error) from None
        self._check()
        self._freeze_dicts()

    @classmethod
    def field_keys(cls) -> list[str]:
        """Return the keys of this class's table in the problem file.

        Returns
        -------
        list of str
            The keys, in the order of the constructor's parameters.

        Examples
        --------
        >>> gpumc.Sphere.field_keys()
        ['centre', 'radius']
        """
        return [field.alias or name for name, field in cls.model_fields.items()]

    def given(self) -> dict[str, Any]:
        """Return the fields that differ from their defaults.

        Returns
        -------
        dict
            The keyword arguments that rebuild this object.

        Examples
        --------
        >>> gpumc.Tally("dose", "voxels").given()
        {'score': 'dose', 'over': 'voxels'}
        """
        return {
            field.alias or name: value
            for name, field in type(self).model_fields.items()
            if isinstance(value := getattr(self, name), np.ndarray) or value != field.default
        }

    def replace(self, **fields: Any) -> Self:
        """Return a copy with some fields changed, and validate it again.

        Parameters
        ----------
        **fields
            New values, under the names that the constructor uses.

        Returns
        -------
        Self
            A new object of the same class. The original does not change.

        Examples
        --------
        >>> gpumc.Sphere((0, 0, 0), radius=2).replace(radius=3)
        Sphere(centre=(0.0, 0.0, 0.0), radius=3.0)
        """
        return type(self)(**self._arguments() | fields)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Pydantic's name for `replace`. Its own would skip the checks and keep stale tables."""
        keys = dict(zip(type(self).model_fields, self.field_keys(), strict=True))
        return self.replace(**{keys.get(name, name): new for name, new in (update or {}).items()})

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments alone, and loading it makes the arrays read-only again."""
        return functools.partial(type(self), **self._arguments()), ()

    def __deepcopy__(self, memo: object = None) -> Self:
        """The object is immutable throughout, so it serves as its own copy."""
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and _same(self._essence(), other._essence())

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        for key, value in self.given().items():
            is_large = isinstance(value, np.ndarray) and value.size > 16
            yield key, f"<array {value.shape}>" if is_large else value

    @classmethod
    def _by_key(cls, values: tuple[Any, ...], fields: dict[str, Any]) -> dict[str, Any]:
        """Join positional and keyword arguments, and refuse a repeated or an unknown key."""
        keys = cls.field_keys()
        if len(values) > len(keys) or fields.keys() & set(keys[: len(values)]):
            raise InputError(f"{cls.__name__} takes {', '.join(keys)}, each once")
        for key in fields.keys() - set(keys):
            raise KeyedError(key, f"unknown key; {nearest(key, keys)}")
        return dict(zip(keys, values, strict=False)) | fields

    def _arguments(self) -> dict[str, Any]:
        """The arguments that rebuild this object, with whatever still waits to be placed."""
        return self.given()

    def _essence(self) -> dict[str, Any]:
        """The given fields, without the remarks on files, which do not change the physics."""
        return {key: x for key, x in self.given().items() if key not in ("file_notes", "notes")}

    def _note(self, *notes: FileNote) -> None:
        """Add to `file_notes`, in a class that has that field."""
        self._settle(file_notes=tuple(dict.fromkeys([*self.__dict__["file_notes"], *notes])))

    def _check(self) -> None:
        """Check the fields against each other, and replace file names by their contents."""

    def _settle(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def _freeze_dicts(self) -> None:
        self._settle(**{k: FrozenDict(v) for k, v in vars(self).items() if type(v) is dict})

    def _with(self, **fields: Any) -> Self:
        """A copy with some fields changed, unchecked, and with nothing that was derived."""
        values = {name: getattr(self, name) for name in type(self).model_fields}
        copy = self.__copy__()
        copy.__dict__.clear()
        copy._settle(**values | fields)
        copy._freeze_dicts()
        return copy

    def _derived(self, kind: type[Derived], build: Callable[[], Derived]) -> Derived:
        """What a higher layer derives from this object: built once, and freed with the object."""
        key = f"_derived_{kind.__name__}"
        if key not in self.__dict__:
            self.__dict__[key] = build()
        return self.__dict__[key]

    def _forget(self, kind: type) -> None:
        self.__dict__.pop(f"_derived_{kind.__name__}", None)

    def _one_of(self, *keys: str) -> str:
        present = [key for key in keys if getattr(self, key) is not None]
        if len(present) != 1:
            found = " and ".join(present) or "none"
            raise InputError(f"give exactly one of {', '.join(keys)}; found {found}")
        return present[0]

    def _refuse(self, keys: Iterable[str], reason: str) -> None:
        for key in self.given().keys() & set(keys):
            raise KeyedError(key, reason)


def constructor(declaration: _Init) -> _Init:
    """Make a model's `__init__` from a declaration that has a signature and no body.

    `help()`, editors and type checkers see that signature. At run time the model binds the
    arguments itself, so that a missing or misspelt key raises an `InputError` with its path in the
    problem file, and not Python's `TypeError`. Passing a default is the same as leaving it out.
    """
    parameters = inspect.signature(declaration).parameters
    defaults = {key: parameter.default for key, parameter in parameters.items()}

    @functools.wraps(declaration)
    def initialise(self: Model, /, *values: Any, **fields: Any) -> None:
        arguments = self._by_key(values, fields).items()
        given = {key: x for key, x in arguments if key not in defaults or x is not defaults[key]}
        Model.__init__(self, **given)

    return cast(_Init, initialise)


def _same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return first.keys() == second.keys() and all(
        np.array_equal(value, second[key])
        if isinstance(value, np.ndarray) or isinstance(second[key], np.ndarray)
        else value == second[key]
        for key, value in first.items()
    )


def _first_error(error: ValidationError) -> KeyedError:
    detail = error.errors()[0]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in detail["loc"])
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, KeyedError):
        key, reason = f"{key}.{cause.key}", cause.reason
    elif cause is not None:
        reason = str(cause)
    elif detail["type"] == "missing":
        reason = "is required"
    else:
        reason = f"{detail['msg'].replace('Input should', 'must')}, got {detail['input']!r:.60}"
    return KeyedError(key.strip("."), reason)


def words(*choices: str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"unknown value {value!r:.60}; {nearest(str(value), choices)}")
        return value

    return check


def choice(literal: object) -> BeforeValidator:
    """The validator of a `Literal` of words, which suggests the nearest one for a misspelling."""
    return BeforeValidator(words(*get_args(literal)))


def pick_table(value: Any, classes: Mapping[str, type[Model]]) -> Any:
    """The object for a table that is one of several classes, each known by a key of its own."""
    if isinstance(value, tuple(classes.values())):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table with one of {', '.join(classes)}; got {value!r:.60}")
    best = max(
        classes, key=lambda key: (key in value, len(value.keys() & classes[key].field_keys()))
    )
    if not value.keys() & classes[best].field_keys():
        key = str(next(iter(value), ""))
        raise KeyedError(key, f"unknown key; {nearest(key, classes)}")
    return classes[best](**value)


def is_path(value: object) -> TypeIs[PathLike]:
    return isinstance(value, str | os.PathLike)


def numbers(value: Any, dimensions: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """A read-only copy of finite numbers, in C order."""
    try:
        given = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError("must be numbers in rows of equal length") from None
    if given.dtype.kind not in "fiu" or given.ndim not in dimensions or given.size == 0:
        form = " or ".join(f"{count}-D" if count else "one number" for count in dimensions)
        raise InputError(f"must be numbers ({form}), got {value!r:.60}")
    with np.errstate(over="ignore"):
        array: np.ndarray = np.array(given, dtype, order="C")
    if not np.isfinite([array.min(), array.max()]).all():
        raise InputError(f"holds NaN or infinity{_first_place(~np.isfinite(array))}")
    array.flags.writeable = False
    return array


def amounts(value: Any, dimensions: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """A read-only copy of finite numbers, none of which is negative."""
    array = numbers(value, dimensions, dtype)
    if array.min() < 0:
        raise InputError(f"must not be negative, got {array.min():g}{_first_place(array < 0)}")
    return array


def _first_place(wrong: np.ndarray) -> str:
    place = [int(index) for index in np.unravel_index(wrong.argmax(), wrong.shape)]
    return f" (first at {place})" if place else ""


def require_near(coordinates: np.ndarray) -> None:
    if abs(coordinates).max() > MAX_SCALE:
        raise InputError(f"is too far for single precision: the limit is {MAX_SCALE:g} cm")


def as_vector(value: Any) -> tuple[float, ...]:
    vector = numbers(value, (1,))
    if len(vector) != 3:
        raise InputError(f"must be three numbers, got {value!r:.60}")
    require_near(vector)
    return tuple(vector.tolist())


def as_direction(value: Any) -> tuple[float, ...]:
    if not any(vector := as_vector(value)):
        raise InputError("a direction cannot be [0, 0, 0]")
    return vector


def unit(vector: Any) -> np.ndarray:
    scaled = np.asarray(vector, float) / np.abs(vector).max()
    return scaled / np.linalg.norm(scaled)


def frame_about(axis: Any, up: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit vectors: the axis, up × axis, and the part of `up` that is normal to the axis."""
    axis = unit(axis)
    across = np.cross(unit(up), axis)
    if np.linalg.norm(across) < 1e-6:
        raise KeyedError("up", "must not be parallel to the normal or the central ray")
    across = unit(across)
    return axis, across, np.cross(axis, across)


def as_edges(value: Any) -> np.ndarray:
    edges = numbers(value, (1,))
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError("must be two or more edges in rising order")
    return edges


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise InputError(f"must be a number, got {value}")
    return value


def _three(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) != 3:
        raise InputError(f"must be three whole numbers, got {list(shape)}")
    return shape


def listed(value: Any) -> Any:
    """Wrap a single item in a list, since one may stand for a list of one."""
    return [value] if isinstance(value, str | Mapping | Model) else value


Number = Annotated[float, BeforeValidator(_not_bool)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_not_bool), Field(gt=0)]
Vector = Annotated[tuple[float, ...], BeforeValidator(as_vector)]
Direction = Annotated[tuple[float, ...], BeforeValidator(as_direction)]
Shape = Annotated[tuple[Count, ...], AfterValidator(_three)]
Amounts = Annotated[np.ndarray, BeforeValidator(lambda value: amounts(value, (1,)))]
Edges = Annotated[np.ndarray, BeforeValidator(as_edges)]
FaceList = Annotated[tuple[Annotated[Face, choice(Face)], ...], BeforeValidator(listed)]
