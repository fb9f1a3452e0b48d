"""Formulas: parsed into a list of array operations, and never handed to `eval`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, suggest

MAX_LENGTH = 100_000
MAX_NESTING = 60

_COMPARISONS = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "!=": np.not_equal,
}  # fmt: skip
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.mod, "**": np.power,
    "negate": np.negative, "and": np.logical_and, "or": np.logical_or, "not": np.logical_not, **_COMPARISONS,
}  # fmt: skip
_UNARY = "abs sqrt exp log log10 log2 floor ceil sign sin cos tan sinh cosh tanh"
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Each function with its number of arguments; None is two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{prefix + name: (getattr(np, "arc" + name), 1) for name in _INVERSES for prefix in ("a", "arc")},
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "where": (np.where, 3),
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
}
# For operations that jump or bend: which smooth branch gave the result, from (result, *arguments).
_BRANCHES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys([*_COMPARISONS, "floor", "ceil", "sign"], lambda result, *_: result),
    **dict.fromkeys(["min", "max"], lambda result, *v: sum(k * (result == x) for k, x in enumerate(v))),
    **dict.fromkeys(["atan2", "arctan2"], lambda _, y, x: y < 0),
    "abs": lambda _, x: x < 0,
    "%": lambda _, x, y: np.floor(x / y),
}
_SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "−": "-", "×": "*", "π": "pi"}
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[^\W\d]\w*|\*\*|[<>=!]=|&&|\|\||\S")

# A number, the name of a variable, or an operation with the number of values that it takes.
type Step = float | str | tuple[str, int]


def operate(name: str, *arguments: ArrayLike) -> Floats:
    """The result of one operator or function."""
    return np.asarray((_OPERATORS.get(name) or _FUNCTIONS[name][0])(*arguments), dtype=float)


@dataclass(frozen=True)
class Formula:
    """Steps in postfix order."""

    steps: tuple[Step, ...]

    @classmethod
    def parse(cls, text: str) -> "Formula":
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
        return cls(tuple(_Parser(text).steps))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    @property
    def continuous(self) -> bool:
        jumps = _BRANCHES.keys() - {"min", "max", "abs"}
        return not any(isinstance(step, tuple) and step[0] in jumps for step in self.steps)

    def __call__(self, variables: Mapping[str, Any], branch: Callable[[Any], None] | None = None) -> Any:
        """The value. `branch` is told which side of each jump or bend the points lie on."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if not isinstance(step, tuple):
                    stack.append(variables[step] if isinstance(step, str) else step)
                    continue
                name, count = step
                arguments = stack[-count:]
                result = operate(name, *arguments)
                if branch and name in _BRANCHES:
                    branch(_BRANCHES[name](result, *arguments))
                stack[-count:] = [result]
        return stack[0]

    def fold[T](self, variables: Mapping[str, T], number: Callable[[float], T], apply: Callable[..., T]) -> T:
        """The value in another arithmetic, whose operations are `apply(name, *arguments)`."""
        stack: list[T] = []
        for step in self.steps:
            if isinstance(step, tuple):
                stack[-step[1] :] = [apply(step[0], *stack[-step[1] :])]
            else:
                stack.append(variables[step] if isinstance(step, str) else number(step))
        return stack[0]

    def isolate(self, variable: str) -> tuple["Formula", dict[str, "Formula"]]:
        """This formula with each largest part that lacks `variable` given a name, and those parts."""
        parts: dict[str, Formula] = {}

        def named(steps: list[Step], varies: bool) -> list[Step]:
            if varies:
                return steps
            name = f"#{len(parts)}"
            parts[name] = Formula(tuple(steps))
            return [name]

        stack: list[tuple[list[Step], bool]] = []
        for step in self.steps:
            if isinstance(step, tuple):
                arguments = stack[-step[1] :]
                varies = any(argument[1] for argument in arguments)
                joined = [s for a in arguments for s in (named(*a) if varies else a[0])]
                stack[-step[1] :] = [([*joined, step], varies)]
            else:
                stack.append(([step], step == variable))
        return Formula(tuple(named(*stack[0]))), parts


class _Parser:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(self, text: str) -> None:
        self.text = text if len(text) < 80 else text[:77] + "…"
        self.tokens = ["", *(_SPELLINGS.get(token, token) for token in reversed(_TOKEN.findall(text)))]
        self.steps: list[Step] = []
        self.depth = 0
        self.either()
        self.expect("")

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f'cannot read the formula "{self.text}": {cause}')

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, wanted: str) -> None:
        if self.take(wanted) is None:
            found = self.tokens[-1]
            if not found:
                self.fail(f"a '{wanted}' is missing.")
            hint = " Write * for a product." if found[0].isalnum() or found == "(" else ""
            self.fail(f"'{found}' is out of place.{' Decimals take a point.' if found == ',' else hint}")

    def nested(self, part: Callable[[], None]) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep.")
        part()
        self.depth -= 1

    def chain(self, operand: Callable[[], None], *operators: str) -> None:
        operand()
        while operator := self.take(*operators):
            operand()
            self.steps.append((operator, 2))

    def either(self) -> None:
        self.chain(lambda: self.chain(self.comparison, "and"), "or")

    def comparison(self) -> None:
        if self.take("not"):
            self.nested(self.comparison)
            self.steps.append(("not", 1))
            return
        self.sum()
        middle: list[Step] = []
        while operator := self.take(*_COMPARISONS):  # a < b < c is (a < b) and (b < c)
            self.steps += middle
            start, chained = len(self.steps), bool(middle)
            self.sum()
            middle = self.steps[start:]
            self.steps += [(operator, 2), ("and", 2)] if chained else [(operator, 2)]
            if len(self.steps) > MAX_LENGTH:
                self.fail("it has too many operations.")

    def sum(self) -> None:
        self.chain(lambda: self.chain(self.signed, "*", "/", "%"), "+", "-")

    def signed(self) -> None:
        if sign := self.take("-", "+"):
            self.nested(self.signed)
            if sign == "-":
                self.steps.append(("negate", 1))
            return
        self.atom()
        if self.take("**"):
            self.nested(self.signed)
            self.steps.append(("**", 2))

    def atom(self) -> None:
        token = self.tokens.pop()
        if token == "(":
            self.nested(self.either)
            self.expect(")")
        elif re.match(r"\.?\d", token):
            self.steps.append(float(token))
        elif token in ('"', "'"):
            self.fail("it cannot hold text. For values by name, write { regions = { A = 1 }, default = 0 }.")
        elif not token.isidentifier():
            self.fail(f"'{token}' is out of place." if token else "it ends too soon.")
        elif self.take("("):
            self.call(token)
        else:
            self.steps.append(np.pi if token == "pi" else token)

    def call(self, name: str) -> None:
        if name not in _FUNCTIONS:
            hint, unit = suggest(name, _FUNCTIONS), self.tokens[-1]
            if f"{name} ({unit})" in self.text:
                hint += f" A column with that heading is written {name}_{unit}."
            self.fail(f"there is no function '{name}'. {hint}")
        count = 0
        while count == 0 or self.take(","):
            self.nested(self.either)
            count += 1
        self.expect(")")
        wanted = _FUNCTIONS[name][1]
        if count != (wanted or max(count, 2)):
            self.fail(f"{name} takes {wanted or 'two or more'} argument(s), not {count}.")
        self.steps.append((name, count))
