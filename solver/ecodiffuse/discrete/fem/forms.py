"""The weak form of the equation in `model/equation.py`.

With u = preference v, the state v satisfies, for every test function φ,

    ∫ preference v_t φ dx + L(v, φ) = ∫ growth(φ, u F(u)) dx,

    L(v, φ) = D ∫ dispersal(v, φ, mobility) dx + Σ ∫ flow(k)(v, φ, w[k]) dx + ∮ multiplication(v, φ, κ) ds.

Here w = preference velocity, and κ v is the flux J·n that leaves through the boundary (see `edges.py`). On a
hostile edge v and φ are 0. Newton's method solves with the Jacobian

    L(δ, φ) + ∫ multiplication(δ, φ, c) dx,        c = -∂(u F)/∂v.

Each function here gives an integrand, and `assembly.py` chooses the cells and the quadrature. Coefficients
enter by their values at the quadrature points. So a new formula or growth law compiles nothing, and a
coefficient may jump inside a cell.
"""

from collections.abc import Callable
from functools import cache

from ufl import grad, inner
from ufl.core.expr import Expr

type Integrand = Callable[[Expr, Expr, Expr], Expr]
"""Of a bilinear form, from the trial function, the test function and a coefficient."""


def dispersal(v: Expr, phi: Expr, mobility: Expr) -> Expr:
    return mobility * inner(grad(v), grad(phi))


@cache
def flow(axis: int) -> Integrand:
    """One coordinate's part of -v w·∇φ. In this form any flow conserves individuals, since ∇1 = 0."""
    return lambda v, phi, w: -w * v * phi.dx(axis)


def growth(phi: Expr, f: Expr) -> Expr:
    return f * phi


def multiplication(v: Expr, phi: Expr, c: Expr) -> Expr:
    """The Jacobian of growth, and with c = preference also the mass."""
    return growth(phi, c * v)
