"""Assembly by NumPy, from the same UFL integrands that DOLFINx compiles.

A compiled form has one quadrature rule for all cells, but a cell that a jump or a pixel's edge cuts has
points of its own. Such cells are assembled here, and so are all cells where no form can be compiled.

A bilinear integrand is Σ G[a, b] ∂ₐφ ∂ᵦv, where ∂ runs over the derivatives along the reference axes, and
perhaps the value itself. UFL's own evaluator gives G, when it is handed arrays in place of numbers.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.basis import pooling
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.forms import Integrand
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import CellPoints

type Derivatives = Callable[..., Floats | float]
"""A function as UFL's evaluator calls it: f(x) is its value, and f(x, (k,)) its derivative along axis k."""


class _Symbolic(NamedTuple):
    expression: ufl.core.expr.Expr
    trial: ufl.Coefficient
    test: ufl.Coefficient
    coefficient: ufl.Coefficient

    def __call__(self, trial: Derivatives, test: Derivatives, coefficient: Floats | float) -> Floats:
        return self.expression((), {self.trial: trial, self.test: test, self.coefficient: coefficient})


@cache
def _symbolic(integrand: Integrand, shape: str, axes: int) -> tuple[_Symbolic, bool]:
    """The integrand on placeholders, and whether it has their values as well as their gradients."""
    mesh = ufl.Mesh(basix.ufl.element("P", shape, 1, shape=(axes,)))
    space = ufl.FunctionSpace(mesh, basix.ufl.element("P", shape, 1))
    trial, test, coefficient = (ufl.Coefficient(space) for _ in range(3))
    symbolic = _Symbolic(integrand(trial, test, coefficient), trial, test, coefficient)
    asked: set[tuple[int, ...]] = set()

    def probe(_: object, derivatives: tuple[int, ...] = ()) -> float:
        asked.add(derivatives)
        return 1.0

    symbolic(probe, probe, 1.0)
    return symbolic, () in asked


def reference_tensor(
    integrand: Integrand, domain: Domain, batch: CellPoints, coefficient: Floats | float = 1.0
) -> Floats:
    """G |J| as (test's derivative, trial's derivative, cells, points). Values, if needed, come last."""
    symbolic, has_values = _symbolic(integrand, domain.shape, len(domain.geometry.values))
    gradients, volume = domain.inverse_jacobians(batch)
    count = domain.dimension + has_values
    shape = (count, count, *np.broadcast_shapes(volume.shape, np.shape(coefficient)))
    # Function a is the reference coordinate a, less its value at the point. The last may be the constant 1.
    values = (np.arange(count) == domain.dimension).astype(float)[:, None, None]
    if has_values:
        gradients = np.concatenate([gradients, 0 * gradients[:1]])

    def along(axis: int) -> Derivatives:
        def function(_: object, derivatives: tuple[int, ...] = ()) -> Floats:
            own = gradients[:, derivatives[0]] if derivatives else values
            return np.broadcast_to(np.expand_dims(own, 1 - axis), shape)

        return function

    return symbolic(along(1), along(0), np.broadcast_to(coefficient, shape)) * volume


@np.errstate(divide="ignore", invalid="ignore")  # a cell without extent is the caller's to report
def evaluated_matrix(
    integrand: Integrand, dofmap: LagrangeDofMap, rules: Iterable[tuple[CellPoints, Floats | None]]
) -> sparse.csr_array:
    """From quadrature rules, each with the coefficient as (rows, points), or None for 1."""
    element, rules = dofmap.element, list(rules)
    cells = np.unique(np.concatenate([rule.cells for rule, _ in rules]))
    entries = np.zeros((len(cells), element.dim**2))
    for rule, coefficient in rules:
        start = 0
        for chunk in rule.chunks():
            rows = slice(start, start := start + len(chunk.cells))
            own = 1.0 if coefficient is None else coefficient[rows]
            tensor = reference_tensor(integrand, dofmap.domain, chunk, own) * chunk.weights
            table = chunk.tabulate(element, gradient=True)
            if len(tensor) > len(table):
                table = np.concatenate([table, chunk.tabulate(element)[None]])
            # Several rows may be parts of one cell.
            touched, owners = np.unique(chunk.cells, return_inverse=True)
            by_row = _row_matrices(tensor, table).reshape(len(owners), element.dim**2)
            entries[cells.searchsorted(touched)] += pooling(owners, len(touched)) @ by_row
    return from_cell_matrices(dofmap, cells, entries)


def _row_matrices(tensor: Floats, table: Floats) -> Floats:
    """Σ G[a, b] ∂ₐφᵢ ∂ᵦφⱼ over each row's points, from a (derivatives, rows, points, functions) table."""
    if table.shape[1] == 1:
        pairs = np.einsum("aqi,bqj->abqij", table[:, 0], table[:, 0])
        return np.tensordot(tensor, pairs, axes=([0, 1, 3], [0, 1, 2]))
    return np.einsum("abcq,acqi,bcqj->cij", tensor, table, table, optimize=True)


def from_cell_matrices(dofmap: LagrangeDofMap, cells: Ints, entries: Floats) -> sparse.csr_array:
    """The sum of the cells' matrices, which are given as (cells, pairs of shape functions)."""
    dofs, width = dofmap.dofs[cells], dofmap.element.dim
    places = np.repeat(dofs, width, axis=1).ravel(), np.tile(dofs, width).ravel()
    return sparse.csr_array((entries.ravel(), places), (dofmap.local,) * 2)
