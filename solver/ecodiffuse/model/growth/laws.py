"""What a growth law is, and the three classical ones."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ecodiffuse.arrays import Floats

type Values = Mapping[str, Floats]
"""Each coefficient at the same set of places."""


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """The growth u F(u). The fields are its coefficients; the methods get their values as `c`."""

    name: ClassVar[str]
    species: ClassVar[tuple[str, ...]] = ("u",)
    positive: ClassVar[tuple[str, ...]] = ()
    non_negative: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[tuple[str, ...]] = ()
    """Species whose initial state sets the capacity."""
    crowding: ClassVar[str | None] = None
    """The coefficient s for which the theorems ask whether r = h(s)."""

    def coefficients(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @abstractmethod
    def rate(self, u: Floats, c: Values) -> Floats:
        """F, the growth per head."""

    @abstractmethod
    def slope(self, u: Floats, c: Values) -> Floats:
        """dF/du."""

    @abstractmethod
    def capacity(self, c: Values) -> Floats:
        """The greatest stable root K of F. It is zero or negative in a sink."""

    def rises(self, c: Values) -> bool:
        """Whether F rises with u anywhere. If not, there is at most one positive steady state."""
        return False

    def rates(self, state: Floats, c: Values) -> Floats:
        """The growth rate per head of each species."""
        return self.rate(state[0], c)[None]

    def slopes(self, state: Floats, c: Values) -> Floats:
        """Entry [i, j] is the derivative of rate i by species j."""
        return self.slope(state[0], c)[None, None]

    def equilibrium(self, c: Values) -> Floats:
        """The state that each place reaches on its own."""
        return np.maximum(self.capacity(c), 0)[None]

    def start(self, c: Values) -> Floats:
        """The initial state, where the user gives none."""
        return self.equilibrium(c) / 10


@dataclass(frozen=True, eq=False)
class Verhulst(Law):
    """F = r - alpha u."""

    r: Any
    alpha: Any

    name = "verhulst"
    non_negative = ("alpha",)
    crowding = "alpha"

    def rate(self, u: Floats, c: Values) -> Floats:
        return c["r"] - c["alpha"] * u

    def slope(self, u: Floats, c: Values) -> Floats:
        return -c["alpha"]

    def capacity(self, c: Values) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((c["alpha"] == 0) & (c["r"] <= 0), 0.0, c["r"] / c["alpha"])


@dataclass(frozen=True, eq=False)
class PearlVerhulst(Law):
    """F = r (1 - u/K)."""

    r: Any
    K: Any

    name = "pearl-verhulst"
    positive = ("K",)
    non_negative = ("r",)
    crowding = "K"

    def rate(self, u: Floats, c: Values) -> Floats:
        return c["r"] * (1 - u / c["K"])

    def slope(self, u: Floats, c: Values) -> Floats:
        return -c["r"] / c["K"]

    def capacity(self, c: Values) -> Floats:
        return c["K"]


@dataclass(frozen=True, eq=False)
class Monod(Law):
    """F = r/(a + u) - q."""

    r: Any
    a: Any
    q: Any

    name = "monod"
    positive = ("a", "q")
    non_negative = ("r",)
    crowding = "q"

    def rate(self, u: Floats, c: Values) -> Floats:
        return c["r"] / (c["a"] + u) - c["q"]

    def slope(self, u: Floats, c: Values) -> Floats:
        return -c["r"] / (c["a"] + u) ** 2

    def capacity(self, c: Values) -> Floats:
        return c["r"] / c["q"] - c["a"]
