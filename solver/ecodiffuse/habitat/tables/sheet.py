"""A table as columns of cells, each of which knows its file and row."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, zip_longest
from typing import NamedTuple, NoReturn

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.links import column_name
from ecodiffuse.habitat.tables.cells import MISSING, decimal_marks, keyword, number
from ecodiffuse.habitat.tables.dialect import (
    Dialect,
    HeaderTest,
    filled_width,
    lines_of,
    plain_columns,
    sniff_dialect,
    split,
)

PLAIN_NAMES = ("id", "x", "y")
"""Formulas know these columns by these names, whatever the case and the unit of their headings."""
_THOUSANDS = re.compile(r"^[-+]?[1-9]\d{0,2}[.,]\d{3}(?!\d)", re.MULTILINE)


class TableText(NamedTuple):
    """The text of a table, with its separator if that is known. `path` names it in messages."""

    path: str
    text: str
    separator: str | None = None


@dataclass(frozen=True)
class Sheet:
    """A table of text cells that were read from the file `path`."""

    path: str
    separator: str
    header: Sequence[str] | None
    rows: Sequence[int]
    """The line of the file on which each row begins."""
    columns: Sequence[Sequence[str]]
    headed: bool = True
    """False where the header is assumed, not read."""

    @classmethod
    def parse(cls, table: TableText, is_header: HeaderTest) -> "Sheet":
        path, text, separator = table
        with concerning(path):
            lines = lines_of(text)
            dialect = sniff_dialect(lines, is_header, separator)
            header = dialect.header[1] if dialect.header else None
            rows: Sequence[int]
            if columns := plain_columns(lines, dialect):
                rows = range(dialect.start + 1, dialect.start + 1 + len(columns[0]))
            else:
                header, rows, columns = _row_by_row(lines, dialect, header)
        width = filled_width(header) if header else max(k for k, cells in enumerate(columns, 1) if any(cells))
        columns += [[""] * len(rows)] * (width - len(columns))
        return cls(path, dialect.separator, header and header[:width], rows, columns[:width])

    def subset(self, kept: Mask) -> "Sheet":
        if not kept.any():
            self.refuse("no row is complete. Fill in the table.")
        columns = [list(compress(cells, kept)) for cells in self.columns]
        return replace(self, rows=list(compress(self.rows, kept)), columns=columns)

    def where(self, *rows: int) -> str:
        """The file and the lines of these rows, for a message."""
        return f"{self.path}, row{'s' * (len(rows) > 1)} {' and '.join(str(self.rows[row]) for row in rows)}"

    def refuse(self, cause: str, *rows: int) -> NoReturn:
        raise InputError(f"{self.where(*rows) if rows else self.path}: {cause}")

    def find(self, *names: str) -> int | None:
        """The column under the first of these headings that the table has, in any letter case."""
        for name in names:
            found = self._headed(name)
            if len(found) > 1:
                self.refuse(
                    f"columns {found[0] + 1} and {found[1] + 1} are both headed '{name}'. Rename one."
                )
            if found:
                return found[0]
        return None

    def _headed(self, name: str) -> list[int]:
        """The columns with exactly this heading, or else those with it in another case or with a unit."""
        headings = list(enumerate(self.header or ()))
        exact = [k for k, heading in headings if heading == name]
        return exact or [k for k, heading in headings if keyword(heading) == name]

    @cached_property
    def names(self) -> Sequence[str]:
        """The name by which formulas know each column. It is empty for a column without a heading."""
        known = {found[0]: name for name in PLAIN_NAMES if len(found := self._headed(name)) == 1}
        return [known.get(k) or column_name(heading) for k, heading in enumerate(self.header or ())]

    def named(self, name: str) -> int:
        """The column that has this one of the `names`."""
        first, *others = (k for k, other in enumerate(self.names) if other == name)
        if others:
            self.refuse(f"columns {first + 1} and {others[0] + 1} are both named '{name}'. Rename one.")
        return first

    def numbers(self, column: int) -> Floats:
        """NaN where a cell is not a finite number."""
        cells = self.columns[column]
        if not MISSING.isdisjoint(cells):
            cells = ["nan" if cell in MISSING else cell for cell in cells]
        joined = "\n".join(cells)
        values = None
        # Convert the whole column at once, unless Python could misread a cell such as 1_2 or 1.234.
        if "_" not in joined and (self.separator == "," or not _THOUSANDS.search(joined)):
            with suppress(ValueError):
                plain = cells if self.separator == "," else joined.replace(",", ".").split("\n")
                values = np.array(plain, dtype=float).reshape(len(cells))
        if values is None:
            values = self._localised_numbers(cells)
        return np.where(np.isfinite(values), values, np.nan)

    def gaps(self, column: int, what: str | None = None) -> Mask:
        """The rows that have no value in a column of numbers. Any other text is refused."""
        empty, cells = np.isnan(self.numbers(column)), self.columns[column]
        for row in np.flatnonzero(empty).tolist():
            if cells[row] not in MISSING:
                what = what or (self.header or ())[column]
                self.refuse(f"{what} '{cells[row][:60]}' is not a finite number. Correct it.", row)
        return empty

    def required_numbers(self, column: int, what: str, least: float = -np.inf) -> Floats:
        """The numbers in a column, all of which must be finite and at least `least`."""
        values = self.numbers(column)
        for row in np.flatnonzero(~(values >= least))[:1]:
            cell = self.columns[column][row]
            fault = "is not a finite number" if np.isnan(values[row]) else "is negative"
            self.refuse(
                f"{what} '{cell[:60]}' {fault}. Correct it." if cell else f"{what} is empty. Fill it in.", row
            )
        return values

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that some cell of the table can only be read with."""
        return set().union(*(decimal_marks(set(cells)) for cells in self.columns))

    def _localised_numbers(self, cells: Sequence[str]) -> Floats:
        """Read numbers that may have decimal commas or thousands separators, one cell at a time."""
        values: dict[str, float | None] = {}
        proved, doubtful = set(), []
        for cell in dict.fromkeys(cells):
            point = number(cell, ".")
            comma = number(cell, ",") if "," in cell or "." in cell else point
            values[cell] = comma if point is None else point
            if (point is None) != (comma is None):
                proved.add("," if point is None else ".")
            elif point != comma:
                doubtful.append(cell)
        for cell in doubtful:
            # For 1.234 or 1,234, the decimal mark is that of the column, else of the whole table, and else
            # the one that usually goes with the separator.
            usual = "," if self.separator == ";" else "."
            marks = proved or ({"."} if self.separator == "," and "." in cell else self._decimal_marks)
            marks = marks or {usual} & set(cell)
            if len(marks) != 1:
                decimal, whole = cell.replace(",", "."), cell.replace(",", "").replace(".", "")
                self.refuse(
                    f"'{cell}' may be a decimal or a number of thousands, and the table does not show which. "
                    f"Write {decimal}0 or {whole}.",
                    cells.index(cell),
                )
            values[cell] = number(cell, *marks)
        return np.array([values[cell] for cell in cells], dtype=float)


