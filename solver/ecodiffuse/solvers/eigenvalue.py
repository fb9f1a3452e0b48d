"""The growth rate of a scarce population: the principal eigenvalue λ of

    (γ r - D A - B) x = λ γ x,

where r is the growth per head and γ the preference. In a river the operator is so far from normal that
Arnoldi's method finds values that are no eigenvalues at all. So λ is bracketed instead. A shift s lies above
it just if D A + B + γ (s - r) is stable, which the maximum principle tells (`stability.py`). From such a
shift, inverse iteration can only tend to the principal pair, and a last test just above λ confirms that.
"""

from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.errors import Breakdown, SolveError
from ecodiffuse.solvers.algebra import Eliminating
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.resolvent import Eigenpair, Resolvent
from ecodiffuse.timing import stage

_MOST_BISECTED = 100
"""Patches. A larger network is bisected only if it is directed, since each step is an elimination."""
_CLOSE = 1e-14
"""Of the rates' scale: how near the QR algorithm usually comes."""
_MOST_FACTORISED = 1_800_000
"""Unknowns in the plane. A factorisation serves many solves here, so it pays on large meshes too."""
_MOST_SHIFTS = 400
_FIRST_GAP = 1e-3
"""Of the rates' scale: how far above a likely bound the first shift lies."""
_GAP, _GAP_IF_ITERATIVE = 1e-7, 1e-3
"""Of the same: how far above λ the last shift may lie."""
_TOLERANCE, _TOLERANCE_IF_ITERATIVE = 1e-12, 1e-8
"""Of the same: the change at which inverse iteration ends."""


class GrowthRate(NamedTuple):
    rate: float
    noise: float
    """The error that rounding and solving may have left."""
    shares: Floats | None = None
    """Of each unknown in the population's long-term growth: left times right eigenvector, summing to 1."""
    vectors: tuple[Floats, Floats] | None = None
    """The right and the left eigenvector x and y, with ∫ γ x y = 1. Only `with_vectors` keeps them."""


