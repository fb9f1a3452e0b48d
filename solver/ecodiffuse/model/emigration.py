"""A preference γ that depends on the species' own density, or on time.

What diffuses is φ = u/γ(u, x, t). It may be level at u = 0, as in the porous medium equation, and then has no
smooth inverse. So the solvers take u as the unknown, and apply the dispersal operator to φ at the unknowns.
"""

from dataclasses import dataclass

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.model.derivatives import Dual, changes_among, differentiate, directional
from ecodiffuse.model.formula import Formula
from ecodiffuse.model.growth import Values

_NEARLY_ZERO = 1e-40
"""Stands in for u = 0, where a preference such as (K/u)**2 is infinite."""


@dataclass(frozen=True, eq=False)
class Emigration:
    preference: Formula
    species: str
    key: str
    """Of the preference in a case."""

    def __call__(self, u: Floats, values: Values) -> tuple[Floats, Floats]:
        """φ and dφ/du = (1 - u γ'/γ)/γ. An undershoot diffuses as the same density above zero does."""
        size = np.maximum(abs(u), _NEARLY_ZERO)
        gamma, by_log = differentiate(self.preference, {self.species: Dual(size, {"log u": size})}, values)
        with np.errstate(all="ignore"):
            slope = (1 - by_log.get("log u", 0.0) / gamma) / gamma + 0 * u
            return u / gamma, np.where(np.isinf(gamma), 0, slope)

    def derivative(self, u: Floats, values: Values) -> Floats:
        """∂φ/∂p = -u γ'/γ², for the coefficient p that is varied."""
        known = {**values, self.species: np.maximum(abs(u), _NEARLY_ZERO)}
        change = directional(self.preference, known, changes_among(values, self.preference.names))
        with np.errstate(all="ignore"):
            gamma = self.preference(known)
            return np.where(np.isinf(gamma), 0, -u * (change / gamma) / gamma)

    def check(self, level: Floats, values: Values, *, must_rise: bool) -> None:
        """Try some densities up to this level, in the places where it is positive and finite."""
        counted = (level > 0) & (level < np.inf)
        for u in (share * np.where(counted, level, 1) for share in (0.01, 0.3, 1.0)):
            diffusing, slope = self(u, values)
            for at in np.flatnonzero(counted & ~((diffusing >= 0) & (diffusing < np.inf)))[:1]:
                raise InputError(
                    f"{self.key}: it must be positive, but is not at {self.species} = {u[at]:.6g}."
                )
            for at in np.flatnonzero(counted & (slope < -1e-12 * diffusing / u) & must_rise)[:1]:
                raise InputError(
                    f"{self.key}: {self.species}/preference must rise with {self.species}, but falls at "
                    f"{u[at]:.6g}. On a mesh all would gather into points. Use patches or a lattice."
                )
