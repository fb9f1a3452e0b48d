"""A sheet of a workbook, as text that is then read like any other table."""

import csv
import io
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from ecodiffuse.errors import InputError, suggest
from ecodiffuse.habitat.tables.cells import decimal_marks, keyword, number
from ecodiffuse.habitat.tables.dialect import SAMPLE_ROWS, HeaderTest

type Cells = Sequence[Sequence[object]]


def read_sheet(
    path: Path, wanted: str | int | None, is_header: HeaderTest, taken: Collection[str]
) -> tuple[list[str], str]:
    """The names of the sheets that could be meant, and the first of them as CSV with a line for each row.

    Unless one is `wanted`, these are the sheets that are not `taken`, and if possible have such a header.
    """
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        # Given a stream, calamine tells the format by the content and not by the file's name.
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:

            def cells(name: str) -> Cells:
                return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

            if wanted is None:
                shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
                names = [sheet.name for sheet in book.sheets_metadata if (sheet.typ, sheet.visible) == shown]
                names = _likely([name for name in names if name not in taken], cells, is_header)
            else:
                names = [_named(book.sheet_names, wanted)]
            return names, _as_csv(cells(names[0]))
    except (CalamineError, OSError) as error:
        raise InputError(
            f"the workbook cannot be read ({error}). Save it again, without any password, or as CSV."
        ) from None


def _named(names: list[str], wanted: str | int) -> str:
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return names[wanted - 1]
    for name in names:
        if name.strip().casefold() == str(wanted).strip().casefold():
            return name
    if isinstance(wanted, int):
        raise InputError(
            f"there is no sheet {wanted}. Sheets count from 1, and these are: {', '.join(names)}."
        )
    raise InputError(f"there is no sheet '{wanted}'. {suggest(str(wanted), names)}")


def _likely(names: list[str], cells: Callable[[str], Cells], is_header: HeaderTest) -> list[str]:
    tops = {name: rows for name in names if (rows := cells(name)[:SAMPLE_ROWS])}
    if not tops:
        raise InputError("the workbook has no sheet with this table. Add one, or name another file.")
    headed = [
        name for name, rows in tops.items() if any(is_header({keyword(str(c)) for c in row}) for row in rows)
    ]
    numeric = [
        name for name, rows in tops.items() if any(isinstance(c, int | float) for r in rows for c in r)
    ]
    return [name for name in headed if name in numeric] or headed or numeric or list(tops)


def _as_csv(rows: Cells) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n")  # so that no cell is a comment
    writer.writerows(map(_spelled, row) for row in rows)
    return text.getvalue()


def _spelled(cell: object) -> str:
    if isinstance(cell, int | float):
        return repr(float(cell)).removesuffix(".0")
    text = " ".join(str(cell).split())
    # A decimal comma that was typed as text must not make thousands of the true numbers beside it.
    return _spelled(number(text, ",")) if decimal_marks([text]) == {","} else text
