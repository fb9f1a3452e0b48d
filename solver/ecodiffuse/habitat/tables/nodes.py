"""The node table: one row for each patch."""

import re
from dataclasses import replace

import numpy as np

from ecodiffuse.errors import suggest
from ecodiffuse.habitat.links import column_name, unlinked
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.cells import is_missing, is_number, keyword, patch_id
from ecodiffuse.habitat.tables.positions import LATITUDE, LONGITUDE
from ecodiffuse.habitat.tables.sheet import PLAIN_NAMES, Sheet, TableText

_ID_HEADING = re.compile(r"(patch|site|node)([ ._-]?id)?")
_MOST_ROWS_ABOVE = 20
"""A header that has neither id nor x and y is sought among this many rows."""
_TOTALS = {"total", "totals", "grand total", "sum"}
_TOTAL_TOLERANCE = 1e-3
"""A spreadsheet may have saved a total with fewer digits than it was computed with."""


def is_node_header(words: set[str], id_heading: str | None) -> bool:
    """Whether a row with these keywords has any heading that is usual in a node table."""
    in_degrees = not (words.isdisjoint(LONGITUDE) or words.isdisjoint(LATITUDE))
    named = id_heading is not None and keyword(str(id_heading)) in words
    return _is_plain_header(words) or in_degrees or named or any(map(_ID_HEADING.fullmatch, words))


def _is_plain_header(words: set[str]) -> bool:
    return "id" in words or {"x", "y"} <= words


def node_sheet(table: TableText, id_heading: str | None) -> Sheet:
    sheet = Sheet.parse(table, _is_plain_header)
    if sheet.header is None:
        headings = _likely_header(sheet, id_heading)
        sheet = Sheet.parse(table, lambda words: words >= headings)
    header = list(sheet.header or ())
    # Row names of R or pandas. Mere row numbers may not be the numbers that links use.
    names = sheet.columns[0]
    if sheet.find("id") is None and not header[0] and all(names) and not all(map(is_number, names)):
        return replace(sheet, header=["id", *header[1:]])
    return sheet


def _likely_header(sheet: Sheet, id_heading: str | None) -> set[str]:
    """The keywords of the first row, unless a fuller row of headings shows that to be a title.

    A word such as `site` is not enough, because titles and data can have it too.
    """
    tops = zip(*(cells[:_MOST_ROWS_ABOVE] for cells in sheet.columns), strict=True)
    first, *others = ([keyword(cell) for cell in row if cell] for row in tops)
    fits = not any(map(is_number, first)) or is_node_header(set(first), id_heading)
    candidates = [first] * fits + [
        row
        for row in others
        if not any(map(is_number, row))
        and (is_node_header(set(row), id_heading) or (not fits and len(row) > len(first)))
    ]
    if not candidates:
        sheet.refuse(
            "this row should name the columns, but it holds numbers. Add a header such as id,x,y,K.", 0
        )
    fullest = max(candidates, key=len)
    return set(fullest)


def id_column(sheet: Sheet, heading: str | None, *, gaps_allowed: bool) -> int | None:
    """The column with this heading, or else `id`, or else the first like `Patch` with distinct values."""
    header = list(sheet.header or ())
    if heading is not None:
        names = [column_name(name).casefold() for name in header]
        if heading in header:
            return header.index(heading)
        if names.count(wanted := column_name(str(heading)).casefold()) == 1:
            return names.index(wanted)
        sheet.refuse(
            f"id names the column '{heading}', which it does not have. "
            + suggest(str(heading), filter(None, header))
        )
    if (found := sheet.find("id")) is not None:
        return found
    for position, cells in enumerate(sheet.columns):
        if _ID_HEADING.fullmatch(keyword(header[position])):
            ids = [patch_id(cell) for cell in cells if not (gaps_allowed and is_missing(cell))]
            if ids and all(ids) and len(set(ids)) == len(ids):
                return position
    return None


def read_patches(sheet: Sheet, id_position: int | None) -> Network:
    """The patches with their columns, and as yet no links."""
    for name in PLAIN_NAMES:
        sheet.find(name)  # refuses two columns that could both be this one
    positions = {name: sheet.named(name) for name in sheet.names if name}
    columns = {name: sheet.numbers(position) for name, position in positions.items()}
    labels = {name: sheet.columns[position] for name, position in positions.items()}
    ids = [str(k + 1) for k in range(len(sheet.rows))] if id_position is None else _ids(sheet, id_position)

    last_is_sum = (
        np.isclose(np.nansum(values[:-1]), values[-1], rtol=_TOTAL_TOLERANCE, atol=0)
        for values in columns.values()
    )
    if ids[-1].casefold().rstrip(":") in _TOTALS and any(last_is_sum):
        sheet.refuse("this is a row of totals, not a patch. Delete it.", len(ids) - 1)
    return replace(unlinked(ids), columns=columns, labels=labels, origin=sheet.where)


def _ids(sheet: Sheet, column: int) -> list[str]:
    typed = sheet.columns[column]
    if not all(typed):
        sheet.refuse("the id is empty. Name the patch, or set drop_incomplete = true.", typed.index(""))
    ids = list(typed if "".join(typed).isalnum() else map(patch_id, typed))
    if len(set(ids)) < len(ids):
        seen: dict[str, int] = {}
        for row, name in enumerate(ids):
            if seen.setdefault(name, row) != row:
                sheet.refuse(f"the id '{name}' is repeated. Give each patch its own.", seen[name], row)
    return ids
