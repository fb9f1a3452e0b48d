"""A Jacobian with a flow or with several species, as PETSc's GMRES is to see it.

It is preconditioned from the left, so that the residual which GMRES minimises is an estimate of the error.
At a huge D the constant of each species on each component is deflated, for the reason given in
`conjugate_gradients.py`.
"""

from collections.abc import Callable

import numpy as np

from ecodiffuse.arrays import Floats, each
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.protocols import LinearMap
from ecodiffuse.solvers.conjugate_gradients import PreconditionerFailure
from ecodiffuse.timing import stage

_SAFETY = 0.5
"""The preconditioned residual understates the parts of the error that multigrid is slow to remove."""
_GREATEST_REDUCTION = 1e-11
"""Of that residual. Rounding would stall an iteration that asked for more."""
_DIVERGED = 1e3
"""A smoother that diverges makes any iterate look good. The true residual then rises by more than this."""


class PreconditionedSystem:
    """One solve of J x = b, where `sums` are those of b over the components.

    A library's GMRES starts from zero on `right_side`, with `multiply` and `precondition`. It calls `check`
    before the first step and after each, and stops once the system is `finished`. Its vectors hold one
    species after another, and its iterates count each in its own `units`, so that all weigh alike.
    """

    def __init__(
        self, jacobian: Jacobian, b: Floats, sums: Floats, units: Floats | float = 1.0, *, deflate: bool
    ) -> None:
        self.jacobian, self.deflate, self.units, space = jacobian, deflate, units, jacobian.space
        self.start: Floats | float = 0.0
        self.shape, components = b.shape, space.components
        if deflate:
            ones = (np.broadcast_to(row[:, None], b.shape) for row in np.eye(len(b)))
            self._coarse = np.array([jacobian.removal(one) for one in ones]).T
            """As (components, balances, levels)."""
            self.start = self._levels(sums)
            b = b - jacobian.image_of_levels(self.start)
            rounding = each(components.sum, b) / components.sum(space.lumped_mass)
            b = b - space.lumped_mass * self._expanded(rounding)
        self.right_side, self.iterations, self.finished = b.ravel(), 0, False

    def _expanded(self, by_component: Floats) -> Floats:
        components = self.jacobian.space.components
        return by_component if components.count == 1 else by_component[:, components.labels]

    def _levels(self, sums: Floats) -> Floats:
        """The state that is level on each component, and whose image has these sums."""
        try:
            return self._expanded(np.linalg.solve(self._coarse, sums.T[..., None])[..., 0].T)
        except np.linalg.LinAlgError:
            raise PreconditionerFailure("the balances are singular") from None

    def _state(self, x: Floats) -> Floats:
        return x.reshape(self.shape) * self.units

    def solve(
        self, iterate: Callable[["PreconditionedSystem"], Floats], preconditioner: LinearMap,
        size: Callable[[Floats], float], goal: Callable[[float], float], max_iterations: int,
    ) -> Floats:  # fmt: skip
        """x, by the library's GMRES `iterate`, to within the error that `goal` allows for its size.

        `preconditioner` and `size` take states.
        """
        self.preconditioner, self.size, self.goal = preconditioner, size, goal
        self.max_iterations = max_iterations
        if not self.jacobian.space.comm.any(self.right_side):
            return self.start + np.zeros(self.shape)
        correction = iterate(self)
        comm, b = self.jacobian.space.comm, self.right_side
        left, given = comm.sum([abs(b - self.multiply(correction)).sum(), abs(b).sum()])
        if not (self.finished and left < _DIVERGED * given):
            raise PreconditionerFailure("the linear solver did not converge")
        return self.start + self._state(correction)

    def multiply(self, x: Floats) -> Floats:
        return self.jacobian.apply(self._state(x)).ravel()

    def precondition(self, r: Floats) -> Floats:
        with stage("preconditioner"):
            z = self.preconditioner(r.reshape(self.shape))
        if self.deflate:
            z = z - self._levels(self.jacobian.removal(z))
        self._latest = z
        return (z / self.units).ravel()

    def check(self, iteration: int, residual: float) -> None:
        if iteration == 0:  # the preconditioned right side is a first guess at x
            allowed = self.goal(self.size(self.start + self._latest))
            reduction = _SAFETY * allowed / (self.size(self._latest) or np.inf)
            self._enough = max(reduction, _GREATEST_REDUCTION) * residual
        self.iterations = iteration
        self.finished = residual == 0 or (iteration > 0 and residual <= self._enough)
