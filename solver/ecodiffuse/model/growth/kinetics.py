"""The growth of any number of species, from formulas in their densities."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.model.derivatives import Dual, differentiate, directional
from ecodiffuse.model.formula import Formula
from ecodiffuse.model.growth.laws import NEARLY_ZERO, Values

_PROBES = 300
"""The interactions are examined at about so many places."""
_MOST_TESTED = 8
"""Species. More would have too many minors."""
_ROUNDING = 1e-9
_TRACE = 1e-100
"""A smaller supply comes from the stand-in for a density of 0, and must not found a population."""


@dataclass(frozen=True, eq=False)
class Kinetics:
    """Species i changes at the rate u[i] F[i](u) + supply[i](u). A state has a row for each species.

    Elements of higher degree may undershoot zero. The formulas then see a density of 0.
    """

    species: tuple[str, ...]
    per_head: Mapping[str, Formula]
    supply: Mapping[str, Formula] = field(default_factory=dict)

    def evaluate(self, formulas: Mapping[str, Formula], u: Floats, c: Values) -> tuple[Floats, Floats]:
        """A formula for each species, or 0 for one that has none. And its derivative [i, j] by species j."""
        densities = np.maximum(u, NEARLY_ZERO)
        variables = {name: Dual(own, {name: 1.0}) for name, own in zip(self.species, densities, strict=True)}
        values, slopes = np.zeros(u.shape), np.zeros((len(u), *u.shape))
        for i, name in enumerate(self.species):
            if name in formulas:
                values[i], derivatives = differentiate(formulas[name], variables, c)
                for other, derivative in derivatives.items():
                    slopes[i, self.species.index(other)] = derivative
        if not np.isfinite(slopes).all():  # as that of a ratio of two absent species
            slopes = np.where(np.isfinite(slopes), slopes, 0)
        return values, slopes * (u >= 0) if u.min(initial=0) < 0 else slopes

    def linearise(self, u: Floats, c: Values) -> tuple[Floats, Floats]:
        """The rates of change f, and the Jacobian -∂f[i]/∂u[j]. Where u < 0, f drives it back up."""
        per_head, slopes = self.evaluate(self.per_head, u, c)
        growth, jacobian = from_per_head(u, per_head, slopes)
        if self.supply:
            supply, slopes = self.evaluate(self.supply, u, c)
            supply[abs(supply) < _TRACE] = 0
            growth, jacobian = growth + supply, jacobian - slopes
        return growth, jacobian

    def derivative(self, u: Floats, c: Values, changes: Values) -> Floats:
        """The rate at which f changes, if some coefficients change at these rates."""
        known = {**c, **dict(zip(self.species, np.maximum(u, NEARLY_ZERO), strict=True))}
        result = np.zeros(u.shape)
        for i, name in enumerate(self.species):
            result[i] = u[i] * directional(self.per_head[name], known, changes)
            if u[i].min(initial=0) < 0:
                result[i] *= np.where((u[i] < 0) & np.greater(self.per_head[name](known), 0), -1, 1)
            if name in self.supply:
                supplied = directional(self.supply[name], known, changes)
                result[i] += np.where(np.abs(supplied) < _TRACE, 0, supplied)
        return result

    def has_one_outcome(self, state: Floats, c: Values) -> bool:
        """Whether the matrix -∂(f[i]/u[i])/∂u[j] has no negative principal minor, round this state.

        Each place then has at most one equilibrium that no absent species can invade, ties apart (the theorem
        of Gale and Nikaido). Two competitors pass if together they limit themselves at least as much as each
        other. A species with a supply is never absent, so for it f[i] will do in place of f[i]/u[i].
        """
        count, chosen = len(state), slice(None, None, 1 + state.shape[1] // _PROBES)
        if count > _MOST_TESTED:
            return False
        states = _around(state[:, chosen])
        u, probed = np.hstack(states), {name: np.tile(own[chosen], len(states)) for name, own in c.items()}
        growth, jacobian = self.linearise(u, probed)
        supplied = np.array([[name in self.supply] for name in self.species])
        for per_head in (True, ~supplied) if self.supply else (True,):
            matrices = jacobian / u[:, None]
            np.einsum("iip->ip", matrices)[:] += per_head * growth / u**2
            matrices = np.nan_to_num(matrices, posinf=0, neginf=0).reshape(count, count, len(states), -1)
            matrices *= np.array([own.max(axis=1, initial=0) for own in states]).T[
                ..., None
            ]  # now all are rates
            matrices /= abs(matrices).max(axis=1, keepdims=True) + NEARLY_ZERO
            # Dispersal mixes places, so each species' weakest row must pass with the others' weakest too.
            order = np.argsort(np.einsum("iisp->isp", matrices) / (abs(matrices).sum(axis=1) + NEARLY_ZERO))
            mixed = np.take_along_axis(matrices, order[:, None], axis=3)
            if _has_no_negative_minor(np.concatenate([matrices, mixed], axis=3).reshape(count, count, -1).T):
                return True
        return False


def _has_no_negative_minor(matrices: Floats) -> bool:
    count = matrices.shape[1]
    subsets = (list(own) for size in range(count) for own in combinations(range(count), size + 1))
    return all((np.linalg.det(matrices[:, own][:, :, own]) >= -_ROUNDING).all() for own in subsets)


def _around(state: Floats) -> list[Floats]:
    """Positive states on both sides of this one, in which each species in turn is rare or abundant."""
    typical = abs(state).max(axis=1, keepdims=True, initial=0)
    u = abs(state) + 1e-3 * np.where(typical > 0, typical, 1)
    changes = [np.ones(len(u)), *np.eye(len(u))]
    return [u, *(u * factor ** change[:, None] for change in changes for factor in (0.01, 0.3, 3.0, 100.0))]


def from_per_head(u: Floats, per_head: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """f = u F and -∂f/∂u for several species, from F and ∂F/∂u. Where u < 0, F counts as negative."""
    jacobian = -u[:, None] * slopes
    if u.min(initial=0) < 0:
        sign = np.where((u < 0) & (per_head > 0), -1, 1)
        per_head, jacobian = per_head * sign, jacobian * sign[:, None]
    np.einsum("iip->ip", jacobian)[:] -= per_head
    return u * per_head, jacobian
