"""The matrix of a bilinear form: by DOLFINx on whole cells, and by NumPy on the others."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.fem.compiled import compiled_matrix
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.evaluated import evaluated_matrix
from ecodiffuse.discrete.fem.forms import Integrand
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import CellPoints
from ecodiffuse.discrete.fem.subdivision import Subdivision

_LEAST_ASPECT = 0.01
"""A cell's area over its squared width. Above this, a compiled form keeps 12 digits on a surface."""


class FormQuadrature(NamedTuple):
    """The points at which a form is integrated, and at which its coefficient is given."""

    subdivision: Subdivision
    exactness: int
    """Of the Gauss rule on the whole cells."""
    shape: str

    @property
    def rules(self) -> list[CellPoints]:
        """The whole cells come first."""
        whole = CellPoints.gauss(self.subdivision.whole, self.shape, self.exactness)
        return [whole, *self.subdivision.batches]


def assemble(
    integrand: Integrand, dofmap: LagrangeDofMap, quadrature: FormQuadrature, coefficient: Floats | None
) -> sparse.csr_array:
    """This rank's share. The coefficient is given at the points of each rule in turn. None means 1."""
    rules = quadrature.rules
    spans = pairwise(accumulate((rule.size for rule in rules), initial=0))
    values = [
        None if coefficient is None else coefficient[start:end].reshape(rule.shape)
        for rule, (start, end) in zip(rules, spans, strict=True)
    ]
    whole, on_whole = rules[0], values[0]
    sound = ~_slivers(dofmap.domain, whole.cells)
    form = compiled_matrix(
        integrand, dofmap, whole.cells[sound], quadrature.exactness, has_coefficient=coefficient is not None
    )
    if form is None:
        return evaluated_matrix(integrand, dofmap, zip(rules, values, strict=True))
    matrix = form(None if on_whole is None else on_whole[sound].ravel())
    rules[0], values[0] = whole[np.flatnonzero(~sound)], None if on_whole is None else on_whole[~sound]
    if any(rule.size for rule in rules):
        matrix += evaluated_matrix(integrand, dofmap, zip(rules, values, strict=True))
    return matrix


def _slivers(domain: Domain, cells: Ints) -> Mask:
    """The cells of a surface that FFCx would lose to rounding. It inverts JᵀJ, whose error is ε/sin² θ."""
    if domain.dimension != 2 or len(domain.geometry.values) == 2:
        return np.zeros(len(cells), dtype=bool)
    areas = domain.measures(CellPoints.gauss(cells, domain.shape, 1)).sum(axis=1)
    return areas < _LEAST_ASPECT * domain.widths[cells] ** 2
