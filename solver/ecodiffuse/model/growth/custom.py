"""A growth law that the user writes as a formula in u."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.model.formula import Formula
from ecodiffuse.model.growth.laws import Law, Values
from ecodiffuse.roots import SCAN, find_roots, greatest_root

# Stands in for u = 0, so that laws such as Gompertz's log(K/u) have a value there.
_SCARCE = 1e-150
_PROBES = 500
"""The shape of F is examined at this many places, and where each coefficient is least and greatest."""
_ROUNDING = 1e-9
"""A smaller relative rise of F may be rounding in the formula."""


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
        root = self._any_root(c)
        if not self.rises(c):
            return root
        found = (root > 0) & (root < np.inf)
        return np.where(found, greatest_root(lambda u: self.rate(u, c), np.where(found, root, 1.0)), root)

    def rises(self, c: Values) -> bool:
        names = self._split[1]
        columns = [column.ravel() for column in np.broadcast_arrays(*(c[name] for name in names))]
        if not columns or not (count := len(columns[0])):
            return False
        extremes = [pick(column) for column in columns for pick in (np.argmin, np.argmax)]
        places = np.union1d(np.arange(0, count, 1 + count // _PROBES), extremes)
        probed = {name: column[places] for name, column in zip(names, columns, strict=True)}
        root = self._any_root(probed)
        found = (root > 0) & (root < np.inf)
        unit = np.where(found, root, root[found].max(initial=_SCARCE))  # a sink borrows the sources' unit
        rates = self.rate(np.r_[1 / SCAN[::-1], 1, SCAN][:, None] * unit, probed)
        with np.errstate(invalid="ignore"):
            return bool((np.diff(rates, axis=0) > _ROUNDING * (abs(rates[1:]) + abs(rates[0]))).any())

    def _any_root(self, c: Values) -> Floats:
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
