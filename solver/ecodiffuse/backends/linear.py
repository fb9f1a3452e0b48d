"""Solves with the Jacobian D A + c, at any D.

At a large D the matrix is nearly singular: dispersal cannot change the total of a closed piece. So the
balance of each piece, which involves c alone, is imposed apart from the rest.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.backends.factored import Factored
from ecodiffuse.backends.space import Breakdown, Inverse, Method, Space, Unfit
from ecodiffuse.timing import stage

MAX_ITERATIONS = 400

type Goal = Callable[[float], float]


class Linear:
    """Keeps a preconditioner for as long as it serves, and falls back on the next when it fails.

    `local` is for time steps, where an error in an empty region would grow into a false invasion.
    """

    def __init__(self, space: Space, *, local: bool = False) -> None:
        self.space, self.local = space, local
        self.methods = space.methods(local)
        self._effortless = False
        """The last solve needed one iteration, which a fresh preconditioner could not better."""
        self._kept: tuple[Method, float, Inverse] | None = None

    @property
    def accuracy(self) -> float:
        return self.methods[0].accuracy if self.methods else Method.accuracy

    def inverse(self, D: Floats, c: Floats, speeds: Floats) -> Callable[..., Floats]:
        """solve(b, sums, goal, scale) for states, where `sums` are b's over the pieces.

        An iterative solve ends when its error is within goal(size of the solution). Both are measured in
        each piece, against its `scale`.
        """
        if len(speeds) == 1 and self.methods:
            return lambda b, sums, *goal: self._iterate(D, c[0, 0], b[0], sums[0], *goal)[None]
        with stage("factorisation"):
            return Factored(self.space, np.outer(speeds, D), c, self.local)

    def _precondition(self, D: Floats, c: Floats, fresh: bool) -> tuple[Inverse, int]:
        """The preconditioner, and how many iterations it may take before it counts as stale."""
        method = self.methods[0]
        balance = float(np.log(D.max() + TINY) - np.log(self.space.integral(abs(c)).sum() + TINY))
        reach = method.reach * (10 if self._effortless and method.reach > 1 else 1)
        kept = None if fresh else self._kept
        if kept and kept[0] is method and abs(balance - kept[1]) < np.log(reach):
            return kept[2], method.patience
        self._kept = kept = None  # frees its memory first
        with stage(f"set-up of {method.name}"):
            self._kept = method, balance, method.prepare(D, c)
        return self._kept[2], MAX_ITERATIONS

    def roughly(self, D: Floats, c: Floats) -> Inverse:
        """A fixed, symmetric approximation to the inverse."""
        return self._precondition(D, c, fresh=False)[0]

    @stage("linear solves")
    def _iterate(
        self, D: Floats, c: Floats, b: Floats, sums: Floats, goal: Goal, scale: Floats | float = 1.0
    ) -> Floats:
        space, fresh = self.space, False

        def size(x: Floats) -> float:
            return float((space.pieces.sum(abs(x), space.mass) / scale).max())

        while True:
            try:
                return self._conjugate_gradients(D, c, b, sums, fresh, size, goal)
            except Unfit:
                if fresh and len(self.methods) == 1:
                    raise
                self.methods = self.methods[fresh:]
                fresh = True

    def _conjugate_gradients(
        self, D: Floats, c: Floats, b: Floats, sums: Floats, fresh: bool,
        size: Callable[[Floats], float], goal: Goal,
    ) -> Floats:  # fmt: skip
        space, pieces = self.space, self.space.pieces
        image = space.load(c)  # of the constant 1
        stiffness = space.stiffness_ratio(D, c)
        deflate = not self.local or stiffness > 1e8
        weight = pieces.sum(image)
        if not (weight > 0).all():
            raise Breakdown("the Jacobian is not positive definite")
        x, r = np.zeros(len(b)), b.copy()
        if deflate:
            x += pieces.spread(sums / weight)
            r -= x * image
            r -= space.mass * pieces.spread(pieces.sum(r) / pieces.sum(space.mass))
        multiply = space.product(D, c)
        if stiffness < 10 and self.methods[0].reach > 1 and not fresh:
            diagonal = D[0] * space.diagonal + space.reaction_diagonal(c)
            precondition: Inverse = partial(np.multiply, 1 / diagonal)
            patience = 80
        else:
            precondition, patience = self._precondition(D, c, fresh)
        p: Floats = x
        rz, last, allowed = 0.0, 0.0, 0.0
        for iteration in range(patience):
            with stage("preconditioner"):
                z = precondition(r)
            if deflate:
                z -= pieces.spread(pieces.sum(z, image) / weight)
            previous, rz = rz, space.team.sum(r @ z)
            if rz == 0:
                break
            p = z + rz / previous * p if iteration else z
            q = multiply(p)
            curvature = space.team.sum(p @ q)
            if not curvature > 0:
                if np.isnan(curvature):
                    raise Unfit("the Jacobian is singular")
                raise Breakdown("the Jacobian is not positive definite")
            self._effortless = iteration == 0
            step = rz / curvature * p
            x += step
            # Steps are true corrections to x whatever the preconditioner, so its age cannot flatter them.
            now = size(step)
            ratio = min(now / last, 0.9) if last else 0.5
            allowed = goal(size(x)) if iteration < 2 or iteration % 8 == 0 else allowed
            if now * ratio / (1 - ratio) <= allowed:
                break
            r -= rz / curvature * q
            last = now
        else:
            raise Unfit("the linear solver did not converge")
        if not deflate:
            x += abs(x) * pieces.spread((sums - pieces.sum(x, image)) / (pieces.sum(abs(x), image) + TINY))
        return x
