"""The principal eigenvalues of a whole family of symmetric problems, from one shared subspace.

In a table of invasions the eigenvectors change smoothly with the resident and with the invader's D, so they
lie close to a space of few dimensions. Each eigenvalue is a Ritz value in that space. Where the true residual
shows that the space falls short, its preconditioned form is added (the generalised Davidson method).
"""

import numpy as np

from ecodiffuse.arrays import Floats, each
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.solvers.eigenvalue import GrowthRate, PrincipalEigenvalue
from ecodiffuse.timing import stage

_MOST_VECTORS, _KEPT_VECTORS = 80, 40
"""When the space is full, it shrinks to that of the latest eigenvectors."""
_MOST_ITERATIONS = 40
_TOLERANCE, _TOLERANCE_IF_ITERATIVE = 1e-15, 1e-11
"""Of the rates' scale: for r·P r, where r is the residual. That is about the error of the eigenvalue."""
_SAFETY = 100
"""The preconditioner P understates the error along eigenvectors whose eigenvalues are near."""
_LEAST_POTENTIAL = 0.01
_FAINT = 0.01
"""Of the eigenvector's peak. Where it is fainter, another may live that the space has never seen."""
_GAP = 1e-6
"""Of the rates' scale: how far above a Ritz value the maximum principle is asked for a greater eigenvalue."""


class SubspaceEigenvalue:
    """`eigenvalue` serves where the subspace fails."""

    def __init__(self, eigenvalue: PrincipalEigenvalue) -> None:
        self.eigenvalue, self.equation, space = eigenvalue, eigenvalue.equation, eigenvalue.space
        self.space, self.comm, self.count = space, space.comm, 0
        self._vectors = np.empty((_MOST_VECTORS, space.numbering.owned))
        """The first `count` are orthonormal under the mass."""
        self._mass, transport = space.multiplication(eigenvalue.preference), self.equation.transport
        self._operators = [self._mass, self.equation.dispersal, *([transport.centred] if transport else [])]
        """Growth, which the mass stands in for until it is set, and then A and any B."""
        self._projected = np.zeros((len(self._operators), _MOST_VECTORS, _MOST_VECTORS))
        self._latest: list[Floats] = []
        """The coordinates of the eigenvectors that were found."""
        self.add(np.ones(space.numbering.owned))

    @stage("growth rate")
    def set_growth(self, eigenvalue: PrincipalEigenvalue) -> None:
        """Go on to the growth per head that this one has."""
        self.eigenvalue, k = eigenvalue, self.count
        self._operators[0] = growth = self.space.multiplication(eigenvalue.preference * eigenvalue.per_head)
        self._projected[0, :k, :k] = self.comm.sum(
            each(growth.apply, self._vectors[:k]) @ self._vectors[:k].T
        )

    def add(self, x: Floats) -> bool:
        """Whether x had a part outside the space."""
        if self.count == _MOST_VECTORS:
            self._shrink()
        known, before = self._vectors[: self.count], 0.0
        for _ in range(2):  # Gram-Schmidt, twice
            weighted = self._mass.apply(x)
            before = before or self.comm.sum(float(x @ weighted))
            x = x - self.comm.sum(known @ weighted) @ known
        square = self.comm.sum(float(x @ self._mass.apply(x)))
        if not square > 1e-26 * before:
            return False
        k, self.count = self.count, self.count + 1
        self._vectors[k] = x = x / square**0.5
        images = np.array([operator.apply(x) for operator in self._operators])
        columns = self.comm.sum(images @ self._vectors[: k + 1].T)
        self._projected[:, k, : k + 1] = self._projected[:, : k + 1, k] = columns
        return True

    def _shrink(self) -> None:
        latest = np.array([np.pad(y, (0, self.count - len(y))) for y in self._latest[-_KEPT_VECTORS:]])
        rotation = np.linalg.qr(np.vstack([np.eye(1, self.count), latest]).T)[0]  # the constant stays first
        k = self.count = rotation.shape[1]
        self._vectors[:k] = rotation.T @ self._vectors
        self._projected[:, :k, :k] = rotation.T @ self._projected @ rotation
        self._latest = list(latest @ rotation)

    @stage("growth rate")
    def __call__(self, D: float) -> GrowthRate:
        eigenvalue, linear = self.eigenvalue, self.eigenvalue.linear
        factors, scale = np.array([1.0, -D, -1.0][: len(self._operators)]), eigenvalue.scale
        tolerance = scale * (_TOLERANCE if linear.factorises else _TOLERANCE_IF_ITERATIVE)
        inverse = None
        self._latest.append(np.ones(1))
        for _ in range(_MOST_ITERATIONS if D else 0):
            k = self.count
            self._latest[-1] = y = np.linalg.eigh(np.tensordot(factors, self._projected[:, :k, :k], 1))[1][
                :, -1
            ]
            x = y @ self._vectors[:k]
            weighted = self._mass.apply(x)
            image = sum(factor * own.apply(x) for factor, own in zip(factors, self._operators, strict=True))
            rate = self.comm.sum(float(x @ image)) / self.comm.sum(float(x @ weighted))
            inverse = inverse or linear.approximate_inverse(self._shifted(D, rate))
            correction = inverse(residual := image - rate * weighted)
            error = abs(self.comm.sum(float(residual @ correction)))
            if error <= tolerance:
                if (gap := self._gap_above(D, rate, x)) < np.inf:
                    return GrowthRate(rate, _SAFETY * tolerance + gap, x * weighted)
                break
            if not self.add(correction):
                break
        del self._latest[:-_KEPT_VECTORS]
        found = eigenvalue(D, shares=True)
        if found.shares is not None:
            self.add(np.sqrt(abs(found.shares) / self._mass.diagonal))
        return found

    def _shifted(self, D: float, rate: float) -> Jacobian:
        """A positive operator that is near to D A + B + γ (λ - r)."""
        own = self.eigenvalue
        potential = own.preference * (abs(rate - own.per_head) + _LEAST_POTENTIAL * own.scale)
        return self.equation.jacobian(np.array([D]), potential[None, None])

    def _gap_above(self, D: float, rate: float, x: Floats) -> float:
        """How much greater another eigenvalue may be, or infinity if that is not known.

        Its eigenvector would be positive, and have much of its weight where r exceeds the rate. It must also
        be orthogonal to x, which it cannot be if x is firmly positive in all those places.
        """
        own, values = self.eigenvalue, self.space.at_points(x)
        most, least = self.comm.max(np.array([values.max(initial=0), -values.min(initial=0)]))
        faint = values / (most if most > least else -least) < _FAINT
        if not self.comm.any(faint & (own.per_head > rate)):
            return 0.0
        if own.linear.factorises:
            return np.inf
        above = own.with_growth(own.per_head - rate - _GAP * own.scale, own.scale)
        return np.inf if above.grows(D, own.habitable).any() else _GAP * own.scale
