"""The matrix of a bilinear form: by DOLFINx on whole cells, and by NumPy on the others."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.fem.compiled import compiled_matrix
from ecodiffuse.discrete.fem.evaluated import evaluated_matrix
from ecodiffuse.discrete.fem.forms import Integrand
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import CellPoints
from ecodiffuse.discrete.fem.subdivision import Subdivision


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
    values = [None if coefficient is None else coefficient[start:end] for start, end in spans]
    form = compiled_matrix(
        integrand, dofmap, rules[0].cells, quadrature.exactness, has_coefficient=coefficient is not None
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # a cell without extent is the caller's to report
        # On a surface FFCx inverts JᵀJ, in which a sliver is lost to rounding.
        if form is None or not np.isfinite((matrix := form(values[0])).data).all():
            return evaluated_matrix(integrand, dofmap, zip(rules, values, strict=True))
        if len(rules) > 1:
            matrix += evaluated_matrix(integrand, dofmap, zip(rules[1:], values[1:], strict=True))
    return matrix
