"""Solves with the Jacobian D A + c, at any D.

At a large D the matrix is nearly singular: dispersal cannot change the total of a closed piece. So the
balance of each piece, which involves c alone, is imposed apart from the rest.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.descent import Descent, tail
from ecodiffuse.discrete.factored import Factored
from ecodiffuse.discrete.space import Inverse, Method, Space, Unfit
from ecodiffuse.timing import stage

MAX_ITERATIONS = 400
_MOST_STIFFNESS = 10
"""The ratio of dispersal to growth on the diagonal, up to which Jacobi's preconditioner serves."""
_DEAR_AT_HIGH_DEGREE = 100_000
"""Unknowns. Above degree 1, factorising so many takes longer than some hundreds of Jacobi's iterations."""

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
        jacobi = self._jacobi(D, c, self.space.stiffness_ratio(D, c))
        return jacobi or self._precondition(D, c, fresh=False)[0]

    def _jacobi(self, D: Floats, c: Floats, stiffness: float) -> Inverse | None:
        """The inverse diagonal, where growth outweighs dispersal and a better preconditioner is dear."""
        space = self.space
        if self.methods[0].reach == 1:
            return None
        if (space.degree or 1) > 1 and space.unknowns > _DEAR_AT_HIGH_DEGREE:
            c = abs(c)  # here it is worth trying, though a few unknowns be stiff
            dispersal, growth = space.comm.sum(
                [D[0] * space.diagonal.sum(), space.reaction_diagonal(c).sum()]
            )
            stiffness = dispersal / (growth + TINY) / 4
        if stiffness >= _MOST_STIFFNESS:
            return None
        return partial(np.multiply, 1 / (D[0] * space.diagonal + space.reaction_diagonal(c)))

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
        space, stiffness = self.space, self.space.stiffness_ratio(D, c)
        descent = Descent(space, space.load(c), b, sums, deflate=not self.local or stiffness > 1e8)
        if not fresh and (jacobi := self._jacobi(D, c, stiffness)):
            precondition = jacobi
            patience = 80
        else:
            precondition, patience = self._precondition(D, c, fresh)
        last, allowed = 0.0, 0.0
        for iteration, (step, _) in enumerate(descent.steps(space.product(D, c), precondition, patience)):
            self._effortless = iteration == 0
            # Steps are true corrections to x whatever the preconditioner, so its age cannot flatter them.
            now = size(step)
            allowed = goal(size(descent.x)) if iteration < 2 or iteration % 8 == 0 else allowed
            if tail(now, last) <= allowed:
                break
            last = now
        return descent.solution()
