"""What a landscape needs before it can be read: the optional libraries, and the files beside its own."""

from importlib import import_module
from os.path import isfile  # unlike Path.is_file, it does not raise on a path that cannot be reached
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from ecodiffuse.errors import InputError

type Geometries = NDArray[np.object_]
"""An array of Shapely geometries."""
type Polygons = Geometries

INSTALL = "Install the `gis` extra: pip install 'ecodiffuse[gis]'."
SIDECARS = (".prj", ".dbf", ".shx", ".cpg", ".tfw", ".hdr", ".gri")


def library(name: str) -> ModuleType:
    """Import a module of the `gis` extra, or say how to install it."""
    try:
        return import_module(name)
    except (ImportError, OSError) as error:
        raise InputError(f"landscapes need {name}, which cannot be loaded ({error}). {INSTALL}") from None


def with_sidecars(path: object) -> tuple[Path, ...]:
    """A file, and those beside it that hold its coordinate system or its attributes. An object has none."""
    if not isinstance(path, str | Path):
        return ()
    file = Path(path)
    if not isfile(file) or file.suffix.lower() in (".geojson", ".json", ".gpkg", ".zip"):  # noqa: PTH113
        return (file,)
    beside = (file.with_suffix(spelling) for suffix in SIDECARS for spelling in (suffix, suffix.upper()))
    return (file, *filter(isfile, beside))
