"""What a landscape needs before it can be read: the optional libraries, and files on this machine."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from ecodiffuse.errors import InputError, suggest

INSTALL = "Install the `gis` extra: pip install 'ecodiffuse[gis]'."
SIDECARS = (".prj", ".dbf", ".shx", ".cpg", ".tfw", ".hdr", ".gri")


def library(name: str) -> Any:
    """A module of the `gis` extra."""
    try:
        return import_module(name)
    except (ImportError, OSError) as error:
        raise InputError(f"landscapes need {name}, which cannot be loaded ({error}). {INSTALL}") from None


def local_file(path: str | Path) -> Path:
    """An absolute path, which GDAL cannot take for an address or a connection string."""
    if re.search(r"^/vsi|\b(https?|ftp|s3|gs):/", Path(path).as_posix()):
        raise InputError("only local files are opened. Download the file and give its path.")
    file = Path(path).absolute()
    if file.is_dir():
        raise InputError("this is a folder. Give the path of the file in it.")
    if not file.is_file():
        others = [other.name for other in file.parent.glob("*")]
        raise InputError(f"there is no such file. {suggest(file.name, others) if others else ''}".strip())
    return file


def with_sidecars(path: str | Path) -> tuple[Path, ...]:
    """A file, and those beside it that hold its coordinate system or its attributes."""
    file = Path(path)
    if not file.is_file() or file.suffix.lower() in (".geojson", ".json", ".gpkg", ".zip"):
        return (file,)
    beside = (file.with_suffix(spelling) for suffix in SIDECARS for spelling in (suffix, suffix.upper()))
    return (file, *(other for other in beside if other.is_file()))
