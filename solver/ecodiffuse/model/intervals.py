"""Interval arithmetic on formulas, for many boxes at once.

`enclose` maps intervals of an operation's arguments to an interval that holds every result that is a number.
Chained, such intervals are too wide where a variable occurs twice, as in x*(1 - x), by an amount of the order
of the box's width h. `expand` narrows them by the mean value form, which leaves an excess of order h².
The ends are not rounded outward, so they hold only to rounding.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.model.derivatives import PARTIALS
from ecodiffuse.model.formula import operate


class Interval(NamedTuple):
    """A closed interval of numbers for each box."""

    low: Floats
    high: Floats

    @classmethod
    def point(cls, value: ArrayLike) -> "Interval":
        return cls(np.asarray(value, dtype=float), np.asarray(value, dtype=float))

    def holds(self, value: float) -> Mask:
        return (self.low <= value) & (value <= self.high)


def enclose(name: str, *arguments: Interval) -> Interval:
    """The range of one operation of the formula language. An end that is undefined becomes infinite."""
    with np.errstate(all="ignore"):
        low, high = _RULES.get(name, partial(_increasing, name))(*arguments)
    return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))


class Expansion(NamedTuple):
    """The mean value form of f on each box: f lies in centre + Σ slopes[k] ε[k], for some |ε[k]| ≤ 1.

    ε[k] is the position along side k of the box. The last row of `slopes`, for which ε = 1, is a remainder:
    it encloses the change in the operations that have no derivative.
    """

    interval: Interval
    """The range of f on each box."""
    centre: Floats
    """The value of f at the centre of each box."""
    slopes: Interval | None = None
    """Of shape (sides + 1, boxes), or None for a constant."""
    whole: bool = False
    """Whether f takes only integer values."""

    @classmethod
    def number(cls, value: float) -> "Expansion":
        return cls(Interval.point(value), np.asarray(value, dtype=float), None, value % 1 == 0)

    @classmethod
    def variable(cls, interval: Interval, row: int, sides: int) -> "Expansion":
        """The coordinate along side `row`. If `row == sides`, it is any function within `interval`."""
        radius = np.eye(sides + 1)[row, :, None] * (interval.high - interval.low) / 2
        slopes = Interval(radius if row < sides else -radius, radius)
        return cls(interval, (interval.low + interval.high) / 2, slopes)


@np.errstate(all="ignore")
def expand(name: str, *arguments: Expansion) -> Expansion:
    """The mean value form of one operation of the formula language, by the chain rule on intervals."""
    intervals = [argument.interval for argument in arguments]
    interval = enclose(name, *intervals)
    centre = operate(name, *(argument.centre for argument in arguments))
    varying = {k: argument.slopes for k, argument in enumerate(arguments) if argument.slopes is not None}
    whole = name in _INTEGER_VALUED or (
        name in _INTEGER_PRESERVING and all(argument.whole for argument in arguments)
    )
    if whole and name == "%":  # a checkerboard's (floor(x) + floor(y)) % 2 never reaches 2
        greatest = _abs(intervals[1]).high - 1
        interval = Interval(np.maximum(interval.low, -greatest), np.minimum(interval.high, greatest))
    if not varying:
        return Expansion(interval, centre, None, whole)
    if name not in _DERIVATIVES:
        rows = len(next(iter(varying.values())).low)
        last_row = np.eye(rows, dtype=bool)[-1, :, None]
        remainder = enclose("-", interval, Interval.point(centre))
        return Expansion(interval, centre, _select(last_row, remainder, Interval.point(0)), whole)
    known = dict(zip("abf", [intervals[0], intervals[-1], interval], strict=True))
    terms = (
        enclose("*", _DERIVATIVES[name][k].fold(known, Interval.point, enclose), slopes)
        for k, slopes in varying.items()
    )
    slopes = reduce(partial(enclose, "+"), terms)
    radius = _abs(slopes).high.sum(axis=0)
    narrowed = Interval(np.fmax(interval.low, centre - radius), np.fmin(interval.high, centre + radius))
    return Expansion(narrowed, centre, slopes, whole)


def _hull(*values: Floats) -> Interval:
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _select(condition: Mask, a: Interval, b: Interval) -> Interval:
    return Interval(np.where(condition, a.low, b.low), np.where(condition, a.high, b.high))


def _between(low: float, high: float) -> Interval:
    return Interval(np.asarray(low), np.asarray(high))


def _increasing(name: str, *arguments: Interval) -> Interval:
    """For an operation that never falls as an argument rises."""
    lows, highs = zip(*arguments, strict=True)
    return Interval(operate(name, *lows), operate(name, *highs))


def _monotone(name: str, least: float, greatest: float, x: Interval) -> Interval:
    """For a function that is monotone between these limits, and undefined beyond them."""
    return _hull(*(operate(name, np.clip(end, least, greatest)) for end in x))


def _corners(name: str, a: Interval, b: Interval) -> Interval:
    """For an operation that is monotone in each argument while the other is fixed."""
    return _hull(*(operate(name, x, y) for x in a for y in b))


def _abs(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(-x.low, x.high))


def _multiply(a: Interval, b: Interval) -> Interval:
    products = (x * y for x in a for y in b)
    return _hull(*(np.where(np.isnan(product), 0.0, product) for product in products))  # 0 × ∞ is 0


def _divide(a: Interval, b: Interval) -> Interval:
    return _select(b.holds(0), _between(-np.inf, np.inf), _corners("/", a, b))


def _modulo(a: Interval, b: Interval) -> Interval:
    """a - b floor(a/b), which lies between 0 and b."""
    turns = _hull(*(x // y for x in a for y in b))
    unbroken = enclose("-", a, _multiply(b, turns))
    return _select((turns.low == turns.high) & ~b.holds(0), unbroken, _hull(*b, np.zeros(())))


def _power(base: Interval, exponent: Interval) -> Interval:
    """A negative base has a power only if the exponent is whole, and then it is ±|base|^exponent."""
    positive = _corners("**", Interval(abs(np.maximum(base.low, 0)), abs(np.maximum(base.high, 0))), exponent)
    size = _corners("**", _abs(base), exponent)
    fixed, either_sign = exponent.low == exponent.high, Interval(-size.high, size.high)
    odd = _select(base.holds(0) & (exponent.low < 0), either_sign, _corners("**", base, exponent))
    whole = _select(fixed, _select(exponent.low % 2 == 0, size, odd), either_sign)
    return _select((base.low < 0) & (np.ceil(exponent.low) <= exponent.high), whole, positive)


def _contains_phase(x: Interval, phase: float, period: float) -> Mask:
    """Whether the interval holds phase + k period for some whole k."""
    return np.ceil((x.low - phase) / period) <= (x.high - phase) / period


def _sinusoid(name: str, crest: float, x: Interval) -> Interval:
    low, high = _hull(*(operate(name, end) for end in x))
    has_trough, has_crest = _contains_phase(x, crest + np.pi, 2 * np.pi), _contains_phase(x, crest, 2 * np.pi)
    return Interval(np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high))


def _tan(x: Interval) -> Interval:
    return _select(_contains_phase(x, np.pi / 2, np.pi), _between(-np.inf, np.inf), _increasing("tan", x))


def _atan2(y: Interval, x: Interval) -> Interval:
    """The angle jumps across the negative x axis. A box away from it has its extremes at corners."""
    return _select(y.holds(0) & (x.low <= 0), _between(-np.pi, np.pi), _corners("atan2", y, x))


def _equal(a: Interval, b: Interval) -> Interval:
    always, sometimes = (a.low == b.high) & (a.high == b.low), (a.low <= b.high) & (b.low <= a.high)
    return Interval(np.asarray(always, dtype=float), np.asarray(sometimes, dtype=float))


def _not(x: Interval) -> Interval:
    return _equal(x, Interval.point(0))


def _truth(x: Interval) -> Interval:
    """Any number but zero is true."""
    return _not(_not(x))


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    always, sometimes = _truth(condition)
    return _select(always > 0, a, _select(sometimes > 0, _hull(*a, *b), b))


_INTEGER_VALUED = ("floor", "ceil", "sign", "<", "<=", ">", ">=")
_INTEGER_PRESERVING = ("+", "-", "*", "%", "negate", "abs")
_DOMAINS = {
    **dict.fromkeys(["sqrt", "log", "log10", "log2"], (0, np.inf)),
    **dict.fromkeys(["asin", "arcsin", "acos", "arccos", "atanh", "arctanh"], (-1, 1)),
    **dict.fromkeys(["acosh", "arccosh"], (1, np.inf)),
    "negate": (-np.inf, np.inf),
}
# Every operation that is not listed is increasing.
_RULES: dict[str, Callable[..., Interval]] = {
    **{name: partial(_monotone, name, *limits) for name, limits in _DOMAINS.items()},
    **{name: partial(_corners, name) for name in ("<", "<=", ">", ">=")},
    "-": lambda a, b: Interval(a.low - b.high, a.high - b.low),
    "*": _multiply,
    "/": _divide,
    "%": _modulo,
    "**": _power,
    "abs": _abs,
    "cosh": lambda x: _increasing("cosh", _abs(x)),
    "sin": partial(_sinusoid, "sin", np.pi / 2),
    "cos": partial(_sinusoid, "cos", 0.0),
    "tan": _tan,
    "atan2": _atan2,
    "arctan2": _atan2,
    "==": _equal,
    "!=": lambda a, b: _not(_equal(a, b)),
    "not": _not,
    "and": lambda a, b: _increasing("and", _truth(a), _truth(b)),
    "or": lambda a, b: _increasing("or", _truth(a), _truth(b)),
    "where": _where,
}
_DERIVATIVES = {
    name: PARTIALS[name]
    for name in "+ - * / negate abs ** sqrt exp log sin cos tanh".split()  # noqa: SIM905
}
"""The operations that the mean value form follows. None of them has a jump that its partials would hide."""
