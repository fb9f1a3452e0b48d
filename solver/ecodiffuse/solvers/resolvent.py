"""Solves with the shifted operator D A + B + γ (s - r), from which `eigenvalue.py` finds the growth rate.

In a river the response to an even source grows exponentially downstream. A factorisation keeps every entry of
it accurate, and a diagonal similarity keeps them all within the range of a double.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.jacobian import Jacobian, Term
from ecodiffuse.discrete.operators import Assembled
from ecodiffuse.discrete.protocols import LinearMap, Operator
from ecodiffuse.errors import Breakdown
from ecodiffuse.solvers.conjugate_gradients import PreconditionerFailure
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.stability import shows_instability

_INVERSE_ITERATIONS = 8
"""At one shift."""
_RANGE_IF_ITERATIVE = 1e6
"""An iterative solver loses the small entries of a response that spans more than this."""
_RESCALED_RANGE = 1e30
"""A response that spans more is scaled to 1, so that the next cannot overflow."""
_LINEAR_TOLERANCE, _ROUGH_TOLERANCE = 1e-9, 1e-3
_MOST_STIFFNESS = 1e16
"""Of dispersal against growth. Beyond it a product with D A is all rounding, and x is level."""
_TRACE = 1e-100
"""Of the potential. It stays outside the similarity, to show the test of stability where there is growth."""


class Response(NamedTuple):
    """To an even source, at one shift."""

    unstable: Mask
    """The components whose growth rate is not below the shift."""
    values: Floats
    jacobian: Jacobian
    solve: LinearMap | None
    """None if conjugate gradients met a negative curvature."""
    factorised: bool


class Eigenpair(NamedTuple):
    below: float
    """How far the estimate of the growth rate is below the shift."""
    change: float
    """In the last iteration."""
    residual: float
    shares: Floats
    """Left times right eigenvector, summing to 1."""
    vectors: tuple[Floats, Floats]
    """The right one and the left one, with y·M x = 1."""
    bias: float
    """By how much the rounding of the factors has lowered the estimate."""


class Resolvent:
    """At one D, on the chosen components. `adjoint` gives the solver for the transposed operator.

    Args:
        rate: A typical rate of growth. It scales the source, so that an ordinary response is about 1.
        factorise: Whether to do so even where a single solve would be iterative.
        roughly: Whether only the sign of a response is wanted.
    """

    def __init__(
        self, equation: Equation, D: float, chosen: Mask, rate: float,
        linear: LinearSolver, adjoint: Callable[[], LinearSolver], *, factorise: bool = False,
        roughly: bool = False,
    ) -> None:  # fmt: skip
        self.equation, self.space, self.D, self.chosen = equation, equation.space, np.array([D]), chosen
        self.linear, self.adjoint, self._rate = linear, adjoint, rate
        self._weight = equation.reaction.preference * self.space.components.of_points.expand(chosen)
        self._source = rate * self.space.load(self._weight)
        self._log_scaling: Floats | None = None
        self.tolerance = _ROUGH_TOLERANCE if roughly else _LINEAR_TOLERANCE
        self.factorises = linear.factorises or factorise

    def response(self, potential: Floats, *, each_component: bool = False) -> Response | None:
        """With the potential γ (s - r). None if it overflows, which says nothing of stability."""
        jacobian, b = self.equation.jacobian(self.D, potential[None, None]), self._source
        if self._log_scaling is not None:
            terms = (Term(np.ones((1, 1)), self._similar(jacobian.matrix())),)
            jacobian = Jacobian(self.space, terms, _TRACE * jacobian.reaction)
            b = b * np.exp(-self._log_scaling)
        elif not self.factorises:
            try:
                x = (solve := self._inverse(self.linear, jacobian, factorised=False))(b)
                if jacobian.symmetric or self._greatest(x) < _RANGE_IF_ITERATIVE:
                    return Response(
                        shows_instability(jacobian, x, b) & self.chosen, x, jacobian, solve, False
                    )
            except Breakdown as error:  # a negative curvature does not say in which component it lies
                if not (each_component or isinstance(error, PreconditionerFailure)):
                    return Response(self.chosen, b, jacobian, None, False)
        with suppress(Breakdown):
            x = (solve := self._inverse(self.linear, jacobian, factorised=True))(b)
            if self._greatest(x) < 1 / TINY:
                return Response(shows_instability(jacobian, x, b) & self.chosen, x, jacobian, solve, True)
        return None

    def rescale(self, response: Response) -> None:
        """Later responses are taken relative to this one, if it is huge."""
        if self._greatest(response.values) > _RESCALED_RANGE and not self.equation.symmetric:
            before = 0.0 if self._log_scaling is None else self._log_scaling
            self._log_scaling = before + np.log(np.maximum(response.values, 1))

    def inverse_iteration(self, response: Response, tolerance: float) -> Eigenpair:
        """On both sides, from a stable response. The estimate is the Rayleigh quotient y·J x / y·M x."""
        _, x, jacobian, solve, factorised = response
        assert solve
        comm, mass, backward = self.space.comm, self.space.multiplication(self._weight), None
        if self._log_scaling is not None:
            mass = self._similar(mass.matrix())
        if not jacobian.symmetric:
            backward = self._inverse(self.adjoint(), jacobian.transpose(), factorised=factorised)
        y: Floats = np.ones(len(x))
        below = np.inf
        for _ in range(_INVERSE_ITERATIONS):
            source = mass.apply(x / self._greatest(x))
            largest = self._greatest(x := solve(source))
            x, source = x / largest, source / largest
            y = backward(mass.transpose().apply(y)) if backward else x
            y = y / self._greatest(y)
            # J x is the source itself, which spares the rounding of a product with D A.
            weighted = mass.apply(x)
            norm = comm.sum(float(y @ weighted))
            last, below = below, comm.sum(float(y @ source)) / norm
            if abs(below - last) <= tolerance:
                break
        residual = comm.sum(float(abs(y) @ abs(source - below * weighted))) / abs(norm)
        scaling = 1.0 if self._log_scaling is None else np.exp(self._log_scaling)
        vectors, bias = (x * scaling, y / norm / scaling), 0.0
        if factorised and self._log_scaling is None and self.equation.dispersal.symmetric:
            # On very short cells the factors' diagonal is off by more than the tolerance. J x shows how far.
            moved, grown = comm.sum(
                [float(abs(y) @ abs(own)) for own in (jacobian.linear_diagonal[0] * x, self._rate * weighted)]
            )
            if moved < _MOST_STIFFNESS * grown:
                moving = sum(factor.item() * operator.apply(x) for factor, operator in jacobian.terms)
                bias = comm.sum(float(y @ (source - jacobian.couplings[0][0].apply(x) - moving))) / norm
        return Eigenpair(below, abs(below - last), residual, y * weighted / norm, vectors, bias)

    def _greatest(self, values: Floats) -> float:
        return self.space.comm.max(np.nan_to_num(abs(values), nan=np.inf).max(initial=0))

    def _similar(self, matrix: sparse.sparray) -> Operator:
        """W⁻¹ matrix W, for the scaling W."""
        assert self._log_scaling is not None
        logs = self.space.numbering.scatter_forward(self._log_scaling)
        own = sparse.csr_array(matrix, copy=True)
        exponents = logs[own.indices] - np.repeat(logs, np.diff(own.indptr))
        own.data *= np.exp(np.minimum(exponents, 2 * np.log(_RESCALED_RANGE)))  # hostile nodes have no scale
        return Assembled(self.space, own, symmetric=False)

    def _inverse(self, linear: LinearSolver, jacobian: Jacobian, *, factorised: bool) -> LinearMap:
        if self._log_scaling is not None:  # the components' balances no longer hold
            factors = linear.algebra.factorise(jacobian)
            return lambda b: factors(b[None])[0]
        solve = linear.factorised(jacobian) if factorised else linear.inverse(jacobian)
        sums = self.space.components.sum
        return lambda b: solve(b[None], sums(b)[None], lambda size: self.tolerance * size)[0]
