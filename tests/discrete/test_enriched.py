"""The higher degree works without a global matrix, and must agree with one."""

import gc

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.habitat.coefficients import Sites
from ecodiffuse.problem import Problem
from ecodiffuse.studies.sweep import Accuracy

JUMP = ed.Verhulst(r="1 + (x + 0.3*y < 0.45)", alpha=1)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("habitat", "options"),
    [
        (ed.Rectangle((2, 1), 5), {}),
        (ed.Box(1, 3), {}),
        (ed.Disc(1, 0.5), {}),
        (ed.Rectangle(1, 5), {"mobility": "1 + 9*(y < x/3)"}),
    ],
)
def test_products_by_cell_are_those_of_the_assembled_matrices(habitat, options, degree):
    with Problem(habitat, JUMP, 1, accuracy=Accuracy(degree), **options).space({}) as base:
        space, rng = base.enriched(None), np.random.default_rng(0)
        x, c = rng.normal(size=len(space.mass)), rng.uniform(1, 2, len(space.weights))
        A, M = space.stiffness, space.samples.matrix(c * space.weights)
        assert space.flux(x) == approx(A @ x, abs=1e-10)
        assert space.product(np.array([0.3]), c)(x) == approx(0.3 * A @ x + M @ x, abs=1e-10)
        assert space.diagonal == approx(A.diagonal())
        assert not space.flux(np.full(len(x), 0.1)).any()


def test_evaluated_coefficients_do_not_wait_for_the_garbage_collector():
    with Problem(ed.Rectangle(1, 5), JUMP, 1, accuracy=Accuracy(1)).space({}) as base:
        gc.collect()
        gc.disable()
        try:
            base.enriched(None)
            assert not any(isinstance(thing, Sites) for thing in gc.get_objects())
        finally:
            gc.enable()