def _row_by_row(
    lines: Sequence[str], dialect: Dialect, header: list[str] | None
) -> tuple[list[str] | None, list[int], list[list[str]]]:
    """The header, the line of each row, and the columns, of a table that may be irregular."""
    numbers, rows = [], []
    for line, cells in split(lines, dialect.separator, dialect.start):
        numbers.append(line)
        rows.append(tuple(cells))  # tuples of text cost the garbage collector nothing
    if any("#" in line for line in lines):
        numbers, rows = _without_comments(lines, numbers, rows)
    if not rows:
        raise InputError("the table has no rows of data.")
    # R's write.table quotes its header, and gives the row names no heading.
    quoted = dialect.separator != "," and lines[dialect.start - 1].startswith('"')
    if header and quoted and all(len(row) == len(header) + 1 for row in rows):
        header = ["", *header]
    _check_widths(numbers, rows, header, dialect.separator)
    return header, numbers, [list(map(str.strip, column)) for column in zip_longest(*rows, fillvalue="")]


def _without_comments(
    lines: Sequence[str], numbers: list[int], rows: list[tuple[str, ...]]
) -> tuple[list[int], list[tuple[str, ...]]]:
    """Drop the rows that begin with a # and no space, if they cannot be data."""
    marked = [lines[line - 1].lstrip().startswith("#") for line in numbers]
    kept = [k for k in range(len(rows)) if not marked[k]]
    if not kept:  # the ids are #1, #2, ...
        return numbers, rows
    for line, row, mark in zip(numbers, rows, marked, strict=True):
        if mark and filled_width(row) == filled_width(rows[kept[0]]) > 1:
            raise InputError(
                f"row {line} begins with '{row[0][:60]}', which may be a comment or an id. "
                "Put a space after the #, or put the id in quotes."
            )
    return [numbers[k] for k in kept], [rows[k] for k in kept]


def _check_widths(
    numbers: list[int], rows: list[tuple[str, ...]], header: list[str] | None, separator: str
) -> None:
    width = len(header or rows[0])
    if set(map(len, rows)) == {width}:
        return
    for line, row in zip(numbers, rows, strict=True):
        too_long = header and len(row) > width and filled_width(row) > filled_width(header)
        if too_long or (separator == " " and len(row) != width):
            remedy = {
                ",": "Use decimal points, and put quotes around a cell that holds a comma.",
                " ": "Put quotes around a cell that holds a space, and write NA in an empty one.",
            }.get(separator, "Give every column a heading.")
            model = "the header" if header else f"row {numbers[0]}"
            raise InputError(f"row {line} has {filled_width(row)} cells, but {model} has {width}. {remedy}")
