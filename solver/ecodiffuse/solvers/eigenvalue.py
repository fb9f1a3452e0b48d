"""The growth rate of a scarce population: the principal eigenvalue λ of

    (γ r - D A - B) x = λ γ x,

where r is the growth per head and γ the preference. In a river the operator is so far from normal that
Arnoldi's method finds values that are no eigenvalues at all. So λ is bracketed instead. A shift s lies above
it just if D A + B + γ (s - r) is stable, which the maximum principle tells (`stability.py`). From such a
shift, inverse iteration can only tend to the principal pair, and a last test just above λ confirms that.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.jacobian import Jacobian, Term
from ecodiffuse.discrete.operators import Assembled
from ecodiffuse.discrete.protocols import LinearMap, Operator
from ecodiffuse.errors import Breakdown, SolveError
from ecodiffuse.solvers.algebra import Eliminating
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.conjugate_gradients import PreconditionerFailure
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.stability import shows_instability
from ecodiffuse.timing import stage

_MOST_BISECTED = 100
"""Patches. A larger network is bisected only if it is directed, since each step is an elimination."""
_MOST_SHIFTS = 400
_INVERSE_ITERATIONS = 8
"""At one shift."""
_GAP, _GAP_IF_ITERATIVE = 1e-7, 1e-3
"""Of the rates' scale: how far above λ the last shift may lie."""
_TOLERANCE, _TOLERANCE_IF_ITERATIVE = 1e-12, 1e-8
"""Of the same: the change at which inverse iteration ends."""
_RANGE_IF_ITERATIVE = 1e6
"""An iterative solver loses the small entries of a response that spans more than this."""
_RESCALED_RANGE = 1e30
"""A response that spans more is scaled to 1, by a diagonal similarity, so that it cannot overflow."""


class GrowthRate(NamedTuple):
    rate: float
    noise: float
    """The error that rounding and solving may have left."""
    shares: Floats | None = None
    """Of each unknown in the population's long-term growth: left times right eigenvector, summing to 1."""


class _Estimate(NamedTuple):
    rate: float
    change: float
    """In the last iteration."""
    residual: float
    shares: Floats


