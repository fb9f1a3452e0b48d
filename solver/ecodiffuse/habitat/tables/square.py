"""Find a square table of distances in a text, with whatever labels its rows and columns have."""

from contextlib import suppress
from itertools import dropwhile, islice, zip_longest
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.tables.cells import is_missing, is_number
from ecodiffuse.habitat.tables.dialect import SEPARATORS, Row, filled_width, lines_of, split
from ecodiffuse.habitat.tables.sheet import Sheet, TableText

_INFINITE = {"inf", "+inf", "infinity", "∞"}
_SAMPLE_ROWS = 20
"""The separator is judged from this many rows. They can be thousands of cells long."""


class SquareTable(NamedTuple):
    sheet: Sheet
    """The entries, without their labels."""
    values: Floats
    """NaN where an entry is missing."""
    row_labels: list[str] | None
    column_labels: list[str] | None


def read_square(table: TableText, patches: int | None) -> SquareTable:
    """`patches` is their number if it is known, which can tell labels from distances."""
    with concerning(table.path):
        lines = lines_of(table.text)
        separator = table.separator or max(SEPARATORS, key=lambda mark: _numbers_found(lines, mark))
        numbers, rows = zip(*_table_rows(lines, separator), strict=True)
        header = list(rows[0])
        headed, labelled = _layout(rows, patches)
    columns = list(zip_longest(*rows[headed:], fillvalue=""))
    columns += [("",) * len(columns[0])] * (len(header) - len(columns))
    sheet = Sheet(table.path, separator, None, numbers[headed:], columns[labelled:])
    values = np.column_stack([_distances(sheet, column) for column in range(len(sheet.columns))])
    header += [""] * (len(columns) - len(header))
    return SquareTable(
        sheet, values, list(columns[0]) if labelled else None, header[labelled:] if headed else None
    )


def _is_entry(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or cell.casefold() in _INFINITE


def _numbers_found(lines: list[str], separator: str) -> int:
    with suppress(InputError):
        rows = islice(split(lines, separator), _SAMPLE_ROWS)
        return sum(is_number(cell.strip()) for _, cells in rows for cell in cells)
    return -1


def _table_rows(lines: list[str], separator: str) -> list[Row]:
    """The rows below any titles, without the empty columns on either side."""
    rows = [
        (line, list(map(str.strip, cells[: filled_width(cells)]))) for line, cells in split(lines, separator)
    ]
    most = max((len(cells) - cells.count("") for _, cells in rows), default=0)

    def is_title(row: Row) -> bool:
        filled = [cell for cell in row[1] if cell]
        return not _is_entry(filled[0]) and (len(filled) == 1 or len(filled) == 2 < most - 1)

    rows = list(dropwhile(is_title, rows))
    if not rows:
        raise InputError("there is no table of distances here. Give a row and a column for each patch.")
    margin = min(next(k for k, cell in enumerate(cells) if cell) for _, cells in rows)
    rows = [(line, cells[margin:]) for line, cells in rows] if margin else rows
    # R's write.table has no cell above the row names.
    header, width = rows[0][1], max(len(cells) for _, cells in rows)
    if len(header) + 1 == width == len(rows) > 2 and not is_missing(header[0]) and len(rows[1][1]) == width:
        rows[0] = rows[0][0], ["", *header]
    return rows


def _layout(rows: tuple[list[str], ...], patches: int | None) -> tuple[bool, bool]:
    """Whether the first row, and whether the first column, holds labels."""
    height, width = len(rows), max(map(len, rows))
    corner, top, side = rows[0][0], rows[0][1:], [cells[0] for cells in rows[1:]]
    if abs(height - width) > 1:
        raise InputError(
            f"the table has {height} rows and {width} columns, but it must be square. "
            "For a list of links with the columns from, to and distance, use edges."
        )
    if height != width:
        return height > width, width > height
    if not top:  # the tip of a lower triangle
        return False, False
    if not _is_entry(corner) or not any(map(_is_entry, top)) or not any(map(_is_entry, side)):
        return True, True
    next_on_diagonal = rows[1][1] if len(rows[1]) > 1 else ""
    if is_missing(corner) and not is_missing(next_on_diagonal):
        return True, True
    alike = len(set(top)) == len(top) and set(top) == set(side) and not any(map(is_missing, top))
    if patches is None and is_missing(corner) and alike:
        raise InputError(
            "the first row may be labels or distances. In its first cell, write id for labels, or else 0."
        )
    labelled = height - 1 == patches and (alike or is_missing(corner))
    return labelled, labelled


def _distances(sheet: Sheet, column: int) -> Floats:
    values, cells = sheet.numbers(column), sheet.columns[column]
    for row in np.flatnonzero(~(values >= 0)).tolist():
        if cells[row].casefold() in _INFINITE:
            values[row] = np.inf
        elif not is_missing(cells[row]):
            fault = "is negative" if values[row] < 0 else "is not a number"
            sheet.refuse(
                f"the distance '{cells[row][:60]}' {fault}. Correct it, or write Inf for no link.", row
            )
    return values
