"""The files of a network, each read as what its content shows it to be."""

import os
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.features import GEOPACKAGE, SHAPEFILE, ZIP
from ecodiffuse.habitat.tables.dialect import HeaderTest
from ecodiffuse.habitat.tables.sheet import TableText
from ecodiffuse.habitat.tables.workbook import read_sheet
from ecodiffuse.text import read_texts

type File = str | os.PathLike[str]

_XLS = b"\xd0\xcf\x11\xe0"


def kind_of(file: File) -> Literal["text", "workbook", "map"]:
    """What cannot be opened counts as text, whose reader explains why."""
    path = Path(file)
    with suppress(OSError, ValueError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as stream:
                start = stream.read(4)
            if start == ZIP:
                return "map" if _holds_shapefile(path) else "workbook"
            if start == _XLS:
                return "workbook"
            if start in (SHAPEFILE, GEOPACKAGE) or path.suffix.lower() in (".geojson", ".json"):
                return "map"
    return "text"


def read_tables(
    files: Mapping[str, tuple[File, HeaderTest]], sheet: str | int | None
) -> dict[str, TableText]:
    """The text of each file, under the same key. `sheet` is that of the first workbook."""
    workbooks = [key for key, (file, _) in files.items() if kind_of(file) == "workbook"]
    plain = {key: file for key, (file, _) in files.items() if key not in workbooks}
    texts = zip(plain.items(), read_texts(*plain.values()), strict=True)
    tables = {key: TableText(str(file), text) for (key, file), text in texts}
    if sheet is not None and not workbooks:
        raise InputError("sheet: none of the tables is a workbook. Remove the key.")
    taken: dict[Path, list[str]] = {}
    for key in workbooks:
        (file, is_header), first = files[key], key == workbooks[0]
        used = taken.setdefault(Path(file).resolve(), [])
        with concerning(file):
            (name, *others), text = read_sheet(Path(file), sheet if first else None, is_header, used)
        used.append(name)
        tables[key] = TableText(f"{file}, sheet '{name}'", text, ",")
        if others:
            remedy = "Set sheet to read another." if first else "To read another, move it to the front."
            warnings.warn(
                f"{file}: the {key} are read from the sheet '{name}', not {' or '.join(others)}. {remedy}",
                stacklevel=2,
            )
    return tables


def _holds_shapefile(path: Path) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return any(name.lower().endswith(".shp") for name in archive.namelist())
    return path.suffix.lower() == ".zip"
