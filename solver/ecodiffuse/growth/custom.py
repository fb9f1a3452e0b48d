"""A growth law that the user writes as a formula in u."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.formula import Formula
from ecodiffuse.growth.laws import Law, Values
from ecodiffuse.roots import find_roots

# Stands in for u = 0, so that laws such as Gompertz's log(K/u) have a value there.
_SCARCE = 1e-150


@dataclass(frozen=True, eq=False)
class Custom(Law):
    """F is a formula in u. Its parts that lack u are its coefficients."""

    F: str | float

    name = "custom"

    @cached_property
    def _split(self) -> tuple[Formula, dict[str, Formula]]:
        with concerning("growth.F"):
            if not isinstance(self.F, str | int | float):
                raise InputError('give a formula in u, such as "1 - u**2".')
            return Formula.parse(str(self.F)).isolate("u")

    def coefficients(self) -> dict[str, Any]:
        return dict(self._split[1])

    def rate(self, u: Floats, c: Values) -> Floats:
        u = np.maximum(u, _SCARCE)
        return self._split[0]({**c, "u": u}) + np.zeros_like(u)

    def slope(self, u: Floats, c: Values) -> Floats:
        u = np.maximum(u, _SCARCE)
        return (self.rate(u * (1 + 1e-5), c) - self.rate(u * (1 - 1e-5), c)) / (2e-5 * u)

    def capacity(self, c: Values) -> Floats:
        """Infinite where F never turns negative."""
        # Bisect the exponent first, since nothing tells the units of u.
        low = np.full(np.broadcast_shapes(*map(np.shape, c.values())), -150.0)
        high = -low
        grows = self.rate(10**low, c) > 0
        for _ in range(12):
            middle = (low + high) / 2
            below = self.rate(10**middle, c) > 0
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        a, b = 10**low, 10**high
        root = find_roots(lambda u: self.rate(u, c), a, b, self.rate(a, c), self.rate(b, c))
        return np.where(grows, np.where(high < 150, root, np.inf), 0.0)
