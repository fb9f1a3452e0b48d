"""Flows and losses on networks, against dense matrices."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import eigvalsh_tridiagonal

import ecodiffuse as ed

R = np.array([1.5, 0.4, 1.0, 2.0, 0.7])
GROWTH = ed.Verhulst(R.tolist(), 1)
CHAIN = ed.patches(5, "chain")
DOWN = np.eye(5, k=-1)


def generator(links):
    return links - np.diag(links.sum(axis=0))


def settled(matrix, r, end=2000):
    rate = lambda _, u: matrix @ u + u * (r - u)  # noqa: E731
    return solve_ivp(rate, [0, end], np.ones(len(r)), "Radau", rtol=1e-11, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("D", [0, 0.05, 3])
@pytest.mark.parametrize("q", [0.6, -0.6, 0])
def test_a_stream_with_leaks(D, q):
    preference = np.array([1, 2, 1, 0.5, 1])
    boundary = [
        {"on": 5, "kind": "leaky", "leak": 0.3},
        {"where": "i < 3", "kind": "leaky", "permeability": "i/10"},
    ]
    losses = np.array([0.1 * D, 0.2 * D, 0, 0, 0.3])
    matrix = (
        D * generator(DOWN + DOWN.T) / preference
        + abs(q) * generator(DOWN if q > 0 else DOWN.T)
        - np.diag(losses)
    )
    result = ed.sweep(
        CHAIN, GROWTH, D, velocity=q, boundary=boundary, preference=preference.tolist(), growth_rate=True
    )
    u = settled(matrix, R)
    assert result.field(D) == approx(u, rel=1e-8, abs=1e-9)
    assert result.growth_rate[0] == approx(np.linalg.eigvals(matrix + np.diag(R)).real.max(), rel=1e-10)
    assert [result.loss[1][0], result.loss[2][0]] == approx([0.3 * u[4], losses[:2] @ u[:2]])


def test_a_hostile_patch_kills_and_stays_empty():
    matrix = (0.4 * generator(DOWN + DOWN.T) + 0.2 * generator(DOWN))[np.ix_([0, 1, 2, 4], [0, 1, 2, 4])]
    options = {"velocity": 0.2, "boundary": {"on": "4", "kind": "hostile"}}
    result = ed.sweep(CHAIN, GROWTH, [0, 0.4, 1e3], growth_rate=True, **options)
    u = settled(matrix, np.delete(R, 3))
    assert result.field(0.4) == approx(np.insert(u, 3, 0)) and result.field(0)[3] == 0
    assert result.capacity == approx(R.sum()) and result.total[2] == result.mixed_total == 0
    assert result.loss[1][1] == approx(u @ (np.delete(R, 3) - u))
    course = ed.evolve(CHAIN, GROWTH, 0.4, initial=1, end=100, outputs=2, **options)
    assert course.total == approx([4, u.sum()], rel=1e-5)


def test_an_outflow_takes_what_no_edge_leads_on():
    outflow = ed.sweep(CHAIN, GROWTH, 0.1, velocity="q", parameters={"q": 0.5}, boundary={"kind": "outflow"})
    leak = ed.sweep(CHAIN, GROWTH, 0.1, velocity=0.5, boundary={"on": 5, "kind": "leaky", "leak": 0.5})
    assert outflow.total == approx(leak.total, rel=1e-13)
    assert outflow.mixed_total == approx(R.sum() - 0.5)


def test_the_thresholds_of_a_long_stream():
    """Its eigenvector spans hundreds of orders of magnitude, but its matrix is similar to a symmetric one."""
    n, q = 1000, 3.0

    def rate(D):
        leaving = np.r_[D + q, np.full(n - 2, 2 * D + q), D + q]
        return eigvalsh_tridiagonal(1 - leaving, np.full(n - 1, np.sqrt(D * (D + q))))[-1]

    D = [0.1, 3, 100]
    result = ed.sweep(
        ed.patches(n, "chain"),
        ed.Verhulst(1, 1),
        D,
        velocity=q,
        boundary={"kind": "outflow"},
        growth_rate=True,
    )
    assert result.growth_rate == approx(list(map(rate, D)), rel=1e-10)
    assert [rate(D) for D in result.thresholds] == approx([0], abs=1e-10)
    assert result.total[0] == 0 < result.total[1] and result.critical_D is None


def test_a_growth_rate_that_only_tends_to_zero_gives_no_critical_D():
    result = ed.sweep(ed.patches(2), ed.Verhulst(1, 1), 1, boundary={"on": 1, "kind": "leaky", "leak": 2})
    assert result.critical_D is None and result.mixed_total == 0


def test_a_large_ring_with_leaks():
    result = ed.sweep(
        ed.patches(4000),
        ed.Verhulst(1, 1),
        [0.1, 10],
        boundary={"kind": "leaky", "permeability": 0.5},
        growth_rate=True,
    )
    assert result.total == approx([3800, 0]) and result.growth_rate == approx([0.95, -4])
    assert result.thresholds == approx([2], rel=1e-8)


def test_a_flow_that_dispersal_does_not_follow_leaves_no_mixed_limit(tmp_path):
    (edges := tmp_path / "edges.csv").write_text("from,to,rate,flow\n1,2,1,0\n2,3,0,0.5\n")
    result = ed.sweep(ed.read_network(edges=edges), ed.Verhulst(1, 1), 2, velocity=ed.Field("flow"))
    matrix = np.array([[-2, 2, 0], [2, -2.5, 0], [0, 0.5, 0]])
    assert result.field(2) == approx(settled(matrix, np.ones(3)))
    assert result.mixed_total is None and any("no mixed limit" in note for note in result.notes)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"boundary": {"on": "sea", "kind": "hostile"}}, "no patch 'sea'. Choose from: 1, 2, 3, 4, 5"),
        ({"boundary": {"kind": "hostile"}}, "every patch is hostile"),
        ({"boundary": {"where": "i > 7", "kind": "hostile"}}, "selects none of the patches"),
        ({"velocity": ed.Field("flow")}, "the edges have no column 'flow'"),
        ({"velocity": [1, 2]}, "a list of 4 numbers"),
        ({"velocity": 1, "habitat": ed.patches(5, "complete")}, "do not say which way"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ed.InputError, match=message):
        ed.sweep(**{"habitat": CHAIN, "growth": GROWTH, "D": 1} | options)
