"""The linear stability of a steady state of several species.

A disturbance e obeys M e' = -J e, and dies away if every eigenvalue μ of M⁻¹ J has a positive real part.
Where species only compete or only help each other in pairs, the maximum principle can show that in one solve.
Otherwise Arnoldi's method looks for the eigenvalue that lies farthest to the left.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.protocols import LinearMap
from ecodiffuse.errors import Breakdown
from ecodiffuse.relaxation import NEUTRAL
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.timing import stage

_VECTORS, _VECTORS_IF_ITERATIVE = 40, 20
_RESTARTS = 4
_SHIFTS = (2.0, 0.02)
"""In units of the fastest reaction's rate. The second tells slow modes apart, and needs a factorisation."""
_NEUTRAL_IF_ITERATIVE = 1e-6
_UNDERSHOOT = 0.01
"""Of a species' size: how far elements of higher degree may take a positive response below zero."""


class Mode(NamedTuple):
    decay: complex
    """μ. Its imaginary part is the angular frequency."""
    shape: Floats
    """The real part of its eigenvector, as a state."""
    is_neutral: bool


class Spectrum:
    """`sizes` has a positive size for each species, and `rate` is that of the fastest reaction."""

    def __init__(
        self, equation: Equation, linear: LinearSolver, jacobian: Jacobian, sizes: Floats, rate: float
    ) -> None:
        self.equation, self.space, self.linear, self.jacobian = equation, equation.space, linear, jacobian
        self.sizes, self.rate = sizes[:, None], rate
        self.iterative = linear.splits if len(sizes) > 1 else not linear.factorises
        self.margin = rate * (_NEUTRAL_IF_ITERATIVE if self.iterative else NEUTRAL)

    @stage("stability")
    def lasting_mode(self, state: Floats, growth: Floats) -> Mode | None:
        """The disturbance that grows fastest, or one that stays. None if all die away.

        `growth` is that of the steady state, at the quadrature points.
        """
        if self._is_self_limited(state, growth) or self._is_dominated():
            return None
        modes = [self._leftmost(shift * self.rate) for shift in _SHIFTS[: 1 if self.iterative else None]]
        return min(filter(None, modes), key=lambda mode: mode.decay.real, default=None)

    def _inverse(self, c: Floats, shift: float, tolerance: float) -> LinearMap:
        """x ↦ (D A + B + c + shift M)⁻¹ M x."""
        c, components = c.copy(), self.space.components
        np.einsum("iip->ip", c)[:] += shift * self.equation.preference
        solve = self.linear.inverse(self.jacobian.with_reaction(c))
        scale = self.sizes * components.sum(self.space.lumped_mass)

        def apply(x: Floats) -> Floats:
            b = self.equation.mass(x)
            return solve(b, each(components.sum, b), lambda size: tolerance * size, scale)

        return apply

    def _is_self_limited(self, state: Floats, growth: Floats) -> bool:
        """The test below without a solve, by trying a multiple of each species' own state v as the response.

        Since (D A + B) v is the growth g, that takes only g + c[i, i] v[i] and |c[i, j]| v[j] at each point.
        Such multiples exist if the matrix of the greatest ratios of the two has a spectral radius below 1.
        """
        space, comm, c = self.space, self.space.comm, self.jacobian.reaction
        v = each(space.at_points, state)
        own = growth + np.einsum("iip->ip", c) * v
        others = abs(c) * abs(v) * ~np.eye(len(c), dtype=bool)[..., None]
        # An absent species passes only if it has been given a plain decay.
        is_limited = np.where(v == 0, np.einsum("iip->ip", c) == self.rate, (v > 0) & (own > 0))
        if self.equation.has_emigration or comm.any(~is_limited):
            return False
        ratios = comm.max((others / np.maximum(own, TINY)[:, None]).max(axis=2, initial=0))
        slack = 1 - abs(np.linalg.eigvals(np.minimum(ratios, 1e100))).max()
        restored, held = (each(space.integral, x) for x in (own, v * self.equation.preference))
        return bool(slack > 0 and (slack * restored >= self.margin * held).all())

    def _is_dominated(self) -> bool:
        """J is stable if it stays so when every interaction counts as help (its comparison matrix).

        That matrix is stable just if its response to a positive source is positive. For two competitors the
        test is exact. A predator and its prey would hardly ever pass, so they are not tried.
        """
        c, comm = self.jacobian.reaction, self.space.comm
        has_predator = comm.any(c * c.swapaxes(0, 1) < -((0.01 * self.rate) ** 2))
        if has_predator or comm.any(self.jacobian.linear_diagonal < 0):
            return False
        comparison = np.where(np.eye(len(c), dtype=bool)[..., None], c, -abs(c))
        with suppress(Breakdown):
            source = self.rate * self.sizes * np.ones(self.space.numbering.owned)
            response = self._inverse(comparison, -self.margin, 1e-3)(source)
            return not comm.any(~(response > -_UNDERSHOOT * self.sizes))
        return False

    def _leftmost(self, shift: float) -> Mode | None:
        """From the Ritz values θ = 1/(μ + shift). An unconverged one on the left is worth a restart."""
        inverse = self._inverse(self.jacobian.reaction, shift, 0.01 * _NEUTRAL_IF_ITERATIVE)
        random = np.random.default_rng(self.space.comm.rank)
        shape = self.sizes * random.uniform(-1, 2, (len(self.sizes), self.space.numbering.owned))
        for _ in range(_RESTARTS):
            basis, hessenberg, remainder = self._arnoldi(inverse, inverse(shape))
            values, vectors = np.linalg.eig(hessenberg)
            telling = abs(values) > 1e-3 / self.rate  # the others belong to fast dispersal
            values, vectors = values[telling], vectors[:, telling]
            if not telling.any() or (decay := 1 / values - shift).real.min() > self.margin:
                return None
            k = decay.real.argmin()
            shape = np.tensordot((vectors[:, k] / vectors[abs(vectors[:, k]).argmax(), k]).real, basis, 1)
            if remainder * abs(vectors[-1, k] / values[k] ** 2) < 0.1 * abs(decay[k].real) + self.margin:
                break
        return Mode(complex(decay[k]), shape, bool(abs(decay[k]) <= self.margin))

    def _arnoldi(self, operator: LinearMap, start: Floats) -> tuple[Floats, Floats, float]:
        """An orthonormal basis of the Krylov space, the operator in it, and the norm of what leaves it."""
        comm, weights = self.space.comm, self.space.lumped_mass / self.sizes**2
        most = min(_VECTORS_IF_ITERATIVE if self.iterative else _VECTORS, len(start) * self.space.unknowns)
        basis, hessenberg = np.empty((most, *start.shape)), np.zeros((most + 1, most))

        def norm(x: Floats) -> float:
            return comm.sum(float((weights * x * x).sum())) ** 0.5

        x = start / (norm(start) + TINY)
        for k in range(most):
            basis[k] = x
            before = norm(x := operator(x))
            for _ in range(2):  # Gram-Schmidt, twice
                parts = comm.sum(np.tensordot(basis[: k + 1], weights * x, 2))
                hessenberg[: k + 1, k] += parts
                x = x - np.tensordot(parts, basis[: k + 1], 1)
            hessenberg[k + 1, k] = length = norm(x)
            if length <= 1e-13 * before:
                break
            x = x / length
        return basis[: k + 1], hessenberg[: k + 1, : k + 1], length
