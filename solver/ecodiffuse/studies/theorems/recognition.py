"""The communities that some statement concerns, recognised from their rates and not from their formulas."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.studies.theorems.evidence import Evidence, require

_SAME = 1e-11
"""Two rates count as equal within this fraction of the terms that make them up."""
_CANCELLED = 1e-3
"""Of the greatest uptake. It counts among the terms, since a formula may find a small one by subtracting."""
_LEVELS = (1e-6, 1e-3, 0.03, 0.2, 0.6, 1.0, 1.7, 5.0, 40.0, 1e3)
"""The multiples of a typical density at which the rates are compared."""
_SHARES = (0.0, 0.13, 0.5, 0.92, 1.0)
"""Of one competitor in the density of both."""
_TRACE, _GLUT = 1e-40, 1e40
"""Densities at which one term of a rate outweighs the others, in any units."""


class SuppliedResource(NamedTuple):
    """Z' = Z (r R/(k + R) - g Z) and R' = N - r R Z/(y (k + R)), where r, g and y are constant."""

    r: float
    g: float
    y: float
    supply: Floats


def _agree(evidence: Evidence, found: Floats, expected: Floats, size: Floats) -> bool:
    return not evidence.space.comm.any(~(abs(found - expected) <= _SAME * size))


def _state(evidence: Evidence, *densities: Floats | float) -> Floats:
    return np.array([np.broadcast_to(own, evidence.K.shape) for own in densities])


@np.errstate(all="ignore")
def equal_competitors(evidence: Evidence) -> Floats:
    """The K that two species share, if both grow per head at one F(u + v, x) that falls as u + v rises."""
    reaction = evidence.equation.reaction
    K = reaction.equilibrium().sum(axis=0)
    require(0 < evidence.most(K) < np.inf, "The species have no finite, positive carrying capacity.")
    typical = np.where(K > 0, K, evidence.most(K))
    before = scarce = reaction.per_head_of_each(_state(evidence, 0, 0))[-1]
    for level in _LEVELS:
        both = level * typical
        F = reaction.per_head_of_each(_state(evidence, 0, both))[-1]
        for state in (_state(evidence, share * both, (1 - share) * both) for share in _SHARES):
            require(
                _agree(evidence, reaction.rates(state), state * F, both * (abs(F) + abs(scarce))),
                "The two species do not grow at one rate F(u + v), without a supply.",
            )
        falls = before > F if level >= 1 else before >= F  # at a low density, rounding may hide the fall
        require(not evidence.space.comm.any(~falls), "F does not fall as u + v rises everywhere.")
        before = F
    return K


@np.errstate(all="ignore")
def supplied_resource(evidence: Evidence) -> SuppliedResource:
    """Z is the species whose total counts. Each coefficient is read off the rates, and then tested."""
    reaction = evidence.equation.reaction

    def growth_of_consumer(R: Floats | float, Z: Floats | float) -> Floats:
        return reaction.per_head_of_each(_state(evidence, R, Z))[-1]

    r, g = growth_of_consumer(_GLUT, 0), -growth_of_consumer(0, _GLUT) / _GLUT
    k = r * _TRACE / growth_of_consumer(_TRACE, 0)
    k = np.where((k > 0) & (k < _GLUT), k, 1.0)  # rounding may have lost so small an uptake
    for _ in range(2):  # any R gives k, but one near k loses no digits
        k = k * (r / growth_of_consumer(k, 0) - 1)
    supply = reaction.rates(_state(evidence, k, 0))[0]
    y = -r * _GLUT / 2 / reaction.rates(_state(evidence, k, _GLUT))[0]
    otherwise = "The rates are not those of a first species with Monod growth on a supplied resource."
    constants = np.array([r, g, k, y])
    is_proper = ((constants > 0) & (constants < np.sqrt(_GLUT))).all() and (supply >= 0).all()
    require(not evidence.space.comm.any(not is_proper), otherwise)
    for R, Z in ((a * k, b * r / g) for a, b in product(_LEVELS, repeat=2)):
        uptake = r * R / (k + R) * Z
        gains, losses = np.array([supply, uptake]), np.array([uptake / y, g * Z**2])
        size = gains + losses + _CANCELLED * r * Z * np.array([1 / y, 1 + 0 * y])
        require(_agree(evidence, reaction.rates(np.array([R, Z])), gains - losses, size), otherwise)
    for name, values in (("r", r), ("g", g), ("y", y)):
        require(evidence.is_even(values), f"The consumer's {name} is not constant.")
    return SuppliedResource(evidence.most(r), evidence.most(g), evidence.most(y), supply)
