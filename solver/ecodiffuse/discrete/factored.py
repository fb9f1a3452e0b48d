"""Direct solves with the Jacobian, for any number of species."""

from typing import Protocol, runtime_checkable

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.equations import each
from ecodiffuse.discrete.space import Breakdown, Space
from ecodiffuse.timing import stage


class Factors(Protocol):
    """Of D A + c, with every pivot taken on the diagonal."""

    pinned: Mask
    """Where the pivot was not positive. If it is nowhere, the matrix is a nonsingular M-matrix."""
    rounding: Floats
    """The change of c that the rounding of the pivots amounts to."""

    def solve(self, b: Floats, prescribed: Floats | None = None) -> Floats:
        """The solution that takes the prescribed values where it is pinned, or else a Breakdown."""


@runtime_checkable
class Eliminating(Protocol):
    """A space in which D A + c can be solved to high relative accuracy in every unknown."""

    def eliminate(self, D: Floats, c: Floats, *, pinning: bool = False) -> Factors:
        """With `pinning`, the caller means to prescribe values."""

    def elimination_error(self, D: Floats, c: Floats) -> Floats:
        """For each member: about how large the factors' `rounding` will be, against c."""


class Factored:
    """A solve that restores the balance of each closed piece. `local` is for time steps."""

    def __init__(self, space: Space, D: Floats, c: Floats, local: bool) -> None:
        self.space, self.D, self.factors = space, D, space.factor(D, c)
        stiffness = space.stiffness_ratio(D.max(axis=0), abs(c[-1, -1]))
        # Newton's next step mends a little rounding; a time step has no second chance.
        self.moving = np.flatnonzero(D.any(axis=1) & (local or stiffness > 1e3 or len(D) > 1))
        self.images = np.array([each(space.load, c[i]) for i in self.moving])
        self.gentle = local and stiffness < 1e6

    def _balance(self, x: Floats) -> Floats:
        """The sums over the pieces of the Jacobian times x."""
        space = self.space
        kept = np.einsum("ijn,jn->in", self.images, x)
        rates = self.D[self.moving][:, space.members.labels]
        return each(space.pieces.sum, kept) - rates * each(space.inflow, x[self.moving])

    @stage("linear solves")
    def __call__(self, b: Floats, sums: Floats, *_: object) -> Floats:
        space, moving, x = self.space, self.moving, self.factors(b)
        if len(moving):
            # Rounding has put an unknown multiple of each of these into x. A little can come off anywhere.
            rows = [space.pieces.spread(space.closed) * (np.arange(len(b)) == i)[:, None] for i in moving]
            modes = [abs(x) * row if self.gentle else self.factors(abs(b) * row) for row in rows]
            matrix = np.array([self._balance(mode) for mode in modes]).T
            idle = np.einsum("pii->pi", matrix)
            idle += idle == 0
            matrix[~space.closed] = np.eye(len(moving))
            if not np.linalg.slogdet(matrix).sign.all():
                raise Breakdown("the Jacobian is singular")
            defect = ((sums[moving] - self._balance(x)) * space.closed).T
            multiples = np.linalg.solve(matrix, defect[..., None])[..., 0].T
            x += sum(mode * space.pieces.spread(k) for mode, k in zip(modes, multiples, strict=True))
        if space.comm.any(~np.isfinite(x)):
            raise Breakdown("the Jacobian is singular")
        return x
