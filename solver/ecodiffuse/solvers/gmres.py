"""A Jacobian with a flow, as PETSc's GMRES is to see it.

It is preconditioned from the left, so that the residual which GMRES minimises is an estimate of the error.
At a huge D the constant on each component is deflated, for the reason given in `conjugate_gradients.py`.
"""

from collections.abc import Callable

import numpy as np

from ecodiffuse.arrays import Floats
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
    """One solve of J x = b for one species, where `sums` are those of b over the components.

    A library's GMRES starts from zero on `right_side`, with `multiply` and `precondition`. It calls `check`
    before the first step and after each, and stops once the system is `finished`.
    """

    def __init__(self, jacobian: Jacobian, b: Floats, sums: Floats, *, deflate: bool) -> None:
        self.jacobian, self.deflate, space = jacobian, deflate, jacobian.space
        self.start: Floats | float = 0.0
        self.right_side, components = b, space.components
        if deflate:
            self._coarse = jacobian.removal(np.ones((1, len(b))))[0]
            self.start = components.expand(sums / self._coarse)
            rest = b - self.start * jacobian.image_of_one
            rounding = components.sum(rest) / components.sum(space.lumped_mass)
            self.right_side = rest - space.lumped_mass * components.expand(rounding)
        self.iterations, self.finished = 0, False

    def solve(
        self, iterate: Callable[["PreconditionedSystem"], Floats], preconditioner: LinearMap,
        size: Callable[[Floats], float], goal: Callable[[float], float], max_iterations: int,
    ) -> Floats:  # fmt: skip
        """x, by the library's GMRES `iterate`, to within the error that `goal` allows for its size."""
        self.preconditioner, self.size, self.goal = preconditioner, size, goal
        self.max_iterations = max_iterations
        if not self.jacobian.space.comm.any(self.right_side):
            return self.start + 0 * self.right_side
        correction = iterate(self)
        comm, b = self.jacobian.space.comm, self.right_side
        left, given = comm.sum([abs(b - self.multiply(correction)).sum(), abs(b).sum()])
        if not (self.finished and left < _DIVERGED * given):
            raise PreconditionerFailure("the linear solver did not converge")
        return self.start + correction

    def multiply(self, x: Floats) -> Floats:
        return self.jacobian.apply(x[None])[0]

    def precondition(self, r: Floats) -> Floats:
        with stage("preconditioner"):
            z = self.preconditioner(r)
        if self.deflate:
            z = z - self.jacobian.space.components.expand(self.jacobian.removal(z[None])[0] / self._coarse)
        self._latest = z
        return z

    def check(self, iteration: int, residual: float) -> None:
        if iteration == 0:  # the preconditioned right side is a first guess at x
            allowed = self.goal(self.size(self.start + self._latest))
            reduction = _SAFETY * allowed / (self.size(self._latest) or np.inf)
            self._enough = max(reduction, _GREATEST_REDUCTION) * residual
        self.iterations = iteration
        self.finished = residual == 0 or (iteration > 0 and residual <= self._enough)
