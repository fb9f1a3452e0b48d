"""What a cell means: a number in any usual spelling, a patch's id, or a column's name."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from ecodiffuse.arrays import Ints

# With a decimal point. Thousands may be set apart by commas, spaces or apostrophes.
_NUMBER = re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:[, '’]\d{3})+|\d+|(?=\.\d))(?:\.\d*)?(?:[eE][-+]?\d+)?")
_PLAIN = str.maketrans({"−": "-", "–": "-", "－": "-", "．": "."})
_SWAPPED = str.maketrans(".,", ",.")
_UNGROUPED = str.maketrans("", "", ", '’")
# As NumPy, R and spreadsheets write whole numbers. A bare 1E2 is more likely the name of a plot.
_WHOLE = re.compile(r"-?\d{1,30}(?:[.,]0*|(?:[.,]\d{1,30})?[eE][-+]\d\d?)")
_INTEGER_LIST = re.compile(r"(?:[1-9][0-9]{0,14}+,|0,)*+")
MISSING = frozenset(
    spelling
    for word in (
        "",
        "NA",
        "N/A",
        "NaN",
        "#N/A",
        "#NA",
        "<NA>",
        "N.A.",
        "null",
        "None",
        "-",
        "–",
        "—",
        ".",
        "?",
    )
    for spelling in (word, word.lower(), word.upper())
)
"""The ways in which programs and people write that there is no value."""


def is_missing(cell: str) -> bool:
    return cell in MISSING


def number(cell: str, mark: str) -> float | None:
    """The value, if the cell is a number whose decimal mark is `mark`."""
    cell = cell if cell.isascii() else cell.translate(_PLAIN)
    cell = cell.translate(_SWAPPED) if mark == "," else cell
    return float(cell.translate(_UNGROUPED)) if _NUMBER.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves: 0,5 and 1.234,5 prove a comma, and 1,234 proves nothing."""
    proved = set()
    for cell in cells:
        if "," in cell or "." in cell:
            fitting = [mark for mark in ".," if number(cell, mark) is not None]
            if len(fitting) == 1:
                proved.add(fitting[0])
    return proved


def patch_id(cell: str) -> str:
    """One spelling for the forms that programs give to an id: 1, 1.0 and 1e+00."""
    if not cell.isalnum() and _WHOLE.fullmatch(cell):
        value = Decimal(cell.replace(",", "."))
        return str(int(value)) if value == int(value) else cell
    return cell


def integer_ids(cells: Sequence[str]) -> Ints | None:
    """The ids as numbers, if all are bare digits without leading zeros, so that equal means spelled alike."""
    text = ",".join(cells) + ","
    if not _INTEGER_LIST.fullmatch(text) or text.count(",") != len(cells):
        return None
    return np.fromstring(text[:-1], np.int64, sep=",")


def fuzzy_key(name: str) -> str:
    """A key that is equal for ids that differ only in case, spacing, leading zeros or punctuation style."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("’", "'").replace("–", "-")
    return plain.lstrip("0") if plain.isdecimal() else " ".join(plain.split())


def keyword(heading: str) -> str:
    """A heading without its case or its unit: `X (km)` is `x`."""
    return re.split(r"[(\[]", unicodedata.normalize("NFKC", heading))[0].strip("# ").casefold()
