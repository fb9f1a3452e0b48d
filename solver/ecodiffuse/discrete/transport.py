"""The operator B, which holds what D does not scale: the flow, and the losses by outflow and leaks.

Where a cell's Péclet number is large, a centred scheme would oscillate. So B includes a numerical diffusion,
which conserves individuals like any other. It is the only part of B that depends on D.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import TINY, Floats, Ints
from ecodiffuse.discrete.operators import Movement
from ecodiffuse.discrete.protocols import Discretisation

OUTSIDE = -1
"""In place of the second end of a link: a hostile edge, where v = 0."""
_GREATEST_PECLET = 12.0
"""Beyond this, what diffuses against the flow would be lost in the rounding of the matrix."""
_STEP = 1e-6
"""Of a link's flow and conductance together: the step of the central differences of its diffusion."""
_KEPT = 3
"""The operators at so many values of D are kept."""


class Transport:
    """B without numerical diffusion. That serves where nothing flows, and on networks."""

    def __init__(self, centred: Movement) -> None:
        self.centred = centred

    @property
    def flows(self) -> bool:
        """Whether there is a velocity."""
        return not self.centred.symmetric

    def at(self, D: float) -> Movement:
        return self.centred

    def added_diagonal(self, D: float) -> Floats:
        """What numerical diffusion adds to the diagonal."""
        return self.at(D).diagonal - self.centred.diagonal


class StabilisedTransport(Transport):
    """B with the numerical diffusion that a subclass adds."""

    def __init__(self, centred: Movement) -> None:
        super().__init__(centred)
        self._kept = lru_cache(_KEPT)(self._stabilised)

    def at(self, D: float) -> Movement:
        return self._kept(D)

    def _stabilised(self, D: float) -> Movement:
        raise NotImplementedError


def fitted_diffusion(flow: Floats, conductance: Floats) -> Floats:
    """What exponential fitting adds to the conductance g of a link with the flow q (Il'in 1969).

    With the Péclet number P = |q|/(2g) it is g (P coth P - 1). That is of second order for a small P, and
    tends to the upwind scheme for a large one.
    """
    half, size = abs(flow) / 2, abs(conductance)
    peclet = np.clip(half / (size + 1e-20 * half + TINY), 1e-4, _GREATEST_PECLET)
    added = np.where(peclet > 1e-4, half / np.tanh(peclet) - size, half**2 / (3 * size + TINY))
    # Across an obtuse angle the conductance is negative. From P = 1 on it counts as positive instead.
    return added + (size - conductance) * np.minimum(peclet * (peclet > 1e-4), 1) ** 2


class ScharfetterGummel(StabilisedTransport):
    """A flow along links, fitted so that D A + B is an M-matrix at any Péclet number.

    A link from i to j carries q (v[i] + v[j])/2 + s (v[i] - v[j]), where s is the fitted diffusion.

    Args:
        ends: The two local unknowns of each link, as rows.
        flows: This rank's share of q.
        leaks: This rank's share of the diagonal that outflow and leaks give.
        whole: For each link: q and the conductance at D = 1, both summed over the ranks that have the link,
            and the number of those ranks.
    """

    def __init__(
        self, space: Discretisation, ends: Ints, flows: Floats, leaks: Floats, whole: Floats
    ) -> None:
        self.space, self.ends, self.flows_along, self.leaks, self.whole = space, ends, flows, leaks, whole
        self._outward = np.flatnonzero(ends[1] == OUTSIDE)
        size, inner = space.numbering.local, np.flatnonzero(ends[1] != OUTSIDE)
        i, j = ends[:, inner]
        diagonal = np.arange(size, dtype=i.dtype)
        places = np.concatenate([diagonal, j, i]), np.concatenate([diagonal, i, j])
        self._inner = inner
        self._pattern = sparse.csr_array((np.arange(len(places[0])) + 1.0, places), (size,) * 2)
        self._order = self._pattern.data.astype(np.intp) - 1
        super().__init__(self._with(np.zeros(len(flows))))

    def to_outside(self, D: float) -> Floats:
        """The rate at which each link to a hostile edge carries v away, beyond its share of D A."""
        return (self._diffusion(D) + self.flows_along / 2)[self._outward]

    def _diffusion(self, D: float) -> Floats:
        flows, conductances, ranks = self.whole
        return fitted_diffusion(flows, D * conductances) / ranks

    def diffusion_slopes(self, D: float) -> tuple[Floats, Floats]:
        """For each link: the derivatives of its whole s by its q, and by its conductance at D = 1."""
        q, g = self.whole[0], D * self.whole[1]
        h = _STEP * (abs(q) + abs(g)) + TINY
        by_flow = (fitted_diffusion(q + h, g) - fitted_diffusion(q - h, g)) / (2 * h)
        return by_flow, D * (fitted_diffusion(q, g + h) - fitted_diffusion(q, g - h)) / (2 * h)

    def link_numbers(self, first: Ints, second: Ints) -> Ints:
        """Of the links from these unknowns to those, or -1 where there is none."""
        numbers = sparse.csr_array((self._inner + 1, self.ends[:, self._inner]), self._pattern.shape)
        return numbers[first.ravel(), second.ravel()].reshape(first.shape) - 1 if first.size else first

    def _stabilised(self, D: float) -> Movement:
        return self._with(self._diffusion(D))

    def _with(self, diffusion: Floats) -> Movement:
        size, pattern, (i, j) = self.space.numbering.local, self._pattern, self.ends
        onward = diffusion + self.flows_along / 2
        exits = self.leaks + np.bincount(i[self._outward], onward[self._outward], size)
        onward, back = onward[self._inner], (diffusion - self.flows_along / 2)[self._inner]
        diagonal = exits + np.bincount(i[self._inner], onward, size) + np.bincount(j[self._inner], back, size)
        entries = np.concatenate([diagonal, -onward, -back])[self._order]
        matrix = sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)
        return Movement(self.space, matrix, exits, symmetric=False)
