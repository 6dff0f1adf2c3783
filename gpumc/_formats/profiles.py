"""Tables of one quantity by angle or by z: the profile of a beam filter, or a tube's current."""

import re
from typing import Literal, NamedTuple

import numpy as np

from gpumc._formats.files import PathLike
from gpumc._formats.frame import MM_PER_CM
from gpumc._formats.notes import FileNote
from gpumc._formats.tables import Table, read_table, table_note

MAX_PROFILE_ROWS = 100_000

_ANGLE = r"angle|winkel|deg|°|\brad|theta|phi\b|psi\b|[θφψ]"
_POSITION = r"(?<![a-z])z(?![a-z])|position|location"
_THICKNESS = r"thick|dicke|equivalent|(?<![a-z])(?:mm|cm|al)(?![a-z])|alumin"
_KERMA = r"kerma|dose|exposure|intensity|transmission|signal|gy\b"
_CURRENT = r"current|strom|ctdi|(?<![a-z])mas?(?![a-z])"


class FilterTable(NamedTuple):
    angles: np.ndarray  # degrees
    values: np.ndarray  # mm, or any scale of air kerma
    quantity: Literal["thickness", "kerma"]
    notes: tuple[FileNote, ...]


def read_filter_table(path: PathLike) -> FilterTable:
    """Angles, and either the thickness of a filter or the air kerma behind it."""
    table = _read(path)
    first = _column(table, _ANGLE, "the angle")
    kerma = [column for column in table.columns_named(_KERMA) if column != first]
    thickness = [c for c in table.columns_named(_THICKNESS) if c != first and c not in kerma]
    guesses = []
    if not (kerma or thickness) and len(table.numeric_columns) == 2:
        other = _column(table, _KERMA, "the profile", taken=first)
        # A bow-tie is thinnest in its middle, where the kerma is highest.
        if rise := _rise_outward(table.numbers(first), table.numbers(other)):
            (thickness if rise > 0 else kerma).append(other)
            guess = "thickness in mm, since it rises" if rise > 0 else "kerma, since it falls"
            guesses.append(f"column {other + 1} was taken as {guess} away from 0°")
    if len(kerma + thickness) != 1:
        raise table.error(
            "needs a column of angles and one other, under a heading that says which quantity it "
            'is: "thickness (mm)" or "kerma"'
        )
    (second,) = kerma + thickness
    values = table.numbers(second)
    if thickness and _names_unit(table.headings[second], "cm"):
        values = values * MM_PER_CM
    notes = table_note("beam filter", table.notes_when_using([first, second]) + guesses)
    return FilterTable(_degrees(table, first), values, "kerma" if kerma else "thickness", notes)


def read_current_table(
    path: PathLike, by: Literal["z", "angle"]
) -> tuple[np.ndarray, tuple[FileNote, ...]]:
    """Rows of z in cm, or of the tube's angle in degrees, and of the current on any scale."""
    table = _read(path)
    own, other = (_POSITION, _ANGLE) if by == "z" else (_ANGLE, _POSITION)
    if not table.columns_named(own) and (wrong := table.columns_named(other)):
        raise table.error(f"has the heading {table.headings[wrong[0]]!r:.40}, but must be by {by}")
    first = _column(table, own, by)
    second = _column(table, _CURRENT, "the current", taken=first)
    findings = table.notes_when_using([first, second])
    places = _degrees(table, first) if by == "angle" else table.numbers(first)
    if by == "z" and _names_unit(table.headings[first], "mm"):
        places = places / MM_PER_CM
    elif by == "z" and not _names_unit(table.headings[first], "cm"):
        findings.append("z has no unit, and was taken in cm")
    return np.column_stack([places, table.numbers(second)]), table_note("tube current", findings)


def _read(path: PathLike) -> Table:
    table = read_table(path)
    if len(table.rows) > MAX_PROFILE_ROWS:
        raise table.error(f"has {len(table.rows):,} rows; the limit is {MAX_PROFILE_ROWS:,}")
    return table


def _column(table: Table, pattern: str, quantity: str, taken: int | None = None) -> int:
    """The column with such a heading. Of only two, the first is the place."""
    named = [column for column in table.columns_named(pattern) if column != taken]
    if len(named) == 1:
        return named[0]
    if len(table.numeric_columns) == 2:
        return next(column for column in table.numeric_columns if column != taken)
    raise table.error(f"has more than two columns, so exactly one heading must name {quantity}")


def _rise_outward(angles: np.ndarray, values: np.ndarray) -> int:
    """1 if the values rise from the central ray to both ends, -1 if they fall, and else 0."""
    central = abs(angles).argmin()
    signs = {
        np.sign(values[end] - values[central])
        for end in {angles.argmin(), angles.argmax()} - {central}
    }
    return int(signs.pop()) if len(signs) == 1 else 0


def _degrees(table: Table, column: int) -> np.ndarray:
    heading, angles = table.headings[column], table.numbers(column)
    if _names_unit(heading, "mm|cm"):
        raise table.error(f"has the heading {heading!r:.40} where angles in degrees are needed")
    if _names_unit(heading, "mrad"):
        return np.degrees(angles / 1000)
    return np.degrees(angles) if _names_unit(heading, "rad|radians?") else angles


def _names_unit(heading: str, unit: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{unit})(?![a-z])", heading, re.IGNORECASE))
