"""ESRI ASCII grids. GDAL reads a word as 0 and does not count the values, so it gets only the header."""

import warnings
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from functools import lru_cache
from hashlib import file_digest
from itertools import islice, takewhile
from pathlib import Path
from typing import TextIO

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.band import StoredBand
from ecodiffuse.habitat.landscape.nodata import FLOAT32_LIMIT
from ecodiffuse.machine import require_memory

KEYS = ("ncols", "nrows", "xll", "yll", "cellsize", "dx", "dy", "nodata")
MISSING = ("na", "null", "*")
DEFAULT_NODATA = -9999
"""The format's own, for a header without a NODATA_value line."""
_CACHED_GRIDS = 4
"""A case samples a few files several times each. More are not kept, since each may be large."""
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


def ascii_band(file: Path) -> StoredBand:
    # The time of change is too coarse to tell whether a script has just written the file again.
    with file.open("rb") as stream:
        values = _parsed(file, file_digest(stream, "sha256").digest())

    def read(rows: slice, columns: slice, out: Floats) -> None:
        out[:] = values[rows, columns]

    return StoredBand(read, "put NODATA_value {} in the header, or replace the number with NA", True)


@lru_cache(_CACHED_GRIDS)
def _parsed(file: Path, _digest: bytes) -> np.ndarray:
    """All the rows, with NaN for missing data. They are in single precision if that changes none."""
    header = _header(file)
    height, width = int(header["nrows"]), int(header["ncols"])
    size = _BYTES_PER_CHARACTER * file.stat().st_size
    require_memory(size, "reading it", "Save it as a GeoTIFF, which is read in part.")
    values = _body(file, len(header))
    if values.size != height * width:
        raise InputError(
            f"its header promises {width} × {height} values, and it has {values.size}. "
            "Copy or export it again."
        )
    declared = [value for key, value in header.items() if key.startswith("nodata")]
    for nodata in declared or [DEFAULT_NODATA]:
        values[np.abs(values) > FLOAT32_LIMIT if abs(nodata) > FLOAT32_LIMIT else values == nodata] = np.nan
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    exact = ((single == values) | np.isnan(single)).all()
    return (single if exact else values).reshape(height, width)


def _body(file: Path, header_lines: int) -> Floats:
    """The numbers after the header, end to end."""
    try:
        with _text(file) as stream, warnings.catch_warnings(action="ignore"):  # of an empty body
            return np.loadtxt(islice(filter(str.strip, stream), header_lines, None), comments=None).ravel()
    except ValueError:  # The slower way takes decimal commas, words and uneven lines, and names a fault.
        return np.concatenate([[], *(_numbers(*line) for line in islice(_lines(file), header_lines, None))])
