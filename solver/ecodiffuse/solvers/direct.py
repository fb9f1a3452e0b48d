"""Direct solves with the Jacobian, for any number of species."""

import numpy as np

from ecodiffuse.arrays import TINY, Floats, each
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.errors import Breakdown
from ecodiffuse.solvers.algebra import Algebra
from ecodiffuse.timing import stage

_BALANCED_UNAIDED = 1e3
"""Up to this stiffness, the rounding of a solve is too small to upset the balance of a component."""
_SMALL_DEFECT = 1e6
"""Up to this stiffness, what upsets it is so small that it can be taken from x in proportion."""
_LEAST_NET_SHARE = 1e-8
"""A flow can amplify a solution until its balance is a smaller share of its terms, and is all rounding."""


def stiffness_ratio(jacobian: Jacobian, growth_diagonal: Floats) -> float:
    """By how much dispersal outweighs growth on the diagonal, at most."""
    dispersal = jacobian.linear_diagonal
    ratios = dispersal / np.maximum(growth_diagonal, 1e-20 * dispersal + TINY)
    return jacobian.space.comm.max(ratios.max(initial=0))


class DirectSolve:
    """A factorisation, followed by a correction that restores the balance of each closed component.

    At a large D the Jacobian is nearly singular, so rounding adds an unknown multiple of its near null
    vectors to x. The balances, which do not involve D, tell those multiples. `local` is for time steps.
    """

    def __init__(self, algebra: Algebra, jacobian: Jacobian, *, local: bool) -> None:
        self.jacobian, self.factors = jacobian, algebra.factorise(jacobian)
        own = abs(np.einsum("iip->ip", jacobian.reaction))
        growth = each(lambda c: jacobian.space.multiplication(c).diagonal, own)
        stiffness = stiffness_ratio(jacobian, growth)
        # Newton's next step mends a little rounding; a time step has no second chance.
        needed = local or stiffness > _BALANCED_UNAIDED
        self.balanced = np.flatnonzero(jacobian.moves & needed)
        """The species whose balances are restored."""
        self.in_proportion = local and stiffness < _SMALL_DEFECT

    @stage("linear solves")
    def __call__(self, b: Floats, sums: Floats, goal: object = None, scale: object = None) -> Floats:
        x = self.factors(b)
        if len(self.balanced):
            x += self._correction(x, b, sums)
        if self.jacobian.space.comm.any(~np.isfinite(x)):
            raise Breakdown("the Jacobian is singular")
        return x

    def _correction(self, x: Floats, b: Floats, sums: Floats) -> Floats:
        jacobian, balanced, components = self.jacobian, self.balanced, self.jacobian.space.components
        rows = [components.expand(components.closed) * (np.arange(len(b)) == i)[:, None] for i in balanced]
        modes = [abs(x) * row if self.in_proportion else self.factors(abs(b) * row) for row in rows]
        # One small system for each component, as (components, balances, modes).
        matrices = np.array([jacobian.removal(mode)[balanced] for mode in modes]).T
        diagonals = np.einsum("pii->pi", matrices)
        diagonals += diagonals == 0
        matrices[~components.closed] = np.eye(len(balanced))
        if not np.linalg.slogdet(matrices).sign.all():
            raise Breakdown("the Jacobian is singular")
        defects = ((sums - jacobian.removal(x))[balanced] * components.closed).T
        multiples = np.linalg.solve(matrices, defects[..., None])[..., 0].T
        if jacobian.species == 1 and not jacobian.symmetric:
            gross = components.sum(abs(modes[0][0]), abs(jacobian.column_sums[0, 0]))
            multiples *= abs(matrices[:, 0, 0]) > _LEAST_NET_SHARE * gross
        return np.sum([mode * components.expand(k) for mode, k in zip(modes, multiples, strict=True)], axis=0)
