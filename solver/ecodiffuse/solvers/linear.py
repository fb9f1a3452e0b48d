"""Solves with the Jacobian at any D: the choice of method, and the reuse of preconditioners."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from ecodiffuse.arrays import TINY, Floats, each
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.protocols import LinearMap
from ecodiffuse.solvers.algebra import DIRECT_ACCURACY, Algebra, Preconditioner
from ecodiffuse.solvers.conjugate_gradients import (
    DeflatedSystem,
    PreconditionerFailure,
    SymmetricOperator,
    Update,
    geometric_tail,
)
from ecodiffuse.solvers.direct import DirectSolve, stiffness_ratio
from ecodiffuse.solvers.field_split import field_split
from ecodiffuse.solvers.gmres import PreconditionedSystem
from ecodiffuse.timing import stage

MAX_ITERATIONS = 400
"""With a fresh preconditioner."""
_MAX_GMRES_ITERATIONS = 90
"""Likewise with a flow. A factorisation takes over from the last preconditioner that fails."""
_SECOND_CHANCE = 2
"""Multigrid fails at too high a Péclet number, so it is tried again once D has risen by this factor."""
_MAX_JACOBI_ITERATIONS = 80
_MOST_STIFFNESS_FOR_JACOBI = 10
"""The greatest ratio of dispersal to growth on the diagonal at which Jacobi's preconditioner serves."""
_DEAR_AT_HIGH_DEGREE = 100_000
"""Unknowns. Above degree 1, factorising so many takes longer than some hundreds of Jacobi's iterations,"""
_MOST_MEAN_STIFFNESS_IF_DEAR = 40
"""so then Jacobi is tried up to this ratio of the diagonals' sums, though a few unknowns be stiffer."""
LEAST_STIFFNESS_TO_DEFLATE = 1e8
"""In a time step. Deflation would seed empty regions, so it waits until rounding makes it necessary."""
_REUSE_IF_EXACT = 10
"""A preconditioner that solved the last system in one iteration is kept for this much wider a range."""
_EMPTY = 1e-290
"""The scale of a species that is absent."""

type Goal = Callable[[float], float]
"""The error that is allowed in a solution of this size."""


class Solve(Protocol):
    def __call__(self, b: Floats, sums: Floats, goal: Goal, scale: Floats | float = 1.0) -> Floats:
        """The state x with J x = b, where `sums` are those of b over the components.

        An iteration ends when its error is within the goal. Sizes are measured in each component against its
        `scale`, and the greatest counts.
        """


class _SetUp(NamedTuple):
    preconditioner: Preconditioner
    log_ratio: float
    """Of dispersal to growth, in the Jacobian that it was made for."""
    inverse: LinearMap


