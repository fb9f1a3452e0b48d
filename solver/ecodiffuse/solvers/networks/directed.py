"""The M-matrices D A + c of a directed network, whose solutions may span any number of orders of magnitude.

A drift of ten to one along 400 patches makes the mixed state span 1e400. Methods that are accurate only in
norm (QR, Arnoldi, LU with row exchanges) fail there. Pivots taken on the diagonal do not depend on how the
patches are scaled, so everything here is built on them, and no eigenvector is needed for an eigenvalue.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import TINY, Floats, Ints, Mask
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.errors import Breakdown
from ecodiffuse.solvers.algebra import Factors
from ecodiffuse.solvers.networks.elimination import ROUNDING, Elimination, Ordering, order

LU_ERROR = 1e-11
"""LU rounds the diagonal, which acts as false growth or loss. This much of the true rates is tolerated."""
_CHEAP_PATHS = 10
"""For each link and patch. With so little fill, as in rivers and rings, GTH is about as fast as LU."""
_MOST_PATHS = 10_000_000
"""Beyond the cheap ones. Their indices take 0.3 GB, and one elimination most of a second."""
_MOST_TRAPS = 30
"""Each costs one LU. With more basins than this, GTH on the whole network is used whatever it costs."""
SAFE_RANGE = 1e150
"""The product of two numbers within this factor of 1 is still a double."""


class DiagonalLU:
    """SuperLU without row exchanges. `pinned` marks the pivots that are not positive."""

    def __init__(self, matrix: sparse.sparray) -> None:
        from scipy.sparse.linalg import splu

        try:
            self.lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        except RuntimeError:
            raise Breakdown("the Jacobian is singular") from None
        upper = self.lu.U
        self.rounding: Floats = ROUNDING * abs(matrix.diagonal())
        self.pinned: Mask = ~(upper.diagonal() > 0)[self.lu.perm_c] | (self.lu.perm_r != self.lu.perm_c)
        self.in_range = max(abs(upper.data).max(), abs(self.lu.L.data).max()) < SAFE_RANGE

    def solve(self, b: Floats, prescribed: Floats | None = None) -> Floats:
        if self.pinned.any():
            raise Breakdown("the Jacobian is not an M-matrix")
        return self.lu.solve(b)


class DirectedLaplacian:
    """A, from the rates of its links. No link joins two of the `blocks`."""

    def __init__(self, links: sparse.sparray, blocks: Groups) -> None:
        """links[i, j] is the rate from j to i."""
        self.links, self.blocks = links.tocsr().tocoo(), blocks
        self.size, self.diagonal = links.shape[0], links.sum(axis=0)
        self._origin: DirectedLaplacian | None = None

    def with_rates(self, rates: Floats) -> "DirectedLaplacian":
        """With other rates on the same `links`, which saves ordering them again."""
        other = DirectedLaplacian(sparse.coo_array((rates, self.links.coords), self.links.shape), self.blocks)
        other.cheap_ordering, other._origin = self.cheap_ordering, self
        return other

    @cached_property
    def matrix(self) -> sparse.csc_array:
        return (sparse.diags_array(self.diagonal) - self.links).tocsc()

    def _order(self, extra: float) -> Ordering | None:
        sources, targets = self.links.col.astype(np.int64), self.links.row.astype(np.int64)
        return order(self.size, sources, targets, _CHEAP_PATHS * (len(sources) + self.size) + extra)

    @cached_property
    def cheap_ordering(self) -> Ordering | None:
        return self._order(0)

    @cached_property
    def ordering(self) -> Ordering | None:
        return self._origin.ordering if self._origin else self.cheap_ordering or self._order(_MOST_PATHS)

    def lu_error(self, D: Floats, c: Floats) -> Floats:
        """For each block: the rounding of D A's diagonal, against the size of c."""
        rounding = ROUNDING * self.blocks.sum(D * self.diagonal)
        return rounding / (self.blocks.sum(abs(c)) + ROUNDING * rounding + TINY)

    def error(self, D: Floats, c: Floats) -> Floats:
        """For each block: the relative change of c that the rounding in `factor` amounts to."""
        error = self.lu_error(D, c) * (self.cheap_ordering is None)
        if error.max() >= LU_ERROR and self.ordering:
            error = np.minimum(error, LU_ERROR)
        return error + ROUNDING

    def factor(self, D: Floats, c: Floats, *, pinning: bool = False) -> Factors:
        """Of D A + c, where D is given in each patch. With `pinning`, LU is the last resort."""

        def lu() -> DiagonalLU:
            return DiagonalLU(sparse.diags_array(D) @ self.matrix + sparse.diags_array(c))

        if not (pinning or self.cheap_ordering) and self.lu_error(D, c).max() < LU_ERROR:
            with suppress(Breakdown):
                if (factors := lu()).in_range:
                    return factors
        return Elimination(self.ordering, D[self.links.col] * self.links.data, c) if self.ordering else lu()

    def stationary(self) -> Floats:
        """The x with A x = 0 that sums to 1 in each block. The blocks must be strongly connected."""
        if not self.cheap_ordering:
            with suppress(Breakdown):
                x = self._stationary_by_complement()
                return x / self.blocks.expand(self.blocks.sum(x))
        ordering = self.cheap_ordering or self._order(np.inf)
        assert ordering is not None
        # Nothing leaks, so the last pivot of each block is exactly 0, and that patch is pinned at 1.
        nothing = np.zeros(self.size)
        wide = Elimination(ordering, self.links.data, nothing).solve_wide(nothing, nothing + 1)
        return wide.shares(self.blocks.labels, self.blocks.count)

    def _stationary_by_complement(self) -> Floats:
        """Stochastic complementation: LU for the way from any patch to a trap, and GTH between the traps."""
        from scipy.sparse.csgraph import connected_components

        traps, free = self._traps()
        links, factors = self.links.tocsr(), DiagonalLU(self.matrix[free][:, free])
        leaving, entering = links[free][:, traps].tocsc(), links[traps][:, free]
        between = links[traps][:, traps].tolil()
        for k in np.flatnonzero(leaving.sum(axis=0)):
            between[:, [k]] += (entering @ factors.solve(leaving[:, [k]].toarray().ravel()))[:, None]
        between.setdiag(0)
        between = between.tocsr()
        between.data[between.data < self.diagonal[traps][between.indices] / SAFE_RANGE] = 0
        between.eliminate_zeros()
        if connected_components(between, connection="strong")[0] > self.blocks.count:
            raise Breakdown("the exchange between the basins underflows")
        censored = DirectedLaplacian(between, Groups(self.blocks.labels[traps], self.blocks.count))
        censored.cheap_ordering = censored._order(np.inf)
        x = np.empty(self.size)
        x[traps] = censored.stationary()
        x[free] = factors.solve(leaving @ x[traps])
        return x

    def _traps(self) -> tuple[Ints, Ints]:
        """Patches that a walk from anywhere soon reaches, and the others.

        LU's relative error on the others is about ε times the number of steps that this takes.
        """
        trapped, blocks = self.diagonal == 0, self.blocks
        most_steps = 100 * blocks.expand(blocks.sum(np.ones(self.size)))  # diffusion needs about n log n
        for _ in range(_MOST_TRAPS):
            free, (steps, visits) = np.flatnonzero(~trapped), np.zeros((2, self.size))
            exits = self.diagonal[free]
            # A walk is given up after 1e12 steps, which keeps the matrix regular.
            lu = DiagonalLU(self.matrix[free][:, free] + sparse.diags_array(1e-12 * exits)).lu
            steps[free], visits[free] = lu.solve(exits, "T"), exits * lu.solve(np.ones(len(free)))
            if not (slow := steps > most_steps).any():
                return np.flatnonzero(trapped), free
            busiest = np.flatnonzero(slow & (visits == blocks.expand(blocks.max(visits * slow))))
            trapped[busiest[np.unique(blocks.labels[busiest], return_index=True)[1]]] = True
        raise Breakdown("there are too many basins")