class PrincipalEigenvalue:
    """For one species and one member. `per_head` is r at the quadrature points."""

    def __init__(self, equation: Equation, per_head: Floats) -> None:
        self.equation, self.space, self.habitable = equation, equation.space, equation.habitable
        self.algebra, self.preference = algebra_for(equation), equation.reaction.preference
        self.linear = LinearSolver(self.algebra)
        self._adjoint = cache(lambda: LinearSolver(algebra_for(equation)))
        self._set_growth(per_head)

    def _set_growth(self, per_head: Floats) -> None:
        self.per_head, comm = per_head, self.space.comm
        self.greatest = comm.max(per_head.max(initial=-np.inf))
        """Movement makes no individuals, so λ is at most this."""
        self.scale = abs(self.greatest) or comm.max(abs(per_head).max(initial=0)) or 1.0
        self._rates: dict[float, GrowthRate] = {}
        """Only the latest keeps its shares."""

    def with_growth(self, per_head: Floats, scale: float = 0.0) -> "PrincipalEigenvalue":
        """For another r, with the same linear solvers. Tolerances count against at least this `scale`."""
        other = copy(self)
        other._set_growth(per_head)
        other.scale = max(other.scale, scale)
        return other

    @property
    def _bisects(self) -> bool:
        small = self.space.unknowns <= _MOST_BISECTED
        return isinstance(self.algebra, Eliminating) and (small or not self.equation.symmetric)

    def _potential(self, shift: float, chosen: Mask) -> Floats:
        """γ (s - r), but in the other components a plain decay."""
        counted = self.space.components.of_points.expand(chosen & self.habitable)
        return self.preference * np.where(counted, shift - self.per_head, self.scale)

    @stage("growth rate")
    def grows(self, D: float, chosen: Mask, *, roughly: bool = False) -> Mask:
        """Whether λ > 0, in each of the chosen components on its own. `roughly` shortens an iteration."""
        chosen = chosen & self.habitable & (self.space.components.of_points.max(self.per_head) > 0)
        if not chosen.any():
            return chosen
        if self._bisects:
            return chosen & self._is_pinned(D, 0.0, chosen)
        with np.errstate(all="ignore"):
            found = self._resolvent(D, chosen, roughly=roughly and self.equation.symmetric).response(
                self._potential(0.0, chosen), each_component=int(chosen.sum()) > 1
            )
        if found:
            return found.unstable
        alone = np.arange(len(chosen))  # it has overflowed
        return np.array(
            [own and self._search(D, alone == k, sign_only=True).rate > 0 for k, own in enumerate(chosen)]
        )

    @stage("growth rate")
    def __call__(self, D: float, *, shares: bool = False) -> GrowthRate:
        """The greatest λ of any component. Unless its shares are asked for, it may lack them."""
        if not self.equation.terms(np.array([D]))[-1].factors.any():
            return GrowthRate(self.greatest, 0.0)
        if D not in self._rates or (shares and self._rates[D].shares is None):
            self._rates = {d: found._replace(shares=None) for d, found in self._rates.items()}
            self._rates[D] = (
                self._bisect(D) if self._bisects else self._search(D, self.habitable)._replace(vectors=None)
            )
        return self._rates[D]

    @stage("growth rate")
    def with_vectors(self, D: float, near: float = np.inf) -> GrowthRate:
        """The search begins just above `near`, if that is a guess at λ."""
        found = self._search(D, self.habitable, above=near + _FIRST_GAP * self.scale)
        if found.vectors is None or self.space.comm.any(~np.isfinite(found.vectors)):
            raise SolveError(
                f"the eigenvectors of the growth rate at D = {D:.6g} were not found. Try a larger D."
            )
        return found

    def _is_pinned(self, D: float, shift: float, chosen: Mask) -> Mask:
        """The components in which some pivot is not positive."""
        assert isinstance(self.algebra, Eliminating)
        c = self._potential(shift, chosen)
        try:
            factors = self.algebra.eliminate(np.array([D]), c)
        except Breakdown:  # a pivot of LU was exactly 0
            factors = self.algebra.eliminate(np.array([D]), c - 1e-14 * self.scale * self.preference)
        return self.space.components.sum(factors.pinned.astype(float)) > 0

    def _dense_estimate(self, D: float) -> float:
        """By the QR algorithm. A drift can spoil it, so it only saves steps where the pivots bear it out."""
        jacobian = self.equation.jacobian(np.array([D]), self._potential(0.0, self.habitable)[None, None])
        kept = np.flatnonzero(self.habitable[self.space.components.labels])
        matrix = (jacobian.matrix().toarray() / self.preference)[np.ix_(kept, kept)]
        return float(-np.linalg.eigvals(matrix).real.min())

    def _bisect(self, D: float) -> GrowthRate:
        assert isinstance(self.algebra, Eliminating)
        high, stride = self.greatest, self.scale
        if self.space.unknowns <= _MOST_BISECTED:
            guess = self._dense_estimate(D)
            close = _CLOSE * (self.scale + abs(guess))
            if guess + close < high and not self._is_pinned(D, guess + close, self.habitable).any():
                high, stride = guess + close, 2 * close
        while not self._is_pinned(D, low := high - stride, self.habitable).any():
            high, stride = low, 16 * stride
        while high - low > 1e-15 * (self.scale + abs(low)):
            middle = (low + high) / 2
            low, high = (middle, high) if self._is_pinned(D, middle, self.habitable).any() else (low, middle)
        c = self._potential(high, self.habitable)
        rounding = float(self.algebra.elimination_error(np.array([D]), c)[0]) * (3 + self.space.unknowns)
        return GrowthRate(high, high - low + rounding * (self.scale + abs(high)))

    def _resolvent(
        self, D: float, chosen: Mask, *, factorise: bool = False, roughly: bool = False
    ) -> Resolvent:
        return Resolvent(
            self.equation,
            D,
            chosen,
            self.scale,
            self.linear,
            self._adjoint,
            factorise=factorise,
            roughly=roughly,
        )

    def _first_shift(self, D: float) -> float:
        """What movement takes from the growth rate changes about in proportion to D, or to its inverse."""
        bounds = [
            found.rate + 2 * abs(np.log(D / known)) * (self.greatest - found.rate)
            for known, found in self._rates.items()
            if D > 0 and known > 0
        ]
        return min([self.greatest, *bounds]) + _FIRST_GAP * self.scale

    @np.errstate(all="ignore")
    def _search(
        self, D: float, chosen: Mask, *, sign_only: bool = False, above: float = np.inf
    ) -> GrowthRate:
        """λ lies between `low` and `high`. Each shift is a little above the last sound estimate."""
        planar = self.space.dimension <= 2 and self.space.unknowns <= _MOST_FACTORISED
        resolvent = self._resolvent(D, chosen, factorise=planar)
        gap, tolerance = (
            (_GAP, _TOLERANCE) if resolvent.factorises else (_GAP_IF_ITERATIVE, _TOLERANCE_IF_ITERATIVE)
        )
        low, high, shift = -np.inf, np.inf, min(above, self._first_shift(D))
        rate, stride, best = np.inf, 0.0, None
        for _ in range(_MOST_SHIFTS):
            size = self.scale + abs(shift)
            response = resolvent.response(self._potential(shift, chosen))
            if response is None and high < np.inf:  # the stride was so long that the response overflowed
                shift = high - stride / 4
            elif response is None or response.unstable.any():
                low, shift = shift, (shift + high) / 2 if high < np.inf else shift + size
                best = best if rate > low else None
            else:
                high, last = shift, best
                if not (best and best.change <= tolerance * size):
                    best = resolvent.inverse_iteration(response, tolerance * size)
                    rate = high - best.below
                if best.change <= tolerance * size and high - rate <= 2 * gap * size:
                    return GrowthRate(
                        float(rate + best.bias),
                        float(best.change + tolerance * size),
                        best.shares,
                        best.vectors,
                    )
                resolvent.rescale(response)
                shift = rate + _margin(last, best, gap * size)
                if not low < shift < high:  # far from normal, the estimates only creep down
                    shift = max(high - max(2 * stride, high - rate, gap * size), (low + high) / 2)
            stride = high - shift if high < np.inf else 0.0
            if sign_only and (low >= 0 or high <= 0):
                return GrowthRate(high, high - low)
            if high - low <= 2 * gap * size:  # as where λ is a multiple eigenvalue
                return GrowthRate((low + high) / 2, gap * size, best and best.shares, best and best.vectors)
        raise SolveError(f"the growth rate at D = {D:.6g} did not converge. Try another mesh.")


def _margin(last: Eigenpair | None, best: Eigenpair, gap: float) -> float:
    """How far above its estimate λ may lie. It is infinite unless inverse iteration is converging fast."""
    if best.change < gap:
        return gap
    fast = best.residual < 0.1 * min(best.below, last.residual if last else np.inf)
    return max(best.residual, gap) if fast else np.inf