class LinearSolver:
    """It keeps a preconditioner for as long as that serves, and falls back on the next when it fails.

    `local` is for time steps, where an error in an empty region would grow into a false invasion.
    """

    def __init__(self, algebra: Algebra, *, local: bool = False) -> None:
        self.algebra, self.space, self.local = algebra, algebra.space, local
        self.preconditioners = algebra.preconditioners(local=local)
        self.iterations = 0
        """Those that the last iterative solve took."""
        self._kept: _SetUp | None = None
        self._all, self._failed_at = self.preconditioners, np.inf
        """Every preconditioner, and the D at which one last failed on a flow."""

    @property
    def iterative(self) -> bool:
        """Whether one species is solved by a Krylov method."""
        return bool(self.preconditioners)

    @property
    def factorises(self) -> bool:
        """Whether the problem is small enough for that, be it only to precondition."""
        return not self.iterative or self.preconditioners[0].exact

    @property
    def accuracy(self) -> float:
        return self.preconditioners[0].accuracy if self.iterative else DIRECT_ACCURACY

    def inverse(self, jacobian: Jacobian) -> Solve:
        if jacobian.terms[0].factors.max() > _SECOND_CHANCE * self._failed_at:
            self.preconditioners, self._failed_at = self._all, np.inf
        if self.iterative and (jacobian.symmetric or (jacobian.species == 1 and not self.factorises)):
            return partial(self._iterate, jacobian)
        if jacobian.species > 1 and self.splits:
            return partial(self._iterate_split, jacobian, cache(partial(self._field_split, jacobian)))
        return self.factorised(jacobian)

    @cached_property
    def _of_species(self) -> "list[LinearSolver]":
        return [LinearSolver(algebra) for algebra in self.algebra.of_species()] if self.iterative else []

    @property
    def splits(self) -> bool:
        """Whether several species are solved by a Krylov method."""
        return bool(self._of_species)

    def _field_split(self, jacobian: Jacobian) -> LinearMap:
        return field_split(jacobian, [own.approximate_inverse for own in self._of_species])

    @stage("linear solves")
    def _iterate_split(
        self, jacobian: Jacobian, kept: Callable[[], LinearMap],
        b: Floats, sums: Floats, goal: Goal, scale: Floats | float = 1.0,
    ) -> Floats:  # fmt: skip
        """If fresh preconditioners fail too, a factorisation takes over."""
        space = self.space
        scales = np.broadcast_to(scale, sums.shape)
        units, scales = scales.sum(axis=1, keepdims=True), np.where(scales > _EMPTY, scales, np.inf)
        units = np.where(units > _EMPTY, units, 1.0)
        deflate = any(_is_mixed(jacobian.block(i, jacobian.reaction[i, i])) for i in range(len(b)))

        def size(x: Floats) -> float:
            return float((each(lambda v: space.components.sum(abs(v), space.lumped_mass), x) / scales).max())

        for set_up in (kept, partial(self._field_split, jacobian)):
            with suppress(PreconditionerFailure):
                system = PreconditionedSystem(jacobian, b, sums, units, deflate=deflate)
                return system.solve(self.algebra.gmres, set_up(), size, goal, MAX_ITERATIONS)
            for own in self._of_species:
                own._kept = None
        return self.factorised(jacobian)(b, sums, goal, scale)

    def factorised(self, jacobian: Jacobian) -> Solve:
        with stage("factorisation"):
            return DirectSolve(self.algebra, jacobian, local=self.local)

    def approximate_inverse(self, jacobian: Jacobian) -> LinearMap:
        """A fixed, symmetric approximation to the inverse, on the vectors of one species."""
        return self._jacobi(jacobian) or self._set_up(jacobian, fresh=False)[0]

    def _set_up(self, jacobian: Jacobian, fresh: bool) -> tuple[LinearMap, int]:
        """The preconditioner, and how many iterations it may take before it counts as stale."""
        space, best = self.space, self.preconditioners[0]
        dispersal = space.comm.sum(jacobian.linear_diagonal.sum())
        log_ratio = float(
            np.log(dispersal + TINY) - np.log(space.integral(abs(jacobian.reaction[0, 0])).sum() + TINY)
        )
        reuse_range = best.reuse_range
        if self.iterations == 1 and reuse_range > 1:
            reuse_range *= _REUSE_IF_EXACT
        kept = None if fresh else self._kept
        if kept and kept.preconditioner is best and abs(log_ratio - kept.log_ratio) < np.log(reuse_range):
            return kept.inverse, best.max_iterations
        self._kept = kept = None  # frees its memory first
        with stage(f"set-up of {best.name}"):
            self._kept = _SetUp(best, log_ratio, best.set_up(jacobian))
        return self._kept.inverse, MAX_ITERATIONS

    def _jacobi(self, jacobian: Jacobian) -> LinearMap | None:
        """The inverse diagonal, where growth outweighs dispersal and a better preconditioner is dear."""
        space, dispersal = self.space, jacobian.linear_diagonal[0]
        is_cheap = self.preconditioners[0].reuse_range == 1  # so cheap that it is never even kept
        if is_cheap or not jacobian.symmetric:
            return None
        if (space.degree or 1) > 1 and space.unknowns > _DEAR_AT_HIGH_DEGREE:
            growth = space.multiplication(abs(jacobian.reaction[0, 0])).diagonal
            serves = space.comm.sum(dispersal.sum() - _MOST_MEAN_STIFFNESS_IF_DEAR * growth.sum()) < 0
        else:
            growth = jacobian.couplings[0][0].diagonal
            serves = stiffness_ratio(jacobian, growth) < _MOST_STIFFNESS_FOR_JACOBI
        return partial(np.multiply, 1 / (dispersal + growth)) if serves else None

    @stage("linear solves")
    def _iterate(
        self, jacobian: Jacobian, b: Floats, sums: Floats, goal: Goal, scale: Floats | float = 1.0
    ) -> Floats:
        """If a kept preconditioner fails, it is set up afresh. If a fresh one fails, the next takes over."""
        space, fresh = self.space, False

        def size(x: Floats) -> float:
            return float((space.components.sum(abs(x), space.lumped_mass) / scale).max())

        method = self._conjugate_gradients if jacobian.symmetric else self._gmres
        while self.preconditioners:
            try:
                jacobi = None if fresh else self._jacobi(jacobian)
                inverse, limit = (jacobi, _MAX_JACOBI_ITERATIONS) if jacobi else self._set_up(jacobian, fresh)
                x, iterations = method(jacobian, b[0], sums[0], inverse, size, goal, limit)
                self.iterations = iterations or self.iterations
                return x[None]
            except PreconditionerFailure:
                if fresh and len(self.preconditioners) == 1 and jacobian.symmetric:
                    raise
                if fresh and not jacobian.symmetric:
                    self._failed_at = float(jacobian.terms[0].factors.max())
                self.preconditioners = self.preconditioners[fresh:]
                fresh = True
        return self.factorised(jacobian)(b, sums, goal, scale)

    def _conjugate_gradients(
        self, jacobian: Jacobian, b: Floats, sums: Floats, inverse: LinearMap,
        size: Callable[[Floats], float], goal: Goal, limit: int,
    ) -> tuple[Floats, int]:  # fmt: skip
        space = self.space
        operator = SymmetricOperator(
            lambda x: jacobian.apply(x[None])[0], jacobian.image_of_one, space.components, space.lumped_mass
        )
        system = DeflatedSystem(operator, b, sums, deflate=not self.local or _needs_deflation(jacobian))
        x = system.solve(self.algebra.conjugate_gradients, inverse, _UpdateTest(size, goal), limit)
        return x, system.iterations

    def _gmres(
        self, jacobian: Jacobian, b: Floats, sums: Floats, inverse: LinearMap,
        size: Callable[[Floats], float], goal: Goal, limit: int,
    ) -> tuple[Floats, int]:  # fmt: skip
        system = PreconditionedSystem(jacobian, b[None], sums[None], deflate=_is_mixed(jacobian))
        limit = min(limit, _MAX_GMRES_ITERATIONS)
        x = system.solve(self.algebra.gmres, partial(each, inverse), lambda x: size(x[0]), goal, limit)
        return x[0], system.iterations


