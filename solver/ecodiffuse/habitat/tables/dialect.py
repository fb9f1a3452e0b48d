"""Find the table in a text: its separator, its header, and its rows among titles and comments."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, repeat
from typing import NamedTuple

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.tables.cells import is_number, keyword

# On a tie the earlier wins: commas and spaces also occur inside cells.
SEPARATORS = "\t;,| "
SAMPLE_ROWS = 200
"""The dialect is judged from this many rows, which is enough to get past any titles."""

_INVISIBLE = re.compile("[\0\u200b\u200e\u200f\u2060\ufeff]")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_HINT = re.compile(r'"?sep=(.)"?[\s,;]*', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(?:[#%]+(?: |$)|##|%%|```)")
_SPACED_LINK = re.compile(r"\s*[^\s,]+\s+[^\s,]+\s+\d+(?:,\d+)?\s*")

type Row = tuple[int, list[str]]
"""A line number and the cells."""
type HeaderTest = Callable[[set[str]], bool]
"""Whether a row with these keywords is the header."""


class Plausibility(NamedTuple):
    """How well a separator fits the text. Dialects are ranked by these fields, in this order."""

    has_header: bool
    regular_share: float
    """The share of rows that have the usual number of cells."""
    tie_break: bool
    """Whether there are several columns and, if there is no header, all cells are numbers."""


@dataclass(frozen=True)
class Dialect:
    """How a table is written in its file."""

    separator: str
    header: Row | None
    start: int
    """The last line above the data."""
    plausibility: Plausibility


def lines_of(text: str) -> list[str]:
    if not text.isascii() or "\0" in text:
        text = unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text)))
    return text.split("\n")


def filled_width(cells: Sequence[str]) -> int:
    """The width of a row without the empty cells at its end."""
    return next((width for width in range(len(cells), 0, -1) if cells[width - 1].strip()), 0)


def split(lines: Sequence[str], separator: str, start: int = 0) -> Iterator[Row]:
    """The rows below line `start` that are neither blank nor comments."""

    def prepared() -> Iterator[str]:
        for line in islice(lines, start, None):
            if ("#" in line or "%" in line or "`" in line) and _COMMENT.match(line):
                line = ""
            yield (" ".join(line.split()) if separator == " " else line) + "\n"
        yield "\n"  # so that a quote left open on the last line runs over, like any other

    reader = csv.reader(prepared(), delimiter=separator, skipinitialspace=True)
    first = start + 1
    try:
        for cells in reader:
            last = start + reader.line_num
            if last > first:  # quoted line breaks, unless a stray quote has swallowed rows
                record = [line + "\n" for line in lines[first - 1 : last]]
                list(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
            if "".join(cells).strip():
                yield first, cells
            first = last + 1
    except csv.Error:
        raise InputError(
            f"row {first}: a quote is never closed, or a cell is far too long. Mend the row."
        ) from None


def plain_columns(lines: Sequence[str], dialect: Dialect) -> list[list[str]] | None:
    """The columns all at once, if each line below the header is one full row with no quote or comment."""
    body, separator = lines[dialect.start :], dialect.separator
    if separator == " ":
        body = [" ".join(line.split()) for line in body]
    body = body[: filled_width(body)]
    text = separator.join(body)
    if not body or any(mark in text for mark in '"#%`') or max(map(len, body)) > csv.field_size_limit():
        return None
    width = len(dialect.header[1]) if dialect.header else body[0].count(separator) + 1
    if set(map(str.count, body, repeat(separator))) != {width - 1}:
        return None
    cells = list(map(str.strip, text.split(separator)))
    columns = [cells[k::width] for k in range(width)]
    return columns if all(columns[0]) or all(map(any, zip(*columns, strict=True))) else None


def sniff_dialect(lines: Sequence[str], is_header: HeaderTest, known: str | None = None) -> Dialect:
    """The dialect of a `known` separator, or that Excel's `sep=` line states, or else the most plausible."""
    if known:
        return _dialect_with(lines, known, is_header)
    if hint := _HINT.fullmatch(lines[0]):
        return _dialect_with(["", *lines[1:]], hint[1] if hint[1] in SEPARATORS + ":" else ",", is_header)
    dialects, faults = [], []
    for separator in SEPARATORS:
        try:
            dialects.append(_dialect_with(lines, separator, is_header))
        except InputError as fault:
            faults.append(fault)
    best = max(dialects, key=lambda dialect: dialect.plausibility, default=None)
    if best is None or (faults and not best.header and best.plausibility.regular_share < 1):
        raise faults[0]
    return best


def _dialect_with(lines: Sequence[str], separator: str, is_header: HeaderTest) -> Dialect:
    """The header and the start of the data, supposing that this is the separator."""
    sample = islice(split(lines, separator), SAMPLE_ROWS)
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in sample]
    if not rows:
        return Dialect(separator, None, 0, Plausibility(False, 0, False))
    widths = Counter(len(cells) for _, cells in rows)

    # NumPy writes the header as a comment, just above the data.
    above = lines[: rows[0][0] - 1]
    commented = [(line, text.lstrip("#% \t")) for line, text in enumerate(above, 1) if text.strip()][-1:]
    candidates = rows + [
        (line, [cell.strip() for cell in cells])
        for line, text in commented
        for _, cells in split([text.replace('"', "")], separator)
        if len(cells) == len(rows[0][1])
    ]
    headers = [row for row in candidates if is_header({keyword(cell) for cell in row[1]})]
    if separator == " " and len(rows) > 1:  # "Links from north to south" is a title
        headers = [row for row in headers if widths[len(row[1])] + widths[len(row[1]) + 1] > (row in rows)]
    if headers:
        line, header = max(headers, key=lambda row: widths[len(row[1])])
        below = [cells for number, cells in rows if number > line] or [header]
        share = sum(len(cells) == len(header) for cells in below) / len(below)
        _refuse_data_above([row for row in rows if row[0] < line], below[0], line)
        # One column fits any separator, so it is the last resort.
        return Dialect(separator, (line, header), line, Plausibility(True, share, len(header) > 1))

    width, count = max(widths.items(), key=lambda item: item[::-1])
    titles = 0
    while width > 1 and titles < len(rows) - 1 and _is_title(rows[titles][1], width):
        titles += 1
    decimal_commas = separator == "," and all(_SPACED_LINK.fullmatch(lines[line - 1]) for line, _ in rows)
    share = 0 if width == 1 or decimal_commas else min(1, count / (len(rows) - titles))
    numeric = all(is_number(cell) for _, cells in rows[titles:] for cell in cells if cell)
    return Dialect(separator, None, rows[titles][0] - 1, Plausibility(False, share, numeric and width > 1))


def _is_title(cells: list[str], width: int) -> bool:
    return sum(map(bool, cells)) < 2 and filled_width(cells) < width


def _refuse_data_above(rows: list[Row], sample: list[str], header: int) -> None:
    """Refuse rows above the header that look like `sample`. Sorting a sheet can move its header down."""
    kinds = [(bool(cell), is_number(cell)) for cell in sample]
    for line, cells in rows:
        if any(map(is_number, cells)) and [(bool(cell), is_number(cell)) for cell in cells] == kinds:
            raise InputError(
                f"row {line} looks like data, but the header is below it, in row {header}. "
                "Move the header to the top, or begin the row with '# '."
            )
