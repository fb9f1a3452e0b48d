"""Formulas: parsed into a list of array operations, and never handed to `eval`."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, suggest

MAX_LENGTH = 100_000
"""The most characters, and the most operations, in a formula. It bounds the time that one can take."""
MAX_NESTING = 60
"""Each level takes about a dozen frames of the parser, and Python allows 1000 by default."""
_QUOTED_LENGTH = 80
"""A message quotes a formula in full only if it is shorter than a line."""

_COMPARISONS = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "!=": np.not_equal,
}  # fmt: skip
_OPERATORS: dict[str, Callable[..., ArrayLike]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.mod, "**": np.power,
    "negate": np.negative, "and": np.logical_and, "or": np.logical_or, "not": np.logical_not, **_COMPARISONS,
}  # fmt: skip
_UNARY = "abs sqrt exp log log10 log2 floor ceil sign sin cos tan sinh cosh tanh"
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Each function with its number of arguments; None is two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., ArrayLike], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{prefix + name: (getattr(np, "arc" + name), 1) for name in _INVERSES for prefix in ("a", "arc")},
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "where": (np.where, 3),
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
}
JUMPS = frozenset([*_COMPARISONS, "floor", "ceil", "sign"])
"""The operations that are constant between their jumps."""
# The operations that are only piecewise smooth. Each entry takes (result, *arguments), and gives a number
# that identifies the smooth branch on which the result lies.
_BRANCHES: dict[str, Callable[..., ArrayLike]] = {
    **dict.fromkeys(JUMPS, lambda result, *_: result),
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
    """An arithmetic expression, stored as the steps of a stack machine in postfix order."""

    steps: tuple[Step, ...]

    @classmethod
    def parse(cls, text: str) -> "Formula":
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
        return cls(tuple(_Parser(text).steps))

    @property
    def names(self) -> list[str]:
        """The variables that the formula uses, in the order in which they first appear."""
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    @property
    def continuous(self) -> bool:
        """Whether the formula has no operation that can jump."""
        jumps = _BRANCHES.keys() - {"min", "max", "abs"}
        return not any(isinstance(step, tuple) and step[0] in jumps for step in self.steps)

    def __call__(
        self, variables: Mapping[str, Floats | float], branch: Callable[[ArrayLike], None] | None = None
    ) -> Floats | float:
        """Evaluate the formula.

        `branch` is called for each operation that can jump or bend, with the branch that each point is on.
        """
        stack: list[Floats | float] = []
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
        """Evaluate the formula in another arithmetic, such as that of intervals.

        `number` converts a constant, and `apply(name, *arguments)` carries out one operation.
        """
        stack: list[T] = []
        for step in self.steps:
            if isinstance(step, tuple):
                stack[-step[1] :] = [apply(step[0], *stack[-step[1] :])]
            else:
                stack.append(variables[step] if isinstance(step, str) else number(step))
        return stack[0]

    def isolate(self, variables: Collection[str], prefix: str = "") -> tuple["Formula", dict[str, "Formula"]]:
        """Replace each largest subexpression that lacks the variables by a name: prefix#0 and so on.

        Returns the formula that remains, and the subexpressions by name. These need be evaluated only once.
        """
        parts: dict[str, Formula] = {}

        def named(steps: list[Step], varies: bool) -> list[Step]:
            if varies:
                return steps
            name = f"{prefix}#{len(parts)}"
            parts[name] = Formula(tuple(steps))
            return [name]

        # Each entry is the steps of a subexpression, and whether it depends on a variable.
        stack: list[tuple[list[Step], bool]] = []
        for step in self.steps:
            if isinstance(step, tuple):
                arguments = stack[-step[1] :]
                varies = any(depends for _, depends in arguments)
                operands = [named(steps, depends) if varies else steps for steps, depends in arguments]
                joined = [inner for operand in operands for inner in operand]
                stack[-step[1] :] = [([*joined, step], varies)]
            else:
                stack.append(([step], step in variables))
        return Formula(tuple(named(*stack[0]))), parts


class _Parser:
    """A recursive-descent parser, with one method for each level of precedence, from lowest to highest."""

    def __init__(self, text: str) -> None:
        self.text = text if len(text) < _QUOTED_LENGTH else text[: _QUOTED_LENGTH - 3] + "…"
        # The tokens are a stack with the next one on top. The empty token marks the end.
        self.tokens = ["", *(_SPELLINGS.get(token, token) for token in reversed(_TOKEN.findall(text)))]
        self.steps: list[Step] = []
        self.depth = 0
        self.disjunction()
        self.expect("")

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f'cannot read the formula "{self.text}": {cause}')

    def accept(self, *wanted: str) -> str | None:
        """Consume and return the next token, if it is one of these."""
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, wanted: str) -> None:
        if self.accept(wanted) is None:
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
        """Parse operands that are joined by left-associative operators."""
        operand()
        while operator := self.accept(*operators):
            operand()
            self.steps.append((operator, 2))

    def disjunction(self) -> None:
        self.chain(lambda: self.chain(self.comparison, "and"), "or")

    def comparison(self) -> None:
        if self.accept("not"):
            self.nested(self.comparison)
            self.steps.append(("not", 1))
            return
        self.additive()
        middle: list[Step] = []
        while operator := self.accept(*_COMPARISONS):  # a < b < c is (a < b) and (b < c)
            self.steps += middle
            start, chained = len(self.steps), bool(middle)
            self.additive()
            middle = self.steps[start:]
            self.steps += [(operator, 2), ("and", 2)] if chained else [(operator, 2)]
            if len(self.steps) > MAX_LENGTH:
                self.fail("it has too many operations.")

    def additive(self) -> None:
        self.chain(lambda: self.chain(self.unary, "*", "/", "%"), "+", "-")

    def unary(self) -> None:
        if sign := self.accept("-", "+"):
            self.nested(self.unary)
            if sign == "-":
                self.steps.append(("negate", 1))
            return
        self.atom()
        if self.accept("**"):
            self.nested(self.unary)
            self.steps.append(("**", 2))

    def atom(self) -> None:
        token = self.tokens.pop()
        if token == "(":
            self.nested(self.disjunction)
            self.expect(")")
        elif re.match(r"\.?\d", token):
            self.steps.append(float(token))
        elif token in ('"', "'"):
            self.fail("it cannot hold text. For values by name, write { regions = { A = 1 }, default = 0 }.")
        elif not token.isidentifier():
            self.fail(f"'{token}' is out of place." if token else "it ends too soon.")
        elif self.accept("("):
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
        while count == 0 or self.accept(","):
            self.nested(self.disjunction)
            count += 1
        self.expect(")")
        wanted = _FUNCTIONS[name][1]
        if count != (wanted or max(count, 2)):
            self.fail(f"{name} takes {wanted or 'two or more'} argument(s), not {count}.")
        self.steps.append((name, count))
