"""The growth rates of invaders, against dense eigenvalues and finite volumes."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ecodiffuse as ed
from method_of_lines import (
    Patches,
    chain,
    extrapolated,
    invasion_on_line,
    invasion_on_patches,
    random_coefficient,
)

CHAIN = ed.patches(4, "chain")
RATES = [0.01, 0.3, 10]
MOUTH = {"velocity": 0.4, "boundary": [{"on": "right", "kind": "hostile"}]}
OUTFLOW = {"velocity": 0.1, "boundary": [{"on": "right", "kind": "outflow"}]}
slow = pytest.mark.slow


def on_line(size, r, D, invader_D, **options):
    return extrapolated(lambda line: invasion_on_line(line, r, D, invader_D, **options), size, 600)


def check(result, reference, slack):
    """The errors cover the misses, and no verdict has the wrong sign."""
    expected = np.concatenate([reference(D, np.unique(result.invader_D)) for D in np.unique(result.D)])
    assert (abs(result.growth_rate - expected) <= result.error + slack).all()
    signs = {"invades": expected > 0, "fails": expected < 0, "neutral": abs(expected) <= slack}
    assert all(signs[word][k] for k, word in enumerate(result.verdict) if word != "undecided")


@pytest.mark.parametrize(
    ("law", "F", "options"),
    [
        (ed.Verhulst("i", 1), "i - u", {"preference": "i**2"}),
        (ed.Verhulst("i - 3.2", 1), "i - 3.2 - u", {}),
        (ed.Verhulst("-i", 1), "-i - u", {}),
        (ed.Monod("2*i", 1, 1), "2*i/(1 + u) - 1", {"competition": 1.5}),
        (ed.Custom("log(i/u)"), "log(i/u)", {"competition": 0.9}),
        (
            ed.Verhulst(1, 1),
            "1 - u",
            {"velocity": 0.5, "boundary": [{"where": "i == 4", "kind": "leaky", "leak": 0.5}]},
        ),
    ],
)
def test_on_patches(law, F, options):
    result = ed.invade(CHAIN, law, RATES, invader_D=[0, *RATES], **options)
    check(result, lambda D, own: invasion_on_patches(chain(4), F, D, own, **options), 1e-9)
    assert "undecided" not in result.verdict


@pytest.mark.parametrize(
    "links",
    [
        [[0, 1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 0.5], [0, 0, 0, 0]],
        [[0, 1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 0.5], [3, 0, 0, 0]],
        [[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 2], [0, 0, 2, 0]],
    ],
    ids=["one way", "a loop", "two pieces"],
)
def test_on_networks(links):
    result = ed.invade(ed.network(links), ed.Verhulst("i", 1), [0, *RATES])
    check(result, lambda D, own: invasion_on_patches(Patches(links), "i - u", D, own), 1e-9)


def test_on_a_lattice_with_a_harvest():
    row = ed.RasterHabitat(np.ones((1, 4)), lattice=True, transform=(1, 0, 0, 0, -1, 1))
    result = ed.invade(row, ed.Verhulst(3, 1), RATES, harvest="x", competition=0.9)
    check(result, lambda D, own: invasion_on_patches(chain(4), "3.5 - i - u", D, own, 0.9), 1e-9)


@pytest.mark.parametrize("K", ["1", "2 + cos(pi*x)", "where(x < 0.5, 1, 2)"])
def test_nothing_invades_balanced_dispersal(K):
    result = ed.invade(ed.Interval(1, 15), ed.PearlVerhulst("1 + x", K), [0, *RATES], preference="K")
    assert (set(result.verdict), result.selection) == ({"neutral"}, 0)


@slow
def test_the_slower_wins_among_several_peaks():
    r = "1 + cos(6*pi*x)*(1 + 0.05*x)"
    result = ed.invade(ed.Interval(1, 20), ed.Verhulst(r, 1), [1e-4, 1e-3, 0.01], decide=True)
    check(result, lambda D, own: on_line(1, r, D, own), 1e-7)
    assert "".join(word[0] for word in result.verdict) == "nffinfiin"


def singular_rate(reference, low, high):
    return brentq(lambda D: np.diff(reference(D, [0.999 * D, D / 0.999]))[0], low, high, xtol=1e-7)


@slow
@pytest.mark.parametrize(
    ("r", "velocity", "kinds"),
    [
        ([1.4, 0.46, 1.86], 1.04, ((True, True),)),
        ([0.96, 0.31, 0.25, 2.48, 2.76], 0.61, ((False, True), (True, False))),
    ],
    ids=["branching", "a repeller and an end point"],
)
def test_the_kinds_of_singular_rates(r, velocity, kinds):
    place = Patches(chain(len(r)).rates, chain(len(r)).flows, r=r)
    result = ed.invade(ed.patches(len(r), "chain"), ed.Verhulst(r, 1), [0.03, 3], velocity=velocity)

    def around(D):
        return invasion_on_patches(place, "r - u", D, [0.99 * D, D, D / 0.99], velocity=velocity)

    assert result.singular_kinds == kinds
    for D, (attracts, invadable) in zip(result.singular_D, kinds, strict=True):
        below, at, above = (around(D * factor) for factor in (0.998, 1, 1.002))
        assert (below[2] > below[0], above[2] < above[0]) == (attracts, attracts)
        assert (at[0] + at[2] > 2 * at[1]) == invadable


@slow
@pytest.mark.parametrize(("cells", "decide"), [(24, False), (6, True)])
def test_a_middling_rate_wins_above_a_hostile_mouth(cells, decide):
    result = ed.invade(ed.Interval(3, cells), ed.Verhulst(1, 1), [0.05, 0.1, 0.4], decide=decide, **MOUTH)
    check(result, lambda D, own: on_line(3, 1, D, own, **MOUTH), 1e-7)
    expected = singular_rate(lambda D, own: on_line(3, 1, D, own, **MOUTH), 0.1, 1)
    assert (result.selection, result.singular_kinds) == (1, ((True, False),))
    assert abs(result.singular_D[0] - expected) < result.singular_errors[0]


@slow
@pytest.mark.parametrize("seed", range(8))
def test_the_error_covers_the_miss_in_random_habitats(seed):
    generator = np.random.default_rng(seed)
    r, alpha = (random_coefficient(generator, low, 2, jumps=seed % 2) for low in (-0.5, 0.3))
    options = [{}, {"competition": 0.9}, OUTFLOW][seed % 3]
    D = 10 ** generator.uniform(-2, 0)
    result = ed.invade(
        ed.Interval(1, 7), ed.Verhulst(r, alpha), D, invader_D=[D / 2, 3 * D], degree=1 + seed // 4, **options
    )
    check(result, lambda D, own: on_line(1, r, D, own, alpha=alpha, **options), 1e-7)


@slow
def test_the_error_holds_where_two_meshes_agree_by_chance():
    r, alpha = "0.75 + 0.78*cos(13.8*x + 3.8)", "1.15 + 0.68*cos(6*x + 4.1)"
    result = ed.invade(
        ed.Interval(1, 7), ed.Verhulst(r, alpha), 0.0215, invader_D=0.02232, degree=2, **OUTFLOW
    )
    check(result, lambda D, own: on_line(1, r, D, own, alpha=alpha, **OUTFLOW), 1e-8)


def test_a_saved_table_is_read_back(tmp_path):
    result = ed.invade(CHAIN, ed.Verhulst("2 - 0.3*i", 1), RATES, velocity=0.5)
    result.save(tmp_path, report=False)
    loaded = ed.load_result(tmp_path)
    assert loaded.to_pandas().equals(result.to_pandas())
    assert (loaded.singular_D, loaded.singular_kinds) == (result.singular_D, result.singular_kinds)
    assert str(loaded) == str(result)


@pytest.mark.parametrize(
    ("options", "named"),
    [({"competition": -1}, "competition"), ({"invader_D": -1}, "D"), ({"preference": "1/u"}, "preference")],
)
def test_bad_input_is_named(options, named):
    with pytest.raises(ed.InputError, match=named):
        ed.invade(CHAIN, ed.Verhulst("i", 1), 1, **options)
