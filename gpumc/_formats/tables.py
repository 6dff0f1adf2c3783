"""Tables of numbers as people save them: any separator, titles, comments, decimal commas."""

import functools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.files import PathLike
from gpumc._formats.notes import FileNote, first_few
from gpumc._formats.numerals import is_number, parse_number
from gpumc._formats.table_cells import (
    count_numbers,
    find_headings,
    find_separator,
    headings_in_comments,
    split_row,
)
from gpumc._formats.table_lines import comments_in, content_of, line_ranges, read_lines, table_error

MAX_COLUMNS = 20_000
MAX_REMARKS_LENGTH = 1_000_000  # characters outside the rows of numbers

_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|somme|gesamt)\b", re.IGNORECASE)
_UNIT_IN_CELL = re.compile(
    r"(?<=\d)\s?([kM]?eV|HU|[mc]m|deg|°|mA|[mk]?g/(?:c?m\^?[3³]|cc|m[lL]))(?![\w/])"
)
_FEWEST_TRANSPOSED = 4  # numbers in each of two rows


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Rows of equal length. A heading is "" where the file gives none."""

    path: Path
    remarks: str  # all the text outside the rows: titles, comments, headings and footers
    headings: list[str]
    rows: list[Row]
    decimal: str
    notes: list[str]  # what was done with each line that is neither a row nor the headings

    @functools.cached_property
    def numeric_columns(self) -> list[int]:
        return [
            column
            for column in range(len(self.headings))
            if any(is_number(row.cells[column]) for row in self.rows)
        ]

    def columns_named(self, pattern: str) -> list[int]:
        """The numeric columns whose heading holds this regular expression, in any case."""
        return [
            column
            for column in self.numeric_columns
            if re.search(pattern, self.headings[column], re.IGNORECASE)
        ]

    def numbers(self, column: int, blank: float | None = None) -> np.ndarray:
        """A column as float64. An empty cell is an error unless `blank` stands in for it."""
        values = []
        for line, cells in self.rows:
            cell = cells[column]
            value = parse_number(cell, self.decimal) if cell else blank
            if value is None:
                found = f"holds {cell[:40]!r}" if cell else "is empty"
                wanted = f" with {self.decimal!r} as its decimal mark" if is_number(cell) else ""
                raise self.error(f"column {column + 1} {found}; a number{wanted} is needed", line)
            values.append(value)
        return np.array(values, dtype=float)

    def titles(self) -> str:
        """The remarks without the headings."""
        text = self.remarks
        for heading in sorted(filter(None, self.headings[:50]), key=len, reverse=True):
            text = " ".join(text.rsplit(heading, 1))
        return text

    def notes_when_using(self, columns: Iterable[int]) -> list[str]:
        """The table's notes, and one on the columns that hold something but are not among these."""
        unused = sorted(set(range(len(self.headings))) - set(columns))
        names = [
            f"{column + 1} ({self.headings[column]:.40})".removesuffix(" ()")
            for column in unused
            if any(row.cells[column] for row in self.rows)
        ]
        start = f"column{'s' * (len(names) > 1)} {first_few(names)}"
        return self.notes + [f"{start} went unused"] * bool(names)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return table_error(self.path, cause, line)


def table_note(kind: str, findings: list[str]) -> tuple[FileNote, ...]:
    """One note that joins all that was done to a file, or none if nothing was."""
    return (FileNote(f"in the {kind}'s file, {'; '.join(findings)}"),) if findings else ()


def read_table(path: PathLike) -> Table:
    """Read a table with at least two columns of numbers."""
    return parse_table(Path(path), read_lines(Path(path)))


def parse_table(path: Path, lines: list[str]) -> Table:
    """The table in these lines. Each line that is left out of its rows is named in its notes."""
    content = content_of(lines)
    has_units = 2 * sum(bool(_UNIT_IN_CELL.search(line)) for line in content.values()) > len(
        content
    )
    bare = {n: _UNIT_IN_CELL.sub("", line) for n, line in content.items()} if has_units else content
    separator = find_separator(list(bare.values()))
    rows = [Row(number, split_row(line, separator)) for number, line in bare.items()]
    rows = [row for row in rows if any(row.cells)]
    for line, cells in rows:
        if any(cells[MAX_COLUMNS:]):
            raise table_error(path, f"has more than the limit of {MAX_COLUMNS:,} columns", line)
    body, width, notes = _find_body(path, rows)

    in_body = {row.line for row in body}
    remarks = "\n".join(line for number, line in enumerate(lines, 1) if number not in in_body)
    if len(remarks) > MAX_REMARKS_LENGTH:
        cause = f"its titles and comments pass the limit of {MAX_REMARKS_LENGTH:,} characters"
        raise table_error(path, cause)
    above = [row.line for row in rows if row.line < body[0].line]
    headings, count = find_headings([content[line] for line in above], separator, width)
    if titles := [n for n in above[: len(above) - count] if not re.match('"?sep=', content[n])]:
        notes.insert(0, f"{line_ranges(titles)} went unused as a title, but for any unit it names")
    if not count:
        headings = headings_in_comments(comments_in(lines[: body[0].line - 1]), separator, width)
    if has_units:
        headings = _with_units_of_cells(path, headings, body, content, separator)
    decimal = _find_decimal(path, body, separator)
    if len(body) == 2 and not count and count_numbers(body[0].cells) >= _FEWEST_TRANSPOSED:
        headings, body = _transposed(*body)
        notes.append("its two rows were read as columns")
    return Table(path, remarks, headings, body, decimal, notes)


