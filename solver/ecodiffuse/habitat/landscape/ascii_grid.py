"""ESRI ASCII grids. GDAL reads a word as 0 and does not count the values, so it gets only the header."""

from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import TextIO

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.machine import require_memory

KEYS = ("ncols", "nrows", "xll", "yll", "cellsize", "dx", "dy", "nodata")
MISSING = ("na", "null", "*")
_BYTES_PER_CHARACTER = 8.0
"""A value can be as short as two characters, and is held twice as a double while the rows are joined."""


def _text(file: Path) -> TextIO:
    with file.open("rb") as stream:
        wide = stream.read(2) in (BOM_UTF16_LE, BOM_UTF16_BE)
    return file.open(encoding="utf-16" if wide else "utf-8-sig", errors="replace")


def _lines(file: Path) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that has any."""
    with _text(file) as stream:
        for number, line in enumerate(stream, 1):
            if words := line.lower().replace(",", ".").split():
                yield number, words


def _numbers(line: int, words: list[str]) -> Floats:
    try:
        return np.array(["nan" if word in MISSING else word for word in words], dtype=float)
    except ValueError as error:
        raise InputError(f"line {line}: {str(error)[:80]}. Values are numbers with spaces between.") from None


def _header(file: Path) -> dict[str, float]:
    lines = takewhile(lambda line: line[1][0].startswith(KEYS), _lines(file))
    return {words[0]: _numbers(number, words[1:2] or [""]).item() for number, words in lines}


def is_ascii_grid(file: Path) -> bool:
    with _text(file) as stream:
        return stream.read(100).lstrip().lower().startswith(KEYS)


def copy_header(file: Path, folder: Path) -> Path:
    """A grid in `folder` with the header and the coordinate system of `file`, in plain text."""
    header = "".join(f"{key} {value:.17g}\n" for key, value in _header(file).items())
    (folder / "grid.asc").write_text(header + "0\n")
    for prj in filter(Path.is_file, map(file.with_suffix, (".prj", ".PRJ"))):
        with _text(prj) as stream:
            (folder / "grid.prj").write_text(stream.read(), encoding="utf-8")
    return folder / "grid.asc"


def read_values(file: Path) -> Floats:
    """All the rows, with NaN for missing data."""
    header = _header(file)
    height, width = int(header["nrows"]), int(header["ncols"])
    size = _BYTES_PER_CHARACTER * file.stat().st_size
    require_memory(size, "reading it", "Save it as a GeoTIFF, which is read in part.")
    rows = [_numbers(*line) for index, line in enumerate(_lines(file)) if index >= len(header)]
    values = np.concatenate([[], *rows])
    if values.size != height * width:
        raise InputError(
            f"its header promises {width} × {height} values, and it has {values.size}. "
            "Copy or export it again."
        )
    for nodata in (value for key, value in header.items() if key.startswith("nodata")):
        values[values == nodata] = np.nan
    return values.reshape(height, width)
