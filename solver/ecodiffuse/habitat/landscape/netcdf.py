"""Grids in NetCDF files. Whatever the order in the file, rows are given from north to south."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.habitat.landscape import cf
from ecodiffuse.habitat.landscape.band import StoredBand, require_band

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_WORD = 4
"""A classic header is made of words of this many bytes."""


class Placement(NamedTuple):
    """A north-up grid, in the terms of RasterGrid."""

    origin: Floats
    steps: Floats
    width: int
    height: int
    crs: str | None


def is_netcdf(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(4) in _SIGNATURES


def grid_names(file: Path) -> list[str]:
    """The variables that lie on a grid."""
    with _opened(file) as dataset:
        return list(_grids(dataset))


def read_placement(file: Path, name: str | None) -> Placement:
    """The grid of a variable. It needs no name if all the variables have the same grid."""
    with _opened(file) as dataset:
        grids = _grids(dataset)
        if name is None and len({_grid_key(variable) for variable in grids.values()}) == 1:
            name = next(iter(grids))
        return placement(*chosen_grid(dataset, name))


def placement(variable: "Variable", x: cf.Axis, y: cf.Axis) -> Placement:
    origin, steps, crs = cf.georeference(variable, x, y)
    return Placement(origin, np.diag(steps), int(x.coordinate.size), int(y.coordinate.size), crs)


@contextmanager
def netcdf_band(file: Path, name: str | None, band: int) -> Iterator[StoredBand]:
    with _opened(file) as dataset:
        variable, x, y = chosen_grid(dataset, name)
        # netCDF4 would scale in single precision, and ignore a missing_value of another type than the data.
        variable.set_auto_maskandscale(False)
        yield stored_band(variable, x, y, band)


def stored_band(variable: "Variable", x: cf.Axis, y: cf.Axis, band: int) -> StoredBand:
    """Bands count through the dimensions that are not horizontal, the last of them fastest."""
    others = [k for k in range(variable.ndim) if k not in (x.position, y.position)]
    sizes, names = [variable.shape[k] for k in others], [variable.dimensions[k] for k in others]
    require_band(band, prod(sizes), f", along {' and '.join(names)}," if names else "")
    layer = {k: int(i) for k, i in zip(others, np.unravel_index(band - 1, sizes), strict=True)}
    flip_rows, flip_columns = y.spacing()[1] > 0, x.spacing()[1] < 0
    scale, offset = _packing(variable, "scale_factor", 1.0), _packing(variable, "add_offset", 0.0)

    def read(rows: slice, columns: slice, out: Floats) -> None:
        index: dict[int, int | slice] = {
            y.position: _mirrored(rows, y.coordinate.size) if flip_rows else rows,
            x.position: _mirrored(columns, x.coordinate.size) if flip_columns else columns,
        }
        index.update(layer)
        stored = np.asarray(variable[tuple(index[k] for k in range(variable.ndim))])
        stored = stored.T if x.position < y.position else stored
        stored = stored[:: -1 if flip_rows else 1, :: -1 if flip_columns else 1]
        out[:] = stored = _with_sign(variable, stored)
        out[_is_missing(variable, stored, scale, offset)] = np.nan

    declaration = f"add it to the attribute missing_value of the variable {variable.name}"
    return StoredBand(read, declaration, variable.dtype.itemsize == 1, scale, offset)


@contextmanager
def _opened(file: Path) -> Iterator["Dataset"]:
    import netCDF4

    try:
        with netCDF4.Dataset(file) as dataset:
            # The library gives zeros for whatever is missing from the end of a classic file.
            if dataset.data_model.startswith("NETCDF3") and file.stat().st_size < _least_size(dataset):
                raise OSError("it is cut short")
            yield dataset
    except (OSError, RuntimeError, UnicodeError) as error:
        fault = getattr(error, "strerror", None) or error
        raise InputError(f"it cannot be read as NetCDF ({fault}). Copy or export it again.") from None


def _least_size(dataset: "Dataset") -> int:
    """The bytes that the header and the arrays take in the classic format, without optional padding."""

    def words(size: int) -> int:
        """Of a name or a list of values, with its length."""
        return 1 + -(-size // _WORD)

    def attributes(owner: "Dataset | Variable") -> int:
        values = {key: owner.getncattr(key) for key in owner.ncattrs()}
        sizes = {key: len(v) if isinstance(v, str | bytes) else v.nbytes for key, v in values.items()}
        return 2 + sum(words(len(key)) + 1 + words(size) for key, size in sizes.items())

    variables = dataset.variables.values()
    header = 6 + attributes(dataset) + sum(words(len(name)) + 1 for name in dataset.dimensions)
    header += sum(words(len(v.name)) + 4 + v.ndim + attributes(v) for v in variables)
    return _WORD * header + sum(prod(v.shape) * v.dtype.itemsize for v in variables)


def _variables(group: "Dataset") -> dict[str, "Variable"]:
    """By name. Those in a group are called group/name."""
    found = dict(group.variables)
    for prefix, child in group.groups.items():
        found |= {f"{prefix}/{name}": variable for name, variable in _variables(child).items()}
    return found


def _grids(dataset: "Dataset") -> dict[str, "Variable"]:
    return {
        name: variable
        for name, variable in _variables(dataset).items()
        if cf.is_numeric(variable) and cf.horizontal_axes(variable) and not cf.is_coordinate(variable)
    }


def _grid_key(variable: "Variable") -> tuple[str, ...]:
    """Variables with the same key have the same grid."""
    axes = (axis.coordinate.name for axis in cf.horizontal_axes(variable) or ())
    return variable.group().path, str(getattr(variable, "grid_mapping", "")), *axes


def chosen_grid(dataset: "Dataset", name: str | None) -> tuple["Variable", cf.Axis, cf.Axis]:
    """The named variable, or the only one on a grid, with its axes."""
    variables, grids = _variables(dataset), _grids(dataset)
    if not grids:
        for variable in variables.values():
            cf.refuse_curvilinear(variable)
        raise InputError(
            "none of its variables lies on a grid with coordinates. Give each of the two horizontal "
            'dimensions a variable of the same name, with the attribute axis = "X" or "Y".'
        )
    if name is None and len(grids) > 1:
        raise InputError(
            f"it has several variables: {', '.join(grids)}. "
            f'Choose one, as in variable = "{next(iter(grids))}".'
        )
    name = next(iter(grids)) if name is None else name
    if name not in grids or not (axes := cf.horizontal_axes(grids[name])):
        fault = (
            f"its variable '{name}' is not a grid" if name in variables else f"it has no variable '{name}'"
        )
        raise InputError(f"{fault}. {suggest(str(name), grids)}")
    return grids[name], *axes


def _mirrored(span: slice, size: int) -> slice:
    return slice(size - span.stop, size - span.start)


def _numbers(variable: "Variable", attribute: str) -> np.ndarray:
    """The numbers in an attribute, in their own type. There are none if it is absent."""
    values = np.atleast_1d(getattr(variable, attribute, []))
    try:
        return values if values.dtype.kind in "iuf" else values.astype(float)
    except ValueError:
        raise InputError(
            f"the attribute {attribute} of {variable.name} is '{values[0]}'. Make it a number, or remove it."
        ) from None


def _packing(variable: "Variable", attribute: str, default: float) -> float:
    # Through its shortest text, 0.1 in single precision becomes 0.1 in double.
    return next((float(str(number)) for number in _numbers(variable, attribute)), default)


def _with_sign(variable: "Variable", numbers: np.ndarray) -> np.ndarray:
    """The classic format has no unsigned integers, so an attribute says that signed ones stand for them."""
    unsigned = str(getattr(variable, "_Unsigned", "")).lower() == "true"
    if unsigned and numbers.dtype.kind == "i" and numbers.itemsize == variable.dtype.itemsize:
        return numbers.view(numbers.dtype.str.replace("i", "u"))
    return numbers


def _is_missing(variable: "Variable", stored: np.ndarray, scale: float, offset: float) -> Mask:
    """Which numbers are fill values or lie outside the valid range."""
    from netCDF4 import default_fillvals

    def declared(attribute: str) -> np.ndarray:
        numbers = _with_sign(variable, _numbers(variable, attribute))
        with np.errstate(over="ignore"):
            return numbers.astype(stored.dtype) if stored.dtype.kind == "f" else numbers

    fill = declared("_FillValue")
    if not fill.size and stored.itemsize > 1:  # what was never written; bytes have no default
        fill = np.array([default_fillvals[variable.dtype.str[1:]]], variable.dtype)
    missing = np.zeros(stored.shape, dtype=bool)
    for number in (*fill, *declared("missing_value")):
        missing |= stored == number
    valid = declared("valid_range")
    for limits, beyond in ((valid[:1], np.less), (valid[1:], np.greater)):
        for limit in limits if valid.size else declared("valid_min" if beyond is np.less else "valid_max"):
            # Limits for packed integers should be integers, but some centres give them unpacked.
            unpacked = limit.dtype.kind == "f" and stored.dtype.kind != "f"
            missing |= beyond(stored * scale + offset if unpacked else stored, limit)
    return missing