class PrincipalEigenvalue:
    """For one species and one member. `per_head` is r at the quadrature points."""

    def __init__(self, equation: Equation, per_head: Floats) -> None:
        self.equation, self.space, self.per_head = equation, equation.space, per_head
        self.algebra, self.preference = algebra_for(equation), equation.reaction.preference
        self.linear, comm = LinearSolver(self.algebra), self.space.comm
        self.habitable = np.ones(self.space.components.count, dtype=bool)
        if equation.hostile_patches is not None:
            self.habitable = self.space.components.sum(equation.hostile_patches.astype(float)) == 0
        self.greatest = comm.max(per_head.max(initial=-np.inf))
        """Movement makes no individuals, so λ is at most this."""
        self.scale = abs(self.greatest) or comm.max(abs(per_head).max(initial=0)) or 1.0
        self._log_scaling: Floats | None = None
        self._rates: dict[float, GrowthRate] = {}
        """Only the latest keeps its shares."""

    @cached_property
    def _adjoint(self) -> LinearSolver:
        return LinearSolver(algebra_for(self.equation))

    @property
    def _bisects(self) -> bool:
        small = self.space.unknowns <= _MOST_BISECTED
        return isinstance(self.algebra, Eliminating) and (small or not self.equation.symmetric)

    def _potential(self, shift: float, chosen: Mask) -> Floats:
        """γ (s - r), but in the other components a plain decay."""
        counted = self.space.components.of_points.expand(chosen & self.habitable)
        return self.preference * np.where(counted, shift - self.per_head, self.scale)

    @stage("growth rate")
    def grows(self, D: float, chosen: Mask) -> Mask:
        """Whether λ > 0, in each of the chosen components on its own."""
        chosen = chosen & self.habitable & (self.space.components.of_points.max(self.per_head) > 0)
        if not chosen.any():
            return chosen
        if self._bisects:
            return chosen & self._is_pinned(D, 0.0, chosen)
        self._log_scaling = None
        with np.errstate(all="ignore"):
            unstable, response = self._test(D, 0.0, chosen, each_component=int(chosen.sum()) > 1)
        if response is not None:
            return chosen & unstable
        for k in np.flatnonzero(chosen):  # it has overflowed
            unstable[k] = self._iterate(D, np.arange(len(chosen)) == k, sign_only=True).rate > 0
        return chosen & unstable

    @stage("growth rate")
    def __call__(self, D: float, *, shares: bool = False) -> GrowthRate:
        """The greatest λ of any component. Unless its shares are asked for, it may lack them."""
        if not self.equation.terms(np.array([D]))[-1].factors.any():
            return GrowthRate(self.greatest, 0.0)
        if D not in self._rates or (shares and self._rates[D].shares is None):
            self._rates = {d: found._replace(shares=None) for d, found in self._rates.items()}
            self._rates[D] = self._bisect(D) if self._bisects else self._iterate(D, self.habitable)
        return self._rates[D]

    def _is_pinned(self, D: float, shift: float, chosen: Mask) -> Mask:
        """The components in which some pivot is not positive."""
        assert isinstance(self.algebra, Eliminating)
        c = self._potential(shift, chosen)
        try:
            factors = self.algebra.eliminate(np.array([D]), c)
        except Breakdown:  # a pivot of LU was exactly 0
            factors = self.algebra.eliminate(np.array([D]), c - 1e-14 * self.scale * self.preference)
        return self.space.components.sum(factors.pinned.astype(float)) > 0

    def _bisect(self, D: float) -> GrowthRate:
        assert isinstance(self.algebra, Eliminating)
        high, stride = self.greatest, self.scale
        while not self._is_pinned(D, low := self.greatest - stride, self.habitable).any():
            high, stride = low, 16 * stride
        while high - low > 1e-15 * (self.scale + abs(low)):
            middle = (low + high) / 2
            low, high = (middle, high) if self._is_pinned(D, middle, self.habitable).any() else (low, middle)
        c = self._potential(high, self.habitable)
        rounding = float(self.algebra.elimination_error(np.array([D]), c)[0]) * (3 + self.space.unknowns)
        return GrowthRate(high, high - low + rounding * (self.scale + abs(high)))

    def _iterate(self, D: float, chosen: Mask, *, sign_only: bool = False) -> GrowthRate:
        """λ lies between `low` and `high`. Each shift is a little above the last sound estimate."""
        direct = self.linear.factorises
        low, high, shift = -np.inf, np.inf, self.greatest + 1e-3 * self.scale
        self._log_scaling, stride, best = None, 0.0, None
        with np.errstate(all="ignore"):
            for _ in range(_MOST_SHIFTS):
                size = self.scale + abs(shift)
                gap = size * (_GAP if direct else _GAP_IF_ITERATIVE)
                tolerance = size * (_TOLERANCE if direct else _TOLERANCE_IF_ITERATIVE)
                unstable, response = self._test(D, shift, chosen, each_component=False)
                if response is None and high < np.inf:  # it has overflowed, so the step was too long
                    stride = (high - shift) / 4
                    shift = high - stride
                    continue
                if response is None or unstable.any():
                    low, shift = shift, (shift + high) / 2 if high < np.inf else shift + size
                    stride = high - shift
                    best = best if best and best.rate > low else None
                else:
                    high = shift
                    if not (best and best.change <= tolerance):
                        last, best = best, self._inverse_iteration(D, shift, chosen, response, tolerance)
                        shift, stride = _next_shift(last, best, low, high, gap, stride)
                    else:
                        shift = best.rate + gap
                    if best.change <= tolerance and high - best.rate <= 2 * gap:
                        return GrowthRate(best.rate, best.change + tolerance, best.shares)
                    self._rescale(response)
                if sign_only and (low >= 0 or high <= 0):
                    return GrowthRate(high, high - low)
                if high - low <= 2 * gap:  # as where λ is a multiple eigenvalue
                    return GrowthRate((low + high) / 2, gap, best and best.shares)
        raise SolveError(f"the growth rate at D = {D:.6g} did not converge. Try another mesh.")

    def _operators(self, D: float, shift: float, chosen: Mask) -> tuple[Jacobian, Operator]:
        """The shifted Jacobian and the mass, both under the similarity if there is one."""
        space = self.space
        jacobian = self.equation.jacobian(np.array([D]), self._potential(shift, chosen)[None, None])
        mass = space.multiplication(self.preference * space.components.of_points.expand(chosen))
        if self._log_scaling is None:
            return jacobian, mass
        logs = space.numbering.scatter_forward(self._log_scaling)

        def similar(matrix: sparse.sparray) -> Assembled:
            own = sparse.csr_array(matrix, copy=True)
            exponents = logs[own.indices] - np.repeat(logs, np.diff(own.indptr))
            own.data *= np.exp(np.minimum(exponents, np.log(_RESCALED_RANGE**2)))
            return Assembled(space, own, symmetric=False)

        # A trace of the potential stays apart, to show the test of stability where the population grows.
        terms = (Term(np.ones((1, 1)), similar(jacobian.matrix())),)
        return Jacobian(space, terms, 1e-100 * jacobian.reaction), similar(mass.matrix())

    def _inverse(self, linear: LinearSolver, jacobian: Jacobian, *, direct: bool) -> LinearMap:
        if self._log_scaling is not None:
            factors = linear.algebra.factorise(jacobian)
            return lambda b: factors(b[None])[0]
        solve, sums = (
            linear.factorised(jacobian) if direct else linear.inverse(jacobian),
            self.space.components.sum,
        )
        return lambda b: solve(b[None], sums(b)[None], lambda size: 1e-9 * size)[0]

    def _test(
        self, D: float, shift: float, chosen: Mask, *, each_component: bool
    ) -> tuple[Mask, Floats | None]:
        """Where λ is not below the shift, and the response to an even source unless that has overflowed."""
        space, (jacobian, _) = self.space, self._operators(D, shift, chosen)
        b = self.scale * space.load(self.preference * space.components.of_points.expand(chosen))
        b = b if self._log_scaling is None else b * np.exp(-self._log_scaling)
        self._direct = self.linear.factorises or self._log_scaling is not None
        x = None
        if not self._direct:
            try:
                self._solve = self._inverse(self.linear, jacobian, direct=False)
                x = self._solve(b)
            except (
                Breakdown
            ) as error:  # conjugate gradients have met a negative curvature, but not said where
                if not (each_component or isinstance(error, PreconditionerFailure)):
                    return chosen.copy(), b
            self._direct = x is None or not (jacobian.symmetric or self._range(x) < _RANGE_IF_ITERATIVE)
        if self._direct:
            x = None
            with suppress(Breakdown):
                self._solve = self._inverse(self.linear, jacobian, direct=True)
                x = self._solve(b)
        if x is None or not self._range(x) < 1 / TINY:
            return chosen.copy(), None
        return shows_instability(jacobian, x, b) & chosen, x

    def _range(self, response: Floats) -> float:
        """Without a flow, and far from λ, a response is about 1."""
        return self.space.comm.max(np.nan_to_num(abs(response), nan=np.inf).max(initial=0))

    def _rescale(self, response: Floats) -> None:
        if self._range(response) > _RESCALED_RANGE and not self.equation.symmetric:
            before = 0.0 if self._log_scaling is None else self._log_scaling
            self._log_scaling = before + np.log(np.maximum(response, 1))

    def _inverse_iteration(
        self, D: float, shift: float, chosen: Mask, x: Floats, tolerance: float
    ) -> _Estimate:
        """On both sides, from the response x. The estimate is the Rayleigh quotient y·J x / y·M x."""
        comm, (jacobian, mass) = self.space.comm, self._operators(D, shift, chosen)
        backward, mass_transposed = None, mass.transpose()
        if not jacobian.symmetric:
            backward = self._inverse(self._adjoint, jacobian.transpose(), direct=self._direct)
        y: Floats = np.ones(len(x))
        rate = np.inf
        for _ in range(_INVERSE_ITERATIONS):
            source = mass.apply(x / self._range(x))
            x = self._solve(source)
            x, source = x / (largest := self._range(x)), source / largest
            y = backward(mass_transposed.apply(y)) if backward else x
            y = y / self._range(y)
            # J x is the source itself, which spares the rounding of a product with D A.
            weighted = mass.apply(x)
            norm = comm.sum(float(y @ weighted))
            below = comm.sum(float(y @ source)) / norm
            change, rate = abs(shift - below - rate), shift - below
            if change <= tolerance:
                break
        residual = comm.sum(float(abs(y) @ abs(source - below * weighted))) / abs(norm)
        return _Estimate(rate, change, residual, y * weighted / norm)


def _next_shift(
    last: _Estimate | None, best: _Estimate, low: float, high: float, gap: float, stride: float
) -> tuple[float, float]:
    """With the stride to it. Far from normal, estimates only creep down, so the strides grow instead."""
    distance = high - best.rate
    converging = best.residual < 0.1 * min(distance, last.residual if last else np.inf) or best.change < gap
    if converging and low < (shift := best.rate + max(best.residual * (best.change > gap), gap)) < high:
        return shift, high - shift
    shift = max(high - max(2 * stride, distance if distance > 0 else gap), (low + high) / 2)
    return shift, high - shift
