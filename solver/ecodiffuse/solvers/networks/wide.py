"""Arrays of numbers with the precision of a double, and a range that no network exhausts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask

_ZERO = np.int32(-(2**28))
"""The exponent of 0: below any other, and safe in a product of several."""


@dataclass(frozen=True, slots=True)
class Wide:
    """mantissa · 2^exponent. Unlike logarithms, these lose no digits as they grow, and may be negative."""

    mantissa: Floats
    exponent: Ints

    @classmethod
    def of(cls, values: Floats, exponent: Ints | int = 0) -> Self:
        mantissa, shift = np.frexp(values)
        return cls(mantissa, np.where(mantissa == 0, _ZERO, shift + exponent))

    def floats(self) -> Floats:
        """The nearest doubles, which may be 0 or infinite."""
        with np.errstate(over="ignore", under="ignore"):
            return np.ldexp(self.mantissa, self.exponent)

    def __getitem__(self, index: Ints | Mask) -> "Wide":
        return Wide(self.mantissa[index], self.exponent[index])

    def __setitem__(self, index: Ints | Mask, values: "Wide") -> None:
        self.mantissa[index], self.exponent[index] = values.mantissa, values.exponent

    def __mul__(self, other: "Wide") -> "Wide":
        """Left unnormalised, because a sum always follows."""
        return Wide(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def reciprocal(self, where: Mask) -> "Wide":
        """1/x, and 0 elsewhere."""
        return Wide.of(where / np.where(where, self.mantissa, 1), -self.exponent)

    def plus(self, terms: "Wide", labels: Ints) -> "Wide":
        """Each entry, plus the terms that are labelled with its index."""
        top = self.exponent.copy()
        np.maximum.at(top, labels, terms.exponent)
        added = np.bincount(labels, np.ldexp(terms.mantissa, terms.exponent - top[labels]), len(top))
        return Wide.of(np.ldexp(self.mantissa, self.exponent - top) + added, top)

    def shares(self, labels: Ints, count: int) -> Floats:
        """Each entry over the sum of those with the same label."""
        sums = Wide.of(np.zeros(count)).plus(self, labels)
        return (self * sums.reciprocal(sums.mantissa != 0)[labels]).floats()
