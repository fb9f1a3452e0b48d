import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed

PAIR = ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5])


def test_a_sparse_list_of_D_gives_the_same_landmarks():
    dense, sparse = (ed.sweep(*PAIR, D) for D in (np.geomspace(1e-3, 1e3, 200), [0, 1e-9, 1e12]))
    assert sparse.crossings == approx([ed.TwoPatches([1, 2], [0.5, 1.5]).crossing], rel=1e-11)
    assert np.ravel(sparse.peaks) == approx(np.ravel(dense.peaks), rel=1e-9)
    assert dense.peaks[0].total >= dense.total.max()


@pytest.mark.parametrize("span", [(0.97, 30), (0.01, 1.03), (0.9, 1.1)])
def test_a_peak_beside_an_end_is_found(span):
    (peak,) = ed.sweep(*PAIR, [1e-3, 10]).peaks
    assert np.ravel(ed.sweep(*PAIR, peak.D * np.array(span)).peaks) == approx(peak, rel=1e-8)
    assert ed.sweep(*PAIR, [1.03 * peak.D, 10]).peaks == ()


def test_two_scales_give_two_peaks():
    result = ed.sweep(
        ed.Interval(1, 100), ed.Verhulst("1 + (cos(pi*x) + cos(10*pi*x))/4", 1), [1e-6, 1e3], degree=3
    )
    assert (len(result.peaks), result.pattern) == (2, "gain")
    # A small ripple of wave number k gains most at D = 1/k².
    assert [peak.D for peak in result.peaks] == approx([1 / (10 * np.pi) ** 2, 1 / np.pi**2], rel=0.15)


def test_a_dip_through_zero_between_two_scanned_points_is_found():
    def swept(weight):
        # One pair gains early, one loses in between, and one gains late.
        links = ed.network(np.kron(np.diag([100, 1, 0.01]), [[0, 1], [1, 0]]))
        law = ed.PearlVerhulst(r=[1, 3, 1, 1, 0.1, 3], K=np.array([1, 3, weight, 2 * weight, 10, 30]))
        return ed.sweep(links, law, [1e-3, 1e3], fields=False), links, law

    low, high = 0.1, 30
    for _ in range(14):
        low, high = (low, middle) if swept(middle := (low * high) ** 0.5)[0].crossings else (middle, high)
    result, links, law = swept(high)
    first, second = result.crossings
    assert result.pattern == "alternating"
    assert second / first < 1.2
    assert ed.sweep(links, law, (first * second) ** 0.5).verdict == ("below",)


def test_rounding_makes_no_landmarks():
    result = ed.sweep(ed.patches(7), ed.Verhulst(r="i/7", alpha="i/21"), np.geomspace(1e-6, 1e12, 60))
    assert (result.pattern, result.crossings, result.peaks) == ("neutral", (), ())


def test_a_tiny_difference_still_gets_its_sign():
    assert ed.sweep(ed.patches(2), ed.PearlVerhulst(r=1, K=[1, 1 + 1e-5]), [1, 1e6]).verdict == (
        "below",
        "below",
    )
    ripple = ed.sweep(ed.Rectangle(1, 40), ed.Verhulst(r="1 + 1e-4*cos(pi*x)", alpha=1), 1 / np.pi**2)
    assert (ripple.verdict, ripple.excess[0]) == (("above",), approx(1e-8 / 8, rel=1e-2))
