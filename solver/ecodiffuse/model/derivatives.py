"""Derivatives: of formulas by forward-mode automatic differentiation, and of other functions by differences.

If a study varies a coefficient p, the values of each coefficient c that follows p come with dc/dp, under the
name `derivative_of(c)`.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.model.formula import JUMPS, Formula, operate

# A power of a negative base has no derivative by its exponent.
_TEXTS = {
    "+": "1; 1", "-": "1; -1", "*": "b; a", "/": "1/b; -f/b", "negate": "-1", "abs": "sign(a)",
    "**": "b * a**(b - 1); f * log(a) / (a > 0)", "sqrt": "0.5/f", "exp": "f", "log": "1/a",
    "log10": "1/(a*log(10))", "log2": "1/(a*log(2))", "sin": "cos(a)", "cos": "-sin(a)", "tan": "1 + f**2",
    "sinh": "cosh(a)", "cosh": "sinh(a)", "tanh": "1 - f**2", "asin": "1/sqrt(1 - a**2)",
    "acos": "-1/sqrt(1 - a**2)", "atan": "1/(1 + a**2)", "asinh": "1/sqrt(a**2 + 1)",
    "acosh": "1/sqrt(a**2 - 1)", "atanh": "1/(1 - a**2)", "atan2": "b/(a**2 + b**2); -a/(a**2 + b**2)",
    "%": "1; -floor(a/b)",
}  # fmt: skip
PARTIALS = {name: [Formula.parse(text) for text in texts.split(";")] for name, texts in _TEXTS.items()}
"""The partial derivatives of f = operation(a, b) by a and by b. Across a jump they mean nothing."""

_DIFFERENCE_STEP = 6e-6
"""The cube root of a double's precision, at which a central difference is most accurate."""
_BY = "∂"

type Value = Floats | float


class Dual(NamedTuple):
    """A value with its derivatives, by the names of the variables. Those that are left out are 0."""

    value: Value
    derivatives: Mapping[str, Value]


def differentiate(formula: Formula, variables: Mapping[str, Dual], constants: Mapping[str, Floats]) -> Dual:
    """The formula at these values, with its derivatives by the chain rule."""
    known = {name: variables.get(name) or Dual(constants[name], {}) for name in formula.names}
    with np.errstate(all="ignore"):
        return formula.fold(known, lambda number: Dual(number, {}), _apply)


def derivative_of(name: str) -> str:
    return _BY + name


def is_derivative(name: str) -> bool:
    return name.startswith(_BY)


def changes_among(values: Mapping[str, Floats], names: Iterable[str]) -> dict[str, Floats]:
    """The derivatives that the values have of these coefficients, by the coefficients' own names."""
    return {name: values[derivative_of(name)] for name in names if derivative_of(name) in values}


def directional(formula: Formula, values: Mapping[str, Floats], changes: Mapping[str, Floats]) -> Value:
    """The rate at which the formula changes, if some of its variables change at these rates."""
    variables = {name: Dual(values[name], {_BY: change}) for name, change in changes.items()}
    return differentiate(formula, variables, values).derivatives.get(_BY, 0.0)


def central_difference(
    function: Callable[[Mapping[str, Floats]], Floats], values: Mapping[str, Floats],
    changes: Mapping[str, Floats], positive: Collection[str],
) -> Floats:  # fmt: skip
    """The same for any function that acts at each place on its own.

    A `positive` variable may be a divisor, so its step is relative to its value. Others may pass through 0.
    """
    speed: Value = 0.0
    for name, change in changes.items():
        size = values[name] if name in positive else abs(values[name]).max(initial=0) or 1.0
        speed = np.maximum(speed, abs(change) / size)
    step = _DIFFERENCE_STEP / np.where(speed > 0, speed, 1.0)
    above, below = (
        function({**values, **{name: values[name] + h * change for name, change in changes.items()}})
        for h in (step, -step)
    )
    return (above - below) / (2 * step)


def jumps_with(formula: Formula, variables: Collection[str]) -> bool:
    """Whether a change in these variables can move a jump of the formula."""
    operations = set()

    def follows(name: str, *arguments: bool) -> bool:
        operations.update([name] * any(arguments))
        return any(arguments)

    formula.fold({name: name in variables for name in formula.names}, lambda _: False, follows)
    return not operations.isdisjoint({*JUMPS, "%"})


def _apply(name: str, *arguments: Dual) -> Dual:
    values = [argument.value for argument in arguments]
    result = operate(name, *values)
    if name == "where":
        return Dual(result, _selected([np.asarray(values[0]) != 0, np.array(True)], arguments[1:]))
    if name in ("min", "max"):
        return Dual(result, _selected([result == value for value in values], arguments))
    derivatives: dict[str, Value] = {}
    # Comparisons, floor and the like have no entry, since they are constant between their jumps.
    for partial, argument in zip(PARTIALS.get(name.replace("arc", "a"), ()), arguments, strict=False):
        factor = (
            _value(partial, {"a": values[0], "b": values[-1], "f": result}) if argument.derivatives else 0.0
        )
        for variable, inner in argument.derivatives.items():
            term = factor * inner
            if variable == _BY and not np.isfinite(factor).all():  # as in sqrt(p*x) at x = 0
                term = np.where(inner == 0, 0.0, term)
            derivatives[variable] = derivatives[variable] + term if variable in derivatives else term
    return Dual(result, derivatives)


def _value(partial: Formula, known: Mapping[str, Value]) -> Value:
    """Most partials are just a number or an argument, which need no call."""
    step, *more = partial.steps
    return (
        partial(known) if more or isinstance(step, tuple) else known[step] if isinstance(step, str) else step
    )


def _selected(conditions: list[np.ndarray], choices: tuple[Dual, ...]) -> dict[str, Value]:
    """The derivatives of the first choice whose condition holds."""
    variables = dict.fromkeys(variable for choice in choices for variable in choice.derivatives)
    return {
        variable: np.select(conditions, [choice.derivatives.get(variable, 0.0) for choice in choices])
        for variable in variables
    }
