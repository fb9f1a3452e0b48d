"""The samples at which growth is summed, and the maps between them and the local unknowns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.backends.fem.basis import Basis
from ecodiffuse.backends.fem.batch import Batch, gauss, inset
from ecodiffuse.backends.fem.domain import join
from ecodiffuse.backends.fem.layout import Layout
from ecodiffuse.backends.fem.sampling import Sampling
from ecodiffuse.habitat.coefficients import mingle


class Consistent(Basis):
    """Samples at the points of a quadrature."""

    def __init__(self, layout: Layout, sampling: Sampling, degree: int) -> None:
        domain = layout.domain
        points, weights = gauss(domain.shape, degree)
        self.batches = [Batch(sampling.whole, points[None], weights[None]), *sampling.batches]
        self.cells = np.concatenate([np.repeat(b.cells.astype(np.int32), b.shape[1]) for b in self.batches])
        self.weights = np.concatenate([domain.measures(batch).ravel() for batch in self.batches])
        self.values = join([domain.evaluate(batch)[0] for batch in self.batches])
        super().__init__(layout.dofs, layout.local, self.batches, lambda b: b.tabulate(layout.element))


@dataclass(frozen=True)
class Lumped:
    """Degree 1: each sample takes the value of one unknown, so growth adds only to the diagonal.

    An unknown has one sample for each set of coefficients around it, so a jump stays a jump.
    """

    layout: Layout
    dofs: Ints | None
    """None where the samples are the local unknowns themselves."""
    weights: Floats
    values: dict[str, Floats]

    @classmethod
    def at_nodes(cls, layout: Layout, values: dict[str, Floats]) -> "Lumped":
        return cls(layout, None, layout.scatter(shares(layout, layout.domain.cells)), values)

    @classmethod
    def over(cls, layout: Layout, sampling: Sampling) -> "Lumped":
        domain, parts = layout.domain, []
        for chunk in Batch(sampling.whole, inset(domain.corners)[None]).chunks():
            dofs, weights = layout.dofs[chunk.cells].ravel(), shares(layout, chunk.cells).ravel()
            parts.append(merge(dofs, weights, *domain.evaluate(chunk))[:4])
        for chunk in (chunk for batch in sampling.batches for chunk in batch.chunks()):
            weights = domain.measures(chunk)[..., None] * chunk.tabulate(layout.element)
            dofs, width = np.broadcast_to(layout.dofs[chunk.cells, None], weights.shape), layout.element.dim
            values, signature = domain.evaluate(chunk)
            values = {name: np.repeat(value, width) for name, value in values.items()}
            parts.append(merge(dofs.ravel(), weights.ravel(), values, np.repeat(signature, width))[:4])
        all_dofs, all_weights, all_values, signatures = zip(*parts, strict=True)
        pooled = merge(
            np.concatenate(all_dofs),
            np.concatenate(all_weights),
            join(list(all_values)),
            np.concatenate(signatures),
        )
        return cls(layout, *pooled[:3])

    @cached_property
    def cells(self) -> Ints:
        return self.layout.homes[0][slice(None) if self.dofs is None else self.dofs]

    def sample(self, v: Floats) -> Floats:
        return v if self.dofs is None else v[self.dofs]

    def load(self, weighted: Floats, power: int = 1) -> Floats:
        return (
            weighted
            if self.dofs is None
            else np.bincount(self.dofs, weighted, self.layout.local).astype(float, copy=False)
        )

    def multiplier(self, weighted: Floats) -> Callable[[Floats], Floats]:
        return partial(np.multiply, self.load(weighted))

    def matrix(self, weighted: Floats) -> sparse.csr_array:
        return sparse.diags_array(self.load(weighted), format="csr")


def shares(layout: Layout, cells: Ints) -> Floats:
    """The integral of each shape function of degree 1 over each cell."""
    domain = layout.domain
    points, weights = gauss(domain.shape, 1 if domain.affine else 2 * domain.geometry.element.degree + 2)
    batch = Batch(cells, points[None], weights[None])
    return domain.measures(batch) @ batch.tabulate(layout.element)[0]


def merge(
    dofs: Ints, weights: Floats, values: dict[str, Floats], signature: Ints
) -> tuple[Ints, Floats, dict[str, Floats], Ints, Ints]:
    """Pool the samples of an unknown that lie on one side of every jump and agree to five digits.

    The last result tells where each sample went.
    """
    key = signature
    for value in values.values():
        if value.strides != (0,):
            key = mingle(key, (value.view(np.uint64) + np.uint64(2**35)) >> np.uint64(36))
    # The unknown goes into the leading bits, so that samples come out in its order.
    key = dofs.astype(np.uint64) << np.uint64(33) | key >> np.uint64(31)
    _, first, pool = np.unique(key, return_index=True, return_inverse=True)
    total = np.bincount(pool, weights, len(first)).astype(float, copy=False)
    pooled = {}
    for name, value in values.items():
        pooled[name] = (
            value[first] + np.bincount(pool, weights * (value - value[first][pool]), len(first)) / total
        )
    return dofs[first].astype(np.intp), total, pooled, signature[first], pool
