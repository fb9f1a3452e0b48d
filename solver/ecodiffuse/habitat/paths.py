"""Paths that are safe to hand to a library."""

import re
from pathlib import Path

from ecodiffuse.errors import InputError, suggest


def local_file(path: str | Path) -> Path:
    """An absolute path, which GDAL cannot take for an address or a connection string."""
    if re.search(r"^/vsi|\b(https?|ftp|s3|gs):/", Path(path).as_posix()):
        raise InputError("only local files are opened. Download the file and give its path.")
    file = Path(path).absolute()
    try:
        if file.is_dir():
            raise InputError("this is a folder. Give the path of the file in it.")
        if not file.is_file():
            others = [other.name for other in file.parent.glob("*")]
            raise InputError(f"there is no such file. {suggest(file.name, others) if others else ''}".strip())
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None
    return file
