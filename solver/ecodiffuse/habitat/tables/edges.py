"""The edge table: one row for each link."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import dropwhile, repeat

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import suggest
from ecodiffuse.habitat.labels import find
from ecodiffuse.habitat.links import RATE_TOLERANCE, unlinked
from ecodiffuse.habitat.network import Edges, LazyColumns, Network
from ecodiffuse.habitat.tables.cells import fuzzy_key, integer_ids, is_number, patch_id
from ecodiffuse.habitat.tables.sheet import Sheet, TableText

_ENDS = (("from", "source"), ("to", "target"))
_ADD_HEADER = "Head the columns from,to,rate."
_MAX_ID_DIGITS = 100
"""A longer run of digits is treated as a name, since it may be too long to convert to a number."""
_MAX_IDS_TO_SUGGEST = 10_000
"""Searching more ids than this for a near spelling would delay the message."""


def is_edge_header(words: set[str]) -> bool:
    return all(words.intersection(names) for names in _ENDS)


def edge_sheet(table: TableText) -> Sheet:
    sheet = Sheet.parse(table, is_edge_header)
    if sheet.header is not None:
        return sheet
    sheet = replace(sheet, columns=list(dropwhile(lambda cells: not any(cells), sheet.columns)))
    first = [cells[0] for cells in sheet.columns]
    if len(first) not in (2, 3):
        sheet.refuse(
            f"there are {len(first)} column(s), and none is headed 'from' and 'to'. {_ADD_HEADER}", 0
        )
    # A first row without numbers is in doubt if it has text for a rate, or names that no other row uses.
    recurring = (name in cells[1:] for name in first[:2] for cells in sheet.columns[:2])
    doubtful = bool(first[2]) if len(first) == 3 else len(sheet.rows) > 1 and not any(recurring)
    if doubtful and not any(map(is_number, first)):
        sheet.refuse(f"'{', '.join(first)}' may be a header, a title or a link. {_ADD_HEADER}", 0)
    return replace(sheet, header=["from", "to", "rate"][: len(first)], headed=False)


def end_columns(sheet: Sheet) -> list[Sequence[str]]:
    """The cells of the `from` column and of the `to` column."""
    columns = [sheet.columns[sheet.find(*names) or 0] for names in _ENDS]
    for cells, names in zip(columns, _ENDS, strict=True):
        if not all(cells):
            sheet.refuse(f"the '{names[0]}' cell is empty. Name a patch, or delete the row.", cells.index(""))
    return columns


def named_patches(sheet: Sheet) -> Network:
    """The patches that the links name: in rising order if all are integers, else as they first appear."""
    rows: dict[str, int] = {}
    for row, pair in enumerate(zip(*end_columns(sheet), strict=True)):
        for cell in pair:
            rows.setdefault(cell, row)
    first: dict[str, int] = {}
    alike: dict[str, str] = {}
    for cell, row in rows.items():
        name = patch_id(cell)
        first.setdefault(name, row)
        if (other := alike.setdefault(fuzzy_key(name), name)) != name:
            remedy = "Spell them alike, or list both in a node table."
            sheet.refuse(
                f"'{other}' and '{name}' may be one patch or two. {remedy}", *sorted({first[other], row})
            )
        if not sheet.headed and not name.lstrip("-").isalnum() and is_number(name):
            sheet.refuse(
                f"'{name}' does not look like a patch. List one link a row, not a matrix. {_ADD_HEADER}", row
            )
    ids = sorted(first, key=int) if _are_integers(first) else list(first)
    return replace(bare_patches(ids), origin=lambda patch: sheet.where(first[ids[patch]]))


def bare_patches(ids: Sequence[str]) -> Network:
    """Patches whose only column is their id."""
    columns = {"id": np.array(ids, dtype=float)} if _are_integers(ids) else {}
    return replace(unlinked(ids), columns=columns, labels={"id": ids})


def _are_integers(ids: Iterable[str]) -> bool:
    return all(name.removeprefix("-").isdecimal() and len(name) < _MAX_ID_DIGITS for name in ids)


def link_ends(sheet: Sheet, ids: Sequence[str], listed_in: str) -> tuple[Ints, Ints]:
    """The patch at each end of each row. An exact id wins; another spelling must fit one patch only."""
    columns = end_columns(sheet)
    sources, targets = patches_named([*columns[0], *columns[1]], ids).reshape(2, -1)
    for row in np.flatnonzero((sources < 0) | (targets < 0))[:1]:
        cell = columns[0 if sources[row] < 0 else 1][row]
        hint = (
            "Add it there, or correct the link."
            if is_number(cell) or len(ids) > _MAX_IDS_TO_SUGGEST
            else suggest(cell, ids)
        )
        sheet.refuse(f"there is no patch '{cell}' in {listed_in}. {hint}", row)
    return sources, targets


def listed_edges(sheet: Sheet, ends: tuple[Ints, Ints], parsed: Mapping[int, Floats]) -> Edges:
    """An edge for each row that joins two patches. `parsed` has the columns that are already numbers.

    Unless there are other columns, the edges do not keep the text of the table in memory.
    """
    readers: dict[str, Callable[[], Floats]] = {}
    skipped = {sheet.find(*names) for names in _ENDS}
    for position, name in enumerate(sheet.names):
        if position in parsed and name not in readers:
            readers[name] = parsed[position].copy
        elif name and position not in skipped:
            readers[name] = partial(_named_numbers, sheet, name)
    origins, targets = ends
    joining = origins != targets
    return Edges(origins[joining], targets[joining], LazyColumns.of_rows(LazyColumns(readers), joining))


def _named_numbers(sheet: Sheet, name: str) -> Floats:
    return sheet.numbers(sheet.named(name))


def patches_named(cells: Sequence[str], ids: Sequence[str]) -> Ints:
    """The patch that each cell names, or -1."""
    if (known := integer_ids(ids)) is not None and (wanted := integer_ids(cells)) is not None:
        return find(known, wanted, "patch")  # several times quicker than looking up text
    index = dict(zip(ids, range(len(ids)), strict=True))
    patches = np.fromiter(map(index.get, cells, repeat(-1)), np.intp, len(cells))
    if respelled := [cells[k] for k in np.flatnonzero(patches < 0).tolist()]:
        alike: dict[str, int] = {}
        for patch, name in enumerate(map(fuzzy_key, ids)):
            alike[name] = -1 if name in alike else patch
        for cell in set(respelled):
            name = patch_id(cell)
            index[cell] = index[name] if name in index else alike.get(fuzzy_key(name), -1)
        patches[patches < 0] = [index[cell] for cell in respelled]
    return patches


def distinct_rows(
    sheet: Sheet, ends: tuple[Ints, Ints], rates: Floats, *, directed: bool, stated: bool
) -> Ints:
    """One row for each link, without the rows that repeat it.

    If the rates are `stated` in the table, a repeat is refused, since it may be a copy or a second route.
    """
    sources, targets = ends
    low, high = ends if directed else (np.minimum(*ends), np.maximum(*ends))
    count = high.max() + 1
    # Half the key identifies the pair of patches, and its last bit the direction.
    key = 2 * (low * count + high) + (sources != low)
    rows = np.flatnonzero(sources != targets)
    rows = rows[np.argsort(key[rows], kind="stable")]
    earlier, later = rows[:-1], rows[1:]
    same_pair = key[earlier] // 2 == key[later] // 2
    repeated = key[earlier] == key[later]
    unequal = same_pair & ~np.isclose(rates[earlier], rates[later], rtol=RATE_TOLERANCE, atol=0)
    faults = np.flatnonzero(unequal | (repeated & stated))
    if faults.size:
        fault = faults[np.maximum(earlier, later)[faults].argmin()]
        pair = sorted((earlier[fault], later[fault]))
        source, target = (cells[pair[0]] for cells in end_columns(sheet))
        if repeated[fault]:
            cause = "is listed twice. Keep one row, with the sum of the rates if they are two routes."
        else:
            cause = "differs from the link back. Set directed = true, or keep one row."
        sheet.refuse(f"the link from '{source}' to '{target}' {cause}", *pair)
    return np.sort(np.delete(rows, np.flatnonzero(same_pair) + 1))
