"""The node table: one row for each patch."""

from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.links import column_name, unlinked
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.cells import is_number, keyword, patch_id
from ecodiffuse.habitat.tables.sheet import Sheet

_TOTALS = {"total", "totals", "grand total", "sum"}
_TOTAL_TOLERANCE = 1e-3
"""A spreadsheet may have saved a total with fewer digits than it was computed with."""


def node_sheet(path: str, text: str) -> Sheet:
    sheet = Sheet.parse(path, text, lambda words: "id" in words or {"x", "y"} <= words)
    if sheet.header is None:
        first = [cells[0] for cells in sheet.columns]
        if any(map(is_number, first)):
            sheet.refuse(
                "this row should name the columns, but it holds numbers. Add a header such as id,x,y,K.", 0
            )
        sheet = Sheet.parse(path, text, lambda words: words >= {keyword(cell) for cell in first if cell})
    header = list(sheet.header or ())
    # Row names of R or pandas. Mere row numbers may not be the numbers that links use.
    names = sheet.columns[0]
    if sheet.find("id") is None and not header[0] and all(names) and not all(map(is_number, names)):
        return replace(sheet, header=["id", *header[1:]])
    return sheet


def read_patches(sheet: Sheet) -> Network:
    """The patches with their columns, and as yet no links."""
    known = {sheet.find(name): name for name in ("id", "x", "y")}
    positions: dict[str, int] = {}
    for position, heading in enumerate(sheet.header or ()):
        if name := known.get(position) or column_name(heading):
            if name in positions:
                sheet.refuse(
                    f"columns {positions[name] + 1} and {position + 1} are both named '{name}'. Rename one."
                )
            positions[name] = position
    columns = {name: sheet.numbers(position) for name, position in positions.items()}
    labels = {name: sheet.columns[position] for name, position in positions.items()}
    ids = _ids(sheet, positions["id"]) if "id" in positions else [str(k + 1) for k in range(len(sheet.rows))]

    last_is_sum = (
        np.isclose(np.nansum(values[:-1]), values[-1], rtol=_TOTAL_TOLERANCE, atol=0)
        for values in columns.values()
    )
    if ids[-1].casefold().rstrip(":") in _TOTALS and any(last_is_sum):
        sheet.refuse("this is a row of totals, not a patch. Delete it.", len(ids) - 1)
    return replace(unlinked(ids), columns=columns, labels=labels, origin=sheet.where)


def coordinates(nodes: Sheet | None) -> Floats:
    if nodes is None:
        raise InputError("kernel: distances need a node table with x and y, or an edge column 'distance'.")
    x, y = nodes.find("x"), nodes.find("y")
    if x is None or y is None:
        found = ", ".join(nodes.header or ())
        nodes.refuse(f"a kernel needs the columns x and y, and the table has {found}. Rename or add them.")
    return np.column_stack([nodes.required_numbers(x, "x"), nodes.required_numbers(y, "y")])


def _ids(sheet: Sheet, column: int) -> list[str]:
    typed = sheet.columns[column]
    if not all(typed):
        sheet.refuse("the id is empty. Name the patch, or delete the row.", typed.index(""))
    ids = list(typed if "".join(typed).isalnum() else map(patch_id, typed))
    if len(set(ids)) < len(ids):
        seen: dict[str, int] = {}
        for row, name in enumerate(ids):
            if seen.setdefault(name, row) != row:
                sheet.refuse(f"the id '{name}' is repeated. Give each patch its own.", seen[name], row)
    return ids
