"""The field split and the shared subspace, on habitats that are large enough for multigrid.

Nothing depends on y, so a single row of pixels is the same model, and that is solved by dense algebra.
"""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.communicator import Communicator
from method_of_lines import Line, course

pytestmark = pytest.mark.slow
COLUMNS, ROWS = 64, 1000
FOOD = "1 + 0.8*cos(pi*x)"
COMMUNITIES = {
    "coexistence": {"u": {"F": f"{FOOD} - u - 0.5*v"}, "v": {"F": f"{FOOD} - 0.7*u - v", "speed": 5}},
    "exclusion": {"u": {"F": f"{FOOD} - u - v"}, "v": {"F": f"{FOOD} - u - v", "speed": 5}},
    "predator": {"u": {"F": "v - 0.5"}, "v": {"F": f"{FOOD} - u - v", "speed": 0.3}},
    "supply": {"u": {"F": "2*v/(0.5 + v) - u"}, "v": {"F": "-10*u/(0.5 + v)", "supply": FOOD, "speed": 0}},
}


def lattice():
    side = 1 / COLUMNS
    return ed.RasterHabitat(np.ones((ROWS, COLUMNS)), lattice=True, transform=(side, 0, 0, 0, -side, 0))


@pytest.fixture
def no_factorisation(monkeypatch):
    def refuse(*_):
        raise AssertionError("a large problem was factorised")

    Communicator.world()  # PETSc needs MPI to be loaded first
    monkeypatch.setattr("ecodiffuse.solvers.petsc.algebra.PetscAlgebra.factorise", refuse)


@pytest.mark.parametrize("name", COMMUNITIES)
def test_several_species_need_no_factorisation(name, no_factorisation):
    species, start = COMMUNITIES[name], {"u": 0.3, "v": 0.3}
    result = ed.sweep(lattice(), species=species, D=[0.05, 0.07], initial=start, fields=False)
    for D, total, error in zip(result.D, result.total, result.error, strict=True):
        expected = course(Line(1, COLUMNS), species, D, start, [0, 3000])["u"][-1] * ROWS / COLUMNS
        assert abs(total - expected) < error + 1e-7 * expected < 1e-4 * expected


def test_the_shared_subspace_follows_the_greater_of_two_peaks():
    """The narrow peak is the higher, so slow invaders live there and fast ones on the broad one."""
    x = (np.arange(COLUMNS) + 0.5) / COLUMNS
    r = 0.2 + 1.5 * np.exp(-(((x - 0.15) / 0.03) ** 2)) + np.exp(-(((x - 0.75) / 0.15) ** 2))
    law = ed.Verhulst("0.2 + 1.5*exp(-((x - 0.15)/0.03)**2) + exp(-((x - 0.75)/0.15)**2)", 1)
    rates = [1e-5, 1e-4, 1e-3, 0.1]
    result = ed.invade(lattice(), law, [1e-3, 0.1], invader_D=rates, fields=False)

    links = (np.eye(COLUMNS, k=1) + np.eye(COLUMNS, k=-1)) * COLUMNS**2
    laplacian, expected = links - np.diag(links.sum(axis=0)), []
    for D in (1e-3, 0.1):
        u = np.full(COLUMNS, 2.0)
        for _ in range(30):
            u -= np.linalg.solve(D * laplacian + np.diag(r - 2 * u), D * laplacian @ u + u * (r - u))
        expected += [np.linalg.eigvalsh(own * laplacian + np.diag(r - u))[-1] for own in rates]
    assert (abs(result.growth_rate - expected) <= result.error).all()
    assert result.error.max() < 1e-5
    assert result.verdict == (
        "invades",
        "invades",
        "neutral",
        "fails",
        "invades",
        "invades",
        "invades",
        "neutral",
    )


def test_errors_that_pairs_share_cover_the_miss():
    law, D = ed.Verhulst(FOOD, 1), np.geomspace(0.01, 1, 7)
    result = ed.invade(ed.Rectangle([1, 20], [32, 640]), law, D, fields=False)
    assert any("one pair of rates a decade" in note for note in result.notes)
    exact = ed.invade(ed.Interval(1, 64), law, D, degree=4, estimate=False)
    assert result.verdict == exact.verdict
    assert result.growth_rate == approx(exact.growth_rate, abs=2e-3)
    assert (abs(result.growth_rate - exact.growth_rate) <= result.error + 1e-10).all()
