"""Exact derivatives of formulas, by forward-mode automatic differentiation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.model.formula import Formula, operate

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
