"""Two species end where their dynamics do."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import ecodiffuse as ed
from ecodiffuse import relaxation

RING = np.roll(np.eye(3), 1, axis=1) / 2 + np.roll(np.eye(3), -1, axis=1) / 2


def followed(rates, links, D, ratio, start):
    laplacian = links.T - np.diag(links.sum(axis=1))

    def change(_, y):
        R, N = state = y.reshape(2, -1)
        return (state * rates(R, N) + D * np.array([ratio * laplacian @ R, laplacian @ N])).ravel()

    return (
        solve_ivp(change, (0, 1e5), np.ravel(start), "LSODA", rtol=1e-11, atol=1e-30).y[:, -1].reshape(2, -1)
    )


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [0, 0.3])
@pytest.mark.parametrize("links", [RING, np.eye(3, k=1)], ids=["ring", "river"])
def test_macarthur(ratio, links):
    r, K, q = np.array([[0.2, 2, 1], [1, 3, 2], [0.5, 0.4, 2.5]])
    result = ed.sweep(
        ed.network(links), ed.MacArthur(r, K, 1, 1, q, 0.5), [0.02, 0.5, 10], resource_ratio=ratio
    )
    for D in result.D:
        R, N = followed(lambda R, N: [r * (1 - R / K) - N, 0.5 * (R - q)], links, D, ratio, [K, r / 10])
        assert (result.field(D, "R"), result.field(D, "N")) == (approx(R, abs=1e-7), approx(N, abs=1e-7))


@pytest.mark.parametrize("ratio", [0, 1])
def test_a_consumer_dies_out_above_its_critical_D(ratio):
    law = ed.MacArthur(r=1, K=[2, 0.1], a=1, b=1, q=1.5, epsilon=1)
    critical = ed.sweep(ed.patches(2), law, 0.01, resource_ratio=ratio).critical_D
    total = ed.sweep(ed.patches(2), law, [0.999 * critical, 1.001 * critical], resource_ratio=ratio).total
    assert 1e-3 > total[0] > 0 == total[1]


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [0, 2])
@pytest.mark.parametrize("links", [RING, np.eye(3, k=1)], ids=["ring", "river"])
def test_batch_reactors_with_unequal_yields(ratio, links):
    epsilon, start = np.array([0.2, 0.5, 0.9]), {"R": [4, 1, 0], "N": [0.1, 0, 0.3]}
    result = ed.sweep(
        ed.network(links), ed.Batch(1, epsilon), [0.3, 1e6], initial=start, resource_ratio=ratio
    )
    N = followed(lambda R, N: [-N, epsilon * R], links, 0.3, ratio, list(start.values()))[1]
    assert result.field(0.3) == approx(N, abs=1e-5)
    assert result.mixed_total is None or result.total[1] == approx(result.mixed_total, rel=1e-5)


@pytest.mark.parametrize(
    ("law", "options"),
    [
        (lambda x: ed.MacArthur(f"0.1 + 2*{x}", f"2 + cos(pi*{x})", 1, 1, 0.5, 0.3), {}),
        (lambda x: ed.MacArthur(f"0.1 + 2*{x}", f"2 + cos(pi*{x})", 1, 1, 0.5, 0.3), {"resource_ratio": 0.5}),
        (lambda x: ed.Batch(1, f"0.2 + {x}/2"), {"initial": {"R": 2, "N": 0.1}}),
    ],
)
def test_a_mesh_agrees_with_a_fine_chain(law, options):
    mesh = ed.sweep(ed.Interval(1, 40), law("x"), 0.5, degree=2, **options)
    chain = ed.sweep(ed.patches(200, "chain"), law("((i - 0.5)/200)"), 0.5 * 200**2, **options)
    assert mesh.total == approx(chain.total / 200, rel=1e-4)
    assert (mesh.reduced_total, mesh.mixed_total) == (
        approx(chain.reduced_total / 200, rel=1e-3),
        approx(chain.mixed_total / 200, rel=1e-4),
    )
    assert mesh.field(0.5, "R").max() == approx(chain.field(chain.D[0], "R").max(), rel=0.02)


def test_dynamics_that_have_not_settled_are_not_reported(monkeypatch):
    monkeypatch.setattr(relaxation, "_PATIENCE", 0)
    monkeypatch.setattr(relaxation, "_DAMPED_STEPS", 5)
    with pytest.raises(ed.SolveError, match="had not settled"):
        ed.sweep(ed.patches(2), ed.MacArthur(0.01, [50, 60], 1, 1, 0.5, 1), 1, resource_ratio=1)


def test_a_moving_resource_can_feed_a_consumer_that_no_patch_could():
    law = ed.MacArthur(r=[1, 10], K=[0.1, 1.5], a=1, b=[2, 0.5], q=1, epsilon=1)
    result = ed.sweep(ed.patches(2), law, [1e-4, 0.05, 0.67, 0.68], resource_ratio=100)
    assert (result.capacity, list(result.total > 0)) == (0, [False, True, True, False])
    assert 0.67 < result.critical_D < 0.68
    assert "by at most 2.1." in str(result)


def test_macarthur_in_a_leaky_habitat():
    r, K, leak = np.array([[0.5, 2, 1], [2, 3, 2], [0, 0, 0.2]])
    boundary = {"kind": "leaky", "leak": leak}
    result = ed.sweep(
        ed.network(RING), ed.MacArthur(r, K, 1, 1, 0.5, 0.5), 0.5, resource_ratio=0.3, boundary=boundary
    )

    def rates(R, N):
        return [r * (1 - R / K) - N - leak, 0.5 * (R - 0.5) - leak]

    assert result.field(0.5, "N") == approx(followed(rates, RING, 0.5, 0.3, [K, r / 10])[1], abs=1e-7)