def _needs_deflation(jacobian: Jacobian) -> bool:
    return stiffness_ratio(jacobian, jacobian.couplings[0][0].diagonal) > LEAST_STIFFNESS_TO_DEFLATE


def _is_mixed(jacobian: Jacobian) -> bool:
    """Whether dispersal outweighs all else so far that rounding would lose the balance of the habitat."""
    (D, A), *others = jacobian.terms
    rest = abs(jacobian.couplings[0][0].diagonal).sum() + sum(abs(B.diagonal).sum() for _, B in others)
    scaled, unscaled = jacobian.space.comm.sum([D.item() * A.diagonal.sum(), rest])
    return bool(scaled > LEAST_STIFFNESS_TO_DEFLATE * unscaled)


class _UpdateTest:
    """CG stops on the size of its updates, since an old preconditioner can make the residual look small."""

    def __init__(self, size: Callable[[Floats], float], goal: Goal) -> None:
        self.size, self.goal, self.last, self.allowed = size, goal, 0.0, 0.0

    def __call__(self, update: Update) -> bool:
        if update.iteration < 2 or update.iteration % 8 == 0:  # the solution's size soon settles
            self.allowed = self.goal(self.size(update.solution()))
        now = update.length * self.size(update.direction)
        left, self.last = geometric_tail(now, self.last), now
        return left <= self.allowed
