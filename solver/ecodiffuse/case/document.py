"""The text of a case file, as nested tables."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ecodiffuse.errors import InputError
from ecodiffuse.text import read_text

MOST_CHARACTERS = 50_000_000
_PATH = re.compile(r'\b((?:mesh|outline|raster|nodes|edges)\s*=\s*")([^"\n]*)"', re.IGNORECASE)
_TYPESET = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\u00a0": " ", "−": "-", "\u200b": ""}
)


def read_document(path: Path) -> dict[str, object]:
    text = read_text(path)
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{path}: it is too long for a case file. Put long lists in a table of nodes.")
    try:
        with suppress(tomllib.TOMLDecodeError):
            return _parse(text)
        return _parse(text.translate(_TYPESET))  # undo a word processor's quotes and minus signs
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:100] if number else ""
        hint = ""
        if path.suffix.lower() not in (".toml", ".txt", ""):
            hint = " A mesh or a table is named in a case file: `ecodiffuse examples` lists some."
        elif re.search(r"=\s*-?\d+,\d", line):
            hint = " Decimals take a point."
        elif re.search(r"=\s*-?(\.\d|\d+\.(?!\d))", line):
            hint = " A decimal point needs a digit on each side."
        elif re.search(r"=[^\"'\[{]*[A-Za-z*/]", line):
            hint = " Text and formulas go in quotes, and true and false in small letters."
        raise InputError(
            f"{path}: this is not valid TOML: {error}{f': {line}' if line else ''}.{hint}"
        ) from None


def _parse(text: str) -> dict[str, object]:
    """Parse TOML, after turning the backslashes of Windows paths into slashes."""
    return tomllib.loads(_PATH.sub(lambda m: m[1] + re.sub(r"\\\\?", "/", m[2]) + '"', text))


def parse_setting(setting: str) -> tuple[str, object]:
    """Split key=value. The value is read as TOML if it can be, and is otherwise taken as text."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write it as table.key=value, such as accuracy.degree=2.")
    for reading in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: float(text)):
        with suppress(ValueError, RecursionError):
            return key.strip(), reading()
    return key.strip(), text.strip()


def _numbered(entries: object, key: str) -> object:
    """The entries of the boundary under their numbers, by which a setting must name one."""
    if not key.split(".")[1].isdecimal():
        raise InputError(f"--set {key}: name the entry by its number, as in boundary.1.{key.split('.')[-1]}")
    if isinstance(entries, dict) and not all(map(str.isdecimal, entries)):
        entries = [entries]
    return (
        {str(number): entry for number, entry in enumerate(entries, 1)}
        if isinstance(entries, list)
        else entries
    )


def override(document: dict[str, object], settings: Mapping[str, object]) -> None:
    """Set each dotted key in the document, and create the tables that lead to it."""
    for key, value in settings.items():
        *path, last = key.split(".")
        table = document
        for name in path:
            name = next(
                (known for known in table if known.lower() == name.lower() and name not in table), name
            )
            if name.lower() == "boundary" and table is document:
                table[name] = _numbered(table.get(name, []), key)
            if not isinstance(inner := table.get(name), dict):
                inner = table[name] = {}
            table = inner
        table[last] = value
