"""The dispersal matrix A of this rank's cells, assembled once."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.batch import Batch, gauss
from ecodiffuse.discrete.fem.layout import Layout
from ecodiffuse.discrete.fem.sampling import Sampling


def conductances(layout: Layout, sampling: Sampling | None, extra: int = 0) -> Iterator[tuple[Batch, Floats]]:
    """Quadratures, each with the (i, j, cells, points) weights of products of reference gradients."""
    domain, degree = layout.domain, layout.element.degree
    mobile = "mobility" in domain.model.coefficients
    exactness = 2 * (degree - domain.simplicial) + 2 * (mobile or not domain.affine) + extra
    points, weights = gauss(domain.shape, exactness)
    cut = sampling.batches if mobile and sampling else []
    whole = Batch(sampling.whole if cut and sampling else domain.cells, points[None], weights[None])
    for chunk in (chunk for batch in [whole, *cut] for chunk in batch.chunks()):
        factor = domain.metric(chunk)[1] * chunk.weights
        yield chunk, factor * domain.evaluate(chunk)[0]["mobility"].reshape(chunk.shape) if mobile else factor


def links(layout: Layout, sampling: Sampling | None) -> Iterator[tuple[Ints, Floats]]:
    """Cells, some more than once, with the entries above the diagonal of their matrices.

    The others follow from these, so that A is symmetric and kills constants.
    """
    i, j = np.triu_indices(layout.element.dim, 1)
    for batch, factor in conductances(layout, sampling):
        slopes = batch.tabulate(layout.element, gradient=True)
        if batch.shared:
            pairs = np.einsum("aqk,bqk->abqk", slopes[:, 0][..., i], slopes[:, 0][..., j])
            entries = np.tensordot(factor, pairs, axes=([0, 1, 3], [0, 1, 2]))
        else:
            entries = np.einsum("abcq,acqi,bcqj->cij", factor, slopes, slopes, optimize=True)[:, i, j]
        yield batch.cells, entries


def assemble(layout: Layout, by_cell: Iterable[tuple[Ints, Floats]]) -> sparse.csr_array:
    """From what `links` gives."""
    i, j = np.triu_indices(layout.element.dim, 1)
    shape, parts = (layout.local, layout.local), []
    for cells, entries in by_cell:
        dofs = layout.dofs[cells]
        # At degree 1 a right angle gives a zero, which would only slow every product down.
        kept = (
            abs(entries) > 1e-14 * abs(entries).max(axis=1, keepdims=True)
            if layout.element.degree == 1
            else ...
        )
        parts.append([array[kept].ravel() for array in (entries, dofs[:, i], dofs[:, j])])
    entries, rows, columns = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    del parts
    half = sparse.csr_array((entries, (rows, columns)), shape)
    del entries, rows, columns
    both = half + half.T
    return both - sparse.diags_array(both @ np.ones(layout.local), format="csr")
