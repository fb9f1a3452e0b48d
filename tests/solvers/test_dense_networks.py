"""Nearly full networks, fences, and what a network's view carries."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.discrete import dense
from ecodiffuse.discrete.graph.problem import NetworkProblem
from ecodiffuse.model.equation import Model
from ecodiffuse.solvers.networks.dense import DenseElimination


def landscape(n, directed):
    """The rates from each row's patch to each column's, and the areas."""
    random = np.random.default_rng(3)
    points, area = 8 * random.random((n, 2)), 10 ** random.uniform(-2, 2, n)
    rates = np.exp(-np.linalg.norm(points[:, None] - points, axis=2)) * (area if directed else 1)
    np.fill_diagonal(rates, 0)
    return rates, area


def steady_total(rates, r, K, D):
    A, u = np.diag(rates.sum(axis=1)) - rates.T, np.full(len(K), K.max())
    for _ in range(40):
        u = np.linalg.solve(D * A + np.diag(r * (2 * u / K - 1)), r * u**2 / K)
    return u.sum()


@pytest.mark.slow
@pytest.mark.parametrize("directed", [False, True])
def test_a_full_network_against_plain_newton_and_the_mixed_limit(directed):
    rates, area = landscape(500, directed)
    r, shape = area**0.5, area if directed else np.ones(500)  # by detailed balance
    mixed = shape.sum() * (r @ shape) / (r / area @ shape**2)
    result = ed.sweep(ed.network(rates), ed.PearlVerhulst(r=r, K=area), D=[1e-3, 1, 1e12])
    assert result.total == approx([*(steady_total(rates, r, area, D) for D in (1e-3, 1)), mixed], rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("links", ["even", "directed", "two groups, one feeding the other"])
def test_dense_and_sparse_methods_agree_with_sinks_and_in_time(monkeypatch, links):
    rates, area = landscape(110, links != "even")
    if links.startswith("two"):
        rates[:50, 50:] = 0
    growth = ed.Verhulst(r=np.where(np.arange(110) % 9 == 0, 1, -1), alpha=1 / area)

    def outcome():
        result = ed.sweep(ed.network(rates), growth, D=[1e-4, 0.01, 100])
        history = ed.evolve(ed.network(rates), growth, D=0.01, initial=1, end=1)
        return [*result.total, result.critical_D, history.total[-1]]

    by_sparse = outcome()
    monkeypatch.setattr(dense, "_LEAST_SIZE", 100)
    assert outcome() == approx(by_sparse, rel=1e-8)


def test_elimination_keeps_a_loss_far_below_the_rounding_of_the_diagonal():
    rates, area = landscape(37, directed=True)
    assert DenseElimination(rates.T, np.full(37, 1e-30)).solve(area) == approx(1e30 * area, rel=1e-13)
    assert DenseElimination(rates.T, np.full(37, -1e-30)).pinned.any()


def test_a_mobility_of_zero_is_a_fence():
    growth = ed.PearlVerhulst(r="i", K="i")
    chain = ed.patches(5, "chain")
    assert NetworkProblem(chain, Model(growth, mobility="i != 3")).equation.space.components.count == 3
    # Each side mixes to the mean of its K, and the fence stays at its own.
    assert ed.sweep(chain, ed.PearlVerhulst(r=1, K="i"), D=1e12, mobility="i != 3").total == approx(
        [4 / (1 + 1 / 2) + 3 + 4 / (1 / 4 + 1 / 5)]
    )


def test_the_view_of_very_many_links_has_the_strongest_of_each_patch():
    rates, area = landscape(460, directed=False)
    network = ed.network(rates, columns={"area_sown": 0 * area, "Area (ha)": area})
    view = NetworkProblem(network, Model(ed.PearlVerhulst(r=1, K=1))).view
    shown = set(map(frozenset, view.cells.tolist()))
    assert shown == {frozenset((i, j)) for i, row in enumerate(np.argsort(-rates).tolist()) for j in row[:5]}
    assert (view.directed, list(view.areas)) == (0, list(area))
