"""Deflated conjugate gradients (Nicolaides 1987): the system as PETSc's or SciPy's CG is to see it.

At a large D the Jacobian is nearly singular, because dispersal cannot change the total of a component. So
the constant on each component is deflated: its coefficient comes from that component's balance, which does
not involve D, and the search directions are kept conjugate to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.protocols import LinearMap
from ecodiffuse.errors import Breakdown
from ecodiffuse.timing import stage


class PreconditionerFailure(Breakdown):
    """A preconditioner could not be built, or did not converge in the iterations allowed to it."""


class Update(NamedTuple):
    """One step of the iteration, which added `length * direction` to the solution."""

    iteration: int
    """From 0."""
    length: float
    direction: Floats
    energy: float
    """By how much it lowered the error's squared norm in J."""
    solution: Callable[[], Floats]


def geometric_tail(now: float, last: float) -> float:
    """The sum of the terms still to come, if they go on shrinking like the last two."""
    ratio = min(now / last, 0.9) if last else 0.5
    return now * ratio / (1 - ratio)


class SymmetricOperator(NamedTuple):
    """J, with what deflation needs to know of it."""

    apply: LinearMap
    image_of_one: Floats
    """J times the constant 1, without the rounding of D A."""
    components: Groups
    mass: Floats
    """The share that each unknown takes of the rounding in a component's balance."""


class DeflatedSystem:
    """One solve of J x = b, where `sums` are those of b over the components.

    A library's CG starts from zero on `right_side`, with `multiply` and `precondition`. After each step it
    calls `check`, and it stops once the system is `finished`. No callback raises, since PETSc would be left
    with locked vectors; `solve` raises what went wrong afterwards.

    Without `deflate`, each component is balanced last instead of first, which leaves empty regions empty.
    """

    def __init__(self, operator: SymmetricOperator, b: Floats, sums: Floats, *, deflate: bool = True) -> None:
        self.operator, self.sums, self.deflate = operator, sums, deflate
        _, image, components, mass = operator
        self.coarse_matrix = components.sum(image)
        """Its diagonal: 1ᵀ J 1 on each component."""
        if not (self.coarse_matrix > 0).all():
            raise Breakdown("the Jacobian is not positive definite")
        self.start: Floats | float = 0.0
        self.right_side = b
        if deflate:
            self.start = components.expand(sums / self.coarse_matrix)
            self.right_side = b - self.start * image
            self.right_side -= mass * components.expand(
                components.sum(self.right_side) / components.sum(mass)
            )
        self.iterations, self.finished = 0, False
        self._fault: Breakdown | None = None

    def solve(
        self, iterate: Callable[["DeflatedSystem"], Floats], preconditioner: LinearMap,
        converged: Callable[[Update], bool], max_iterations: int,
    ) -> Floats:  # fmt: skip
        """x, by the library's CG `iterate`."""
        self.preconditioner, self.converged, self.max_iterations = preconditioner, converged, max_iterations
        if not self.operator.components.comm.any(self.right_side):
            return self._balanced(self.start + 0 * self.right_side)
        correction = iterate(self)
        if self._fault:
            raise self._fault
        if not self.finished:  # the library stopped by itself, as it does at an overflow
            raise PreconditionerFailure("the linear solver broke down")
        return self._balanced(self.start + correction)

    def precondition(self, r: Floats) -> Floats:
        _, image, components, _ = self.operator
        with stage("preconditioner"):
            z = self.preconditioner(r)
        if self.deflate:
            z = z - components.expand(components.sum(z, image) / self.coarse_matrix)
        rz = components.comm.sum(float(r @ z))
        if np.isnan(rz):
            self._fail(PreconditionerFailure("the Jacobian is singular"))
        self.finished |= rz == 0
        # The sign of z does not change the iterates. PETSc would give up if rounding made r·z negative.
        self._rz = abs(rz)
        return -z if rz < 0 else z

    def multiply(self, p: Floats) -> Floats:
        q = self.operator.apply(p)
        self._direction, self._curvature = p, self.operator.components.comm.sum(float(p @ q))
        if np.isnan(self._curvature):
            self._fail(PreconditionerFailure("the Jacobian is singular"))
        elif self._curvature <= 0:
            self._fail(Breakdown("the Jacobian is not positive definite"))
        return q

    def check(self, iterate: Floats) -> None:
        if self.finished:
            return
        length = self._rz / self._curvature
        update = Update(
            self.iterations, length, self._direction, length * self._rz, lambda: self.start + iterate
        )
        self.iterations, self.finished = self.iterations + 1, self.converged(update)
        if self.iterations >= self.max_iterations:
            self._fail(PreconditionerFailure("the linear solver did not converge"))

    def _fail(self, fault: Breakdown) -> None:
        if not self.finished:
            self.finished, self._fault = True, fault

    def _balanced(self, x: Floats) -> Floats:
        _, image, components, _ = self.operator
        if self.deflate:
            return x
        lacking = (self.sums - components.sum(x, image)) / (components.sum(abs(x), image) + TINY)
        return x + abs(x) * components.expand(lacking)