class PivotTest:
    """The top eigenvalue R0 of (D A + loss)⁻¹ gain in each component, from the signs of pivots.

    R0 < λ exactly when D A + loss - gain/λ is a nonsingular M-matrix, that is, when its pivots are positive.
    `within` holds the links inside the components, and `leaks` the rates at which others leave each patch.
    """

    def __init__(self, within: DirectedLaplacian, leaks: Floats, gain: Floats, loss: Floats) -> None:
        self.within, self.leaks, self.gain, self.loss = within, leaks, gain, loss

    def reaches(self, D: Floats, level: Floats, wanted: Mask) -> Mask:
        """Whether R0 ≥ level, in each component."""
        components = self.within.blocks
        rates, asked = D[components.labels], wanted[components.labels]
        c = self.loss + rates * self.leaks - self.gain / level[components.labels]
        rates, c = rates * asked, np.where(asked, c, 1)
        try:
            factors = self.within.factor(rates, c)
        except Breakdown:  # a pivot of LU was exactly 0
            factors = self.within.factor(rates, c - ROUNDING * (abs(c) + rates * self.within.diagonal))
        return components.sum(factors.pinned.astype(float)) > 0

    def __call__(self, D: Floats, wanted: Mask) -> Floats:
        """By bisection of log R0."""
        low, high = np.full(len(D), 1 / SAFE_RANGE), np.full(len(D), SAFE_RANGE)
        while (high > low * (1 + ROUNDING))[wanted].any():
            reached = self.reaches(D, middle := np.sqrt(low * high), wanted)
            low, high = np.where(reached, middle, low), np.where(reached, high, middle)
        return np.where(wanted, low, 1.0)
