"""The iterative solver, on meshes large enough to use it."""

import numpy as np
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.discrete.descent import Descent
from ecodiffuse.discrete.linear import Linear
from ecodiffuse.studies.sweep import Accuracy


def test_the_diagonal_alone_serves_at_a_small_D():
    """Above 256 kB NumPy reuses an operand that nothing else names, which must not be the diagonal."""
    problem = Problem(ed.Rectangle(1, 200), ed.Verhulst(r="1 + x", alpha=1), 1, accuracy=Accuracy(1))
    with problem.space({}) as space:
        D, c = np.array([2e-5]), space.values["r"]
        exact = np.random.default_rng(0).uniform(1, 2, len(space.mass))
        b = space.product(D, c)(exact)
        linear = Linear(space)
        solve = linear.inverse(D, c[None, None], np.ones(1))
        assert solve(b[None], space.pieces.sum(b)[None], lambda size: 1e-11 * size)[0] == approx(exact, 1e-8)
        assert linear._kept is None


def test_multigrid_is_as_quick_on_slender_cells_and_leaves_no_options_behind(monkeypatch):
    from petsc4py import PETSc

    from ecodiffuse.discrete.fem import petsc

    monkeypatch.setitem(petsc.MOST_FACTORED, 2, 0)
    before, cycles = PETSc.Options().getAll(), []
    for size in ((1, 0.01), (1, 1)):
        problem = Problem(ed.Rectangle(size, 120), ed.Verhulst(r="1 + x", alpha=1), 1, accuracy=Accuracy(1))
        with problem.space({}) as space:
            D, c = np.ones(1), space.values["r"]
            b = space.load(c**2)
            descent = Descent(space, space.load(c), b, space.pieces.sum(b))
            steps = descent.steps(space.product(D, c), Linear(space).roughly(D, c), 400)
            first = next(steps)[1]
            cycles.append(next(k for k, (_, energy) in enumerate(steps) if energy < 1e-12 * first))
    assert cycles[0] < 3 * cycles[1]
    assert PETSc.Options().getAll() == before
