"""Laws of one species whose carrying capacity has no closed form."""

from dataclasses import dataclass

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.growth.laws import Law, Values
from ecodiffuse.roots import find_roots, greatest_root

_MAX_EXPONENT = 150.0
"""Roots are sought between 10 to the minus and plus this power, where u² neither overflows nor vanishes."""
_EXPONENT_BISECTIONS = 12
"""They narrow those 300 decades to a bracket whose ends differ by less than 20%."""

HARVEST = "growth.harvest"
"""The name of the harvest among the coefficients. No formula can use such a name."""


def numerical_capacity(law: Law, c: Values) -> Floats:
    """The greatest stable root of F. It is zero in a sink, and infinite where F never turns negative."""
    root = any_root(law, c)
    if not law.rises(c):
        return root
    found = (root > 0) & (root < np.inf)
    greatest = greatest_root(lambda u: law.rate(u, c), np.where(found, root, 1.0))
    return np.where(found, greatest, root)


def any_root(law: Law, c: Values) -> Floats:
    """A density at which F falls through zero. It is 0 in a sink, and infinite if there is none."""
    # The unit of u is unknown, so the root's order of magnitude is bisected first.
    low = np.full(np.broadcast_shapes(*map(np.shape, c.values())), -_MAX_EXPONENT)
    high = -low
    grows = law.rate(10**low, c) > 0
    for _ in range(_EXPONENT_BISECTIONS):
        middle = (low + high) / 2
        below = law.rate(10**middle, c) > 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    a, b = 10**low, 10**high
    root = find_roots(lambda u: law.rate(u, c), a, b, law.rate(a, c), law.rate(b, c))
    bounded = high < _MAX_EXPONENT
    return np.where(grows, np.where(bounded, root, np.inf), 0.0)


@dataclass(frozen=True, eq=False)
class Harvested(Law):
    """A law of one species, less the share of the population that is harvested in a unit of time."""

    law: Law
    harvest: CoefficientLike

    def __post_init__(self) -> None:
        law = self.law
        vars(self).update(
            name=f"harvested {law.name}",
            species=law.species,
            positive=law.positive,
            non_negative=(*law.non_negative, HARVEST),
        )

    def coefficients(self) -> dict[str, CoefficientLike]:
        return self.law.coefficients() | {HARVEST: self.harvest}

    def rate(self, u: Floats, c: Values) -> Floats:
        return self.law.rate(u, c) - c[HARVEST]

    def slope(self, u: Floats, c: Values) -> Floats:
        return self.law.slope(u, c)

    def _rate_derivative(self, u: Floats, c: Values, changes: Values) -> Floats:
        of_law = {name: change for name, change in changes.items() if name != HARVEST}
        return (self.law._rate_derivative(u, c, of_law) if of_law else 0 * u) - changes.get(HARVEST, 0.0)

    def capacity(self, c: Values) -> Floats:
        with np.errstate(all="ignore"):
            return numerical_capacity(self, c)

    def rises(self, c: Values) -> bool:
        return self.law.rises(c)
