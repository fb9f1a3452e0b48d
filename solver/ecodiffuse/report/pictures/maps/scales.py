"""Colour scales: linear, logarithmic or by quantiles, whichever shows the values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from matplotlib.colors import FuncNorm, LogNorm, Normalize, SymLogNorm
from matplotlib.ticker import MaxNLocator

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.numerals import number, round_values

WIDE_RANGE, WIDE_SKEW = 100, 25
"""A linear scale gives one colour to too many places if its top is this many times the lowest decile, or
the median."""
TAIL = 0.02
"""The share of the values, at each end, that may be outliers."""
LEAST_BULK = 0.4
"""If the other values take less than this share of a logarithmic scale, quantiles are used."""
MOST_DECADES = 6
"""A logarithmic scale turns linear this far below the bulk's top, where values are as good as zero."""
KNOTS = 33
"""A quantile scale is linear between this many quantiles. Each step is a barely visible change of colour."""
MOST_VALUES = 10_000
"""So many values of a field are enough to estimate its quantiles."""
CHARACTER = 0.03
"""The share of a colour bar that one character of a label takes."""
LEAST_GAP = 0.14
"""The least share of a colour bar between two ticks."""
ROUNDING = 1e-9
"""Differences below this share of the greatest density are rounding errors."""

type Ticks = list[tuple[float, str]]
"""Each tick's place, as a fraction of the way along its axis, and its label."""


@dataclass(frozen=True, eq=False)
class Scale:
    low: float
    high: float
    name: str = ""
    """What the reader is told. A linear scale has no name."""
    norm: Normalize | None = None
    marks: Sequence[float] = ()
    """The values that may be labelled, unless the scale is linear."""

    def bounded(self, values: Floats) -> Floats:
        return np.minimum(values, self.high)

    def fractions(self, values: Floats) -> Floats:
        """How far along the scale each value is. NaN stays NaN, and infinity is at the top."""
        values = self.bounded(values)
        if self.norm is None:
            return (values - self.low) / (self.high - self.low)
        return np.ma.filled(self.norm(values), np.nan)

    def ticks(self, most: int) -> Ticks:
        """A linear scale has up to `most` intervals. Others have as many labels as fit, zero first."""
        if self.norm is None:
            return linear_ticks(self.low, self.high, most)
        marks = sorted(self.marks, key=lambda value: (value != 0, -abs(value)))
        ticks: Ticks = []
        for at, value in zip(self.fractions(np.array(marks)).round(4).tolist(), marks, strict=True):
            label = number(value)
            if 0 <= at <= 1 and all(abs(at - other) >= _gap(label, text) for other, text in ticks):
                ticks.append((at, label))
        return sorted(ticks)


def _gap(*labels: str) -> float:
    """The distance that two labels need. Each counts as signed, so that a symmetric scale stays so."""
    return max(LEAST_GAP, CHARACTER * (sum(len(label.lstrip("−")) + 1 for label in labels) / 2 + 1))


@lru_cache
def linear_ticks(low: float, high: float, most: int = 5) -> Ticks:
    values = np.array(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
    along = ((values - low) / (high - low)).round(4)
    return [(at, number(value, 9)) for at, value in zip(along, values, strict=True) if 0 <= at <= 1]


def linear_scale(fields: Sequence[Floats]) -> Scale:
    low, high = float(min(map(np.nanmin, fields))), float(max(map(np.nanmax, fields)))
    if high - low > 1e-6 * abs(high):
        return Scale(low, high)
    return Scale(low, 0.0) if high < 0 else Scale(0.0, high or 1.0)


def density_scale(fields: Sequence[Floats], reference: Floats) -> Scale:
    """One scale for all the fields. The reference, usually K, says which values are typical.

    So the vanishing densities ahead of a front, or in a sink, do not make a scale logarithmic.
    """
    linear = linear_scale(fields)
    low, high = linear.low, linear.high
    typical = _some(reference[reference > 0])
    if not _is_wide(typical, max(high, -low)):
        return linear
    floor = _floor(typical)
    if _has_outliers(typical, max(high, -low)):
        pooled = np.concatenate([typical, _some(np.concatenate([_some(field) for field in fields]))])
        return _by_quantiles(_knots(pooled[abs(pooled) > floor / WIDE_RANGE], low, high))
    if low > floor / 10:
        return Scale(low, high, "log scale", LogNorm(low, high), round_values(low, high, MOST_DECADES))
    return _log_through_zero(min(low, 0.0), high, floor)


def difference_scale(differences: Floats, densities: Scale) -> Scale:
    """A scale that is symmetric about zero. It is linear wherever that of the densities is."""
    return signed_scale(differences, is_linear=densities.norm is None, noise=ROUNDING * densities.high)


def signed_scale(values: Floats, *, is_linear: bool, noise: float = 0.0) -> Scale:
    """A scale that is symmetric about zero. Values within `noise` of zero are taken for rounding errors."""
    sizes = abs(values)
    reach = float(sizes.max(initial=noise, where=np.isfinite(sizes))) or 1.0
    noise = noise or ROUNDING * reach
    if is_linear or not _is_wide(typical := _some(sizes[sizes > noise]), reach):
        return Scale(-reach, reach)
    if _has_outliers(typical, reach):
        knots = _knots(typical, 0.0, reach)
        return _by_quantiles(np.r_[-knots[:0:-1], knots])
    # The two signs share the bar, so the smallest quarter is left pale to make room.
    return _log_through_zero(-reach, reach, max(_floor(typical), float(np.quantile(typical, 0.25))))


def _some(values: Floats) -> Floats:
    some = values.ravel()[:: values.size // MOST_VALUES + 1]
    return some[np.isfinite(some)]


def _is_wide(typical: Floats, top: float) -> bool:
    if not len(typical):
        return False
    decile, median = np.quantile(typical, [0.1, 0.5], method="nearest")
    return bool(top >= WIDE_RANGE * decile or top >= WIDE_SKEW * median)


def _floor(typical: Floats) -> float:
    """The least value that a logarithmic scale must tell from zero."""
    bottom, top = np.quantile(typical, [TAIL, 1 - TAIL], method="nearest")
    return float(max(bottom, top / 10**MOST_DECADES))


def _has_outliers(typical: Floats, top: float) -> bool:
    floor, bulk = _floor(typical), np.quantile(typical, 1 - TAIL, method="nearest")
    return bool(bulk / floor < (top / floor) ** LEAST_BULK)


def _log_through_zero(low: float, high: float, floor: float) -> Scale:
    threshold = 10.0 ** np.floor(np.log10(floor))
    norm = SymLogNorm(threshold, linscale=0.5, vmin=low, vmax=high)
    powers = 10.0 ** np.arange(np.log10(threshold).round(), np.log10(max(high, -low)) + 1)
    return Scale(low, high, "log scale through 0", norm, [0.0, *powers, *-powers])


def _knots(values: Floats, low: float, high: float) -> Floats:
    """Distinct quantiles, rounded as their labels are, so that no colour is spent on invisible digits."""
    inner = np.array([float(f"{q:.3g}") for q in np.quantile(values, np.linspace(0, 1, KNOTS)[1:-1])])
    return np.unique([low, *inner[(inner > low) & (inner < high)], high])


def _by_quantiles(knots: Floats) -> Scale:
    even, low, high = np.linspace(0, 1, len(knots)), float(knots[0]), float(knots[-1])
    norm = FuncNorm((lambda x: np.interp(x, knots, even), lambda y: np.interp(y, even, knots)), low, high)
    return Scale(low, high, "quantile scale", norm, knots.tolist())
