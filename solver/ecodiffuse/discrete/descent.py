"""Conjugate gradients on the Jacobian of one species, a step at a time."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.space import Breakdown, Inverse, Unfit
from ecodiffuse.timing import stage


def tail(now: float, last: float) -> float:
    """The sum of the terms still to come, if they go on shrinking like the last two."""
    ratio = min(now / last, 0.9) if last else 0.5
    return now * ratio / (1 - ratio)


class Unknowns(Protocol):
    """Those that this rank owns, with their connected components."""

    comm: Communicator
    pieces: Groups
    mass: Floats


class Descent:
    """Toward J x = b. `image` is J times the constant 1, and `sums` are b's over the pieces.

    With `deflate` each piece is balanced first, and no step disturbs that. Without, it is balanced last.
    """

    def __init__(
        self, space: Unknowns, image: Floats, b: Floats, sums: Floats, *, deflate: bool = True
    ) -> None:
        self.space, self.image, self.sums, self.deflate = space, image, sums, deflate
        pieces = space.pieces
        self.weight = pieces.sum(image)
        if not (self.weight > 0).all():
            raise Breakdown("the Jacobian is not positive definite")
        self.x, self.r = np.zeros_like(b), b.copy()
        if deflate:
            self.x += pieces.spread(sums / self.weight)
            self.r -= self.x * image
            self.r -= space.mass * pieces.spread(pieces.sum(self.r) / pieces.sum(space.mass))

    def steps(
        self, multiply: Callable[[Floats], Floats], precondition: Inverse, patience: int
    ) -> Iterator[tuple[Floats, float]]:
        """Each step once it is taken, with the energy that it took from the error."""
        pieces, comm, r = self.space.pieces, self.space.comm, self.r
        p, rz = self.x, 0.0
        for iteration in range(patience):
            with stage("preconditioner"):
                z = precondition(r)
            if self.deflate:
                z -= pieces.spread(pieces.sum(z, self.image) / self.weight)
            previous, rz = rz, comm.sum(r @ z)
            if rz == 0:
                return
            p = z + rz / previous * p if iteration else z
            q = multiply(p)
            curvature = comm.sum(p @ q)
            if not curvature > 0:
                if np.isnan(curvature):
                    raise Unfit("the Jacobian is singular")
                raise Breakdown("the Jacobian is not positive definite")
            step = rz / curvature * p
            self.x += step
            yield step, rz / curvature * rz
            r -= rz / curvature * q
        raise Unfit("the linear solver did not converge")

    def solution(self) -> Floats:
        if self.deflate:
            return self.x
        x, pieces = self.x, self.space.pieces
        lacking = (self.sums - pieces.sum(x, self.image)) / (pieces.sum(abs(x), self.image) + TINY)
        return x + abs(x) * pieces.spread(lacking)
