"""The iterative solver, on meshes large enough to use it."""

import numpy as np
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.backends.linear import Linear
from ecodiffuse.problem import Problem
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
