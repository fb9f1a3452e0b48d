"""Numbers that look like marks of missing data, in a raster that does not declare them."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from math import isclose
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.habitat.landscape.band import StoredBand
from ecodiffuse.habitat.landscape.grid_array import GridArray, GridSource

FLOAT32_LIMIT = 3.3e38
"""Values at the ends of single precision mark missing data, even in files that do not declare it."""
_NINES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999, 9999, 99999, 999999)
_INTEGER_LIMITS = (-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
_MARKERS = (*_NINES, *_INTEGER_LIMITS, 1e20, -1e20, 9.999e20)
_BYTE_MARKERS = (255, -128)
_HUGE = 1e30
"""No measurement is this large, and programs use many such markers: 1e30, -9.99e33, 9.97e36 and more."""
_TOLERANCE = 1e-6
"""Relative. A marker may have been rounded to single precision."""
_ISOLATION = 1.5
"""A marker is this many times as far from zero as any datum of its sign. So 255 is one beside 0 to 170."""

_known: defaultdict[Path, set[float]] = defaultdict(set)
"""For each file, the values that need no warning, because the user has had one or has named them."""
_known_in_arrays: WeakKeyDictionary[GridArray, set[float]] = WeakKeyDictionary()


def _known_in(path: GridSource) -> set[float]:
    if isinstance(path, GridArray):
        return _known_in_arrays.setdefault(path, set())
    return _known[Path(path).resolve()]


def accept_values(path: GridSource, values: Iterable[float | str]) -> None:
    """Never warn of these values in this file, since the user has given them a meaning."""
    for value in values:
        try:
            _known_in(path).add(float(value))
        except (TypeError, ValueError):
            continue  # the sampler explains what a class must be


def warn_of_markers(path: GridSource, band: StoredBand, stored: Floats, extent: str) -> None:
    """Warn once of the markers among the `stored` numbers. `extent` says which pixels those are."""
    known = _known_in(path)
    for marker in (marker for sign in (-1, 1) for marker in _markers(stored, sign, band.may_be_bytes)):
        value = marker * band.scale + band.offset
        if any(isclose(value, other, rel_tol=_TOLERANCE) for other in known):
            continue
        known.add(value)
        count, number = np.count_nonzero(stored == marker), _spelled(marker)
        found = f"{path}: {count} of {extent} {'holds' if count == 1 else 'hold'} {number}"
        declare = band.declaration.replace("{}", number)
        if abs(value) > FLOAT32_LIMIT:
            where = "" if isinstance(path, GridArray) else " in the file"
            message = f"{found}, which is taken to mark missing data. To say so{where}, {declare}."
        else:
            scaled = "" if value == marker else f" ({value:.8g} once scaled)"
            message = (
                f"{found}{scaled}, which looks like a mark of missing data, but is not declared as one and "
                f"is read as data. If it is such a mark, {declare}. "
                "In a raster habitat, keep can also leave those pixels out."
            )
        warnings.warn(message, stacklevel=2)


def _markers(stored: Floats, sign: int, may_be_bytes: bool) -> list[float]:
    """The usual markers of this sign that lie far beyond all the other numbers."""
    outermost, within = (np.fmax, np.less) if sign > 0 else (np.fmin, np.greater)
    candidates: list[float] = []
    extreme = float(outermost.reduce(stored, axis=None, initial=0))
    # Data that are all huge would otherwise be peeled off one number at a time.
    while len(candidates) < len(_MARKERS) and _is_usual(extreme, stored, may_be_bytes):
        candidates.append(extreme)
        extreme = float(outermost.reduce(stored, axis=None, initial=0, where=within(stored, extreme)))
    if sign > 0 and candidates and candidates[-1] < _HUGE and not (stored < candidates[-1]).any():
        candidates.pop()  # a mask may hold nothing but 255
    return [marker for marker in candidates if _ISOLATION * abs(extreme) < abs(marker) < np.inf]


def _is_usual(number: float, stored: Floats, may_be_bytes: bool) -> bool:
    if may_be_bytes and number in _BYTE_MARKERS:
        return not any((row % 1 > 0).any() for row in stored)
    return abs(number) >= _HUGE or any(isclose(number, usual, rel_tol=_TOLERANCE) for usual in _MARKERS)


def _spelled(number: float) -> str:
    """The shortest text that gives the number back, in the precision that it seems to have."""
    if number.is_integer() and abs(number) <= max(_INTEGER_LIMITS):
        return str(int(number))
    with np.errstate(over="ignore"):
        single = np.float32(number)
    return str(single) if float(single) == number else repr(number)
