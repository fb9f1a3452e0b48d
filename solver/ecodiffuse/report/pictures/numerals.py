"""Numbers as figures print them."""

from collections.abc import Mapping
from math import floor, inf, isfinite, log10

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import NullLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, digits: int = 3, *, powers: bool = False) -> str:
    """Format a number in plain Unicode. Matplotlib's mathtext takes longer to load than a figure to draw."""
    if np.isinf(value):
        return "−" * bool(value < 0) + "∞"
    mantissa, _, exponent = f"{abs(value):.{digits - 1}e}".partition("e")
    sign, power = "−" * bool(value < 0), int(exponent or 0)
    if power in (0, 1) or (-4 < power < max(digits, 5) and not powers):
        return f"{sign}{float(mantissa) * 10.0**power:.12g}"
    return sign + f"{float(mantissa):.12g}×".removeprefix("1×") + "10" + str(power).translate(_RAISED)


def uncertain(value: float | None, error: float | None, digits: int = 5) -> str:
    """Format a value with its error, and with no more digits than that error justifies."""
    if value is None or not isfinite(value):
        return ""
    if not (value and error and 10.0**-digits * abs(value) < error < inf):
        return f"{value:.{digits}g}"
    return with_error(value, error)


def with_error(value: float, error: float | None, digits: int = 5) -> str:
    """Like `uncertain`, but the error is stated however small it is."""
    if not (error and error < inf):
        return number(value, digits)
    error = float(f"{error:.1g}")
    justified = floor(log10(abs(value) or error)) - floor(log10(error)) + 1
    if justified > digits + 1:  # with ±, the rounded value would claim to be that close
        return f"{number(value, digits)} (error {number(error, 1)})"
    return f"{number(value, max(justified, 1))} ± {number(error, 1)}"


def label_decades(axis: Axis, low: float, high: float, most: int = 9) -> None:
    """Ticks for a logarithmic axis from `low` to `high`."""
    plain = low > 5e-4 and high < 2e4
    axis.set_ticks(round_values(low, high, most))
    axis.set_major_formatter(lambda value, _: number(value, 6, powers=not plain))
    axis.set_minor_locator(NullLocator())


def round_values(low: float, high: float, most: int) -> list[float]:
    """Powers of ten between `low` and `high`; over a short range, other round values too."""
    first, last = int(np.floor(np.log10(low))), int(np.ceil(np.log10(high)))
    stride = int(np.ceil(max(np.log10(high / low), 1) / most))
    for leads in ([1], [1, 2, 5], range(1, 10)):
        values = [float(f"{m}e{e}") for e in range(first, last + 1) if e % stride == 0 for m in leads]
        values = [value for value in values if low * (1 - 1e-9) <= value <= high * (1 + 1e-9)]
        if len(values) > 2 or (values and high > 300 * low):
            return values
    return sorted({low, high})


def setting(parameters: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value, 6)}" for name, value in parameters.items())