def _find_body(path: Path, rows: list[Row]) -> tuple[list[Row], int, list[str]]:
    """The rows of numbers, their number of cells, and notes on other lines below the first."""
    layouts = {}  # Each row's layout is its number of cells, and the place of its first number.
    for index, (_, cells) in enumerate(rows):
        places = [place for place, cell in enumerate(cells) if is_number(cell)]
        if len(places) >= 2:
            layouts[index] = (len(cells), places[0])
    if not layouts:
        raise table_error(
            path, "no row holds two numbers; a table of at least two columns is needed"
        )
    usual = Counter(layouts.values()).most_common(1)[0][0]
    width = usual[0]
    first = next(index for index, layout in layouts.items() if layout == usual)
    usual_numbers = count_numbers(rows[first].cells)
    # A mistyped first row must not pass for a title: keep it, so that its fault is reported.
    while first and _resembles_data(rows[first - 1].cells, width):
        first -= 1
    last = len(rows)
    while last > first + 1 and _is_footer(rows[last - 1].cells, usual_numbers):
        last -= 1

    body, repeated, remarked = [], [], []
    for line, cells in rows[first:last]:
        if first and cells == rows[first - 1].cells:
            repeated.append(line)
            continue
        if beyond := next(filter(None, cells[width:]), ""):
            if _begins_with_number(beyond):
                raise table_error(
                    path, f"this row has {len(cells)} cells, but the others {width}", line
                )
            remarked.append(line)
        body.append(Row(line, (cells + [""] * width)[:width]))
    findings = (
        (repeated, "the headings that recur on {} were passed over"),
        (remarked, "the remark at the end of {} was passed over"),
        ([row.line for row in rows[last:]], "{} went unused as a total or a closing remark"),
    )
    return body, width, [text.format(line_ranges(lines)) for lines, text in findings if lines]


def _begins_with_number(cell: str) -> bool:
    return bool(re.match(r"[-+−]?[.,]?\d", cell))


def _resembles_data(cells: list[str], width: int) -> bool:
    numbers = count_numbers(cells)
    if numbers == 1 and any(re.fullmatch("(?i)kvp?|MV", cell) for cell in cells):
        return False  # This is a title such as "120 kVp".
    return numbers > 0 and (len(cells) == width or 2 * numbers >= len(cells))


def _is_footer(cells: list[str], usual_numbers: int) -> bool:
    """Whether a row is a total, or a remark that holds less than a row's numbers."""
    start, numbers = next(filter(None, cells)), count_numbers(cells)
    if _TOTAL.match(start):  # "Total body" may be the name of a tissue.
        return numbers < usual_numbers or bool(_TOTAL.fullmatch(start.rstrip(": ")))
    return not numbers and not _begins_with_number(start)


def _with_units_of_cells(
    path: Path, headings: list[str], body: list[Row], content: dict[int, str], separator: str
) -> list[str]:
    """Move the unit of cells such as "30 keV" into the heading of their column."""
    units: dict[int, str] = {}
    for line, _ in body:
        for column, cell in enumerate(
            split_row(_UNIT_IN_CELL.sub(r"\1", content[line]), separator)
        ):
            unit = _UNIT_IN_CELL.search(cell)
            if unit and units.setdefault(column, unit[1]) != unit[1]:
                cause = f"column {column + 1} mixes {units[column]} and {unit[1]}; keep to one unit"
                raise table_error(path, cause, line)
    return [
        f"{heading} ({units[column]})".strip() if column in units else heading
        for column, heading in enumerate(headings)
    ]


def _transposed(upper: Row, lower: Row) -> tuple[list[str], list[Row]]:
    pairs = [list(pair) for pair in zip(upper.cells, lower.cells, strict=True) if any(pair)]
    headings = ["", ""] if count_numbers(pairs[0]) else pairs.pop(0)
    return headings, [Row(upper.line, pair) for pair in pairs]


def _find_decimal(path: Path, rows: list[Row], separator: str) -> str:
    """The decimal mark, from cells such as 0,5 or 12.25 that can be read in only one way."""
    votes: Counter[str] = Counter()
    doubtful = []  # These are cells such as 1,234.
    plain_columns = set()
    for line, cells in rows:
        for column, cell in enumerate(cells):
            with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
            if with_point == with_comma:
                plain_columns.add(column)
            elif with_point is None or with_comma is None:
                votes["," if with_point is None else "."] += 1
            else:
                doubtful.append((line, column, cell))
    if votes:
        return votes.most_common(1)[0][0]
    # Semicolons go with decimal commas, so only there can a point be marking thousands.
    for line, column, cell in doubtful:
        if separator != ";" if "," in cell else separator == ";" and column in plain_columns:
            raise table_error(
                path,
                f"the mark in {cell!r} could be a decimal mark or set off thousands; "
                "save the table with commas between columns, decimal points and no thousands marks",
                line,
            )
    return "," if any("," in cell for _, _, cell in doubtful) else "."
