"""The best design: closed forms, brute force, published theorems, and finite volumes of our own."""

from itertools import combinations, product

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import eigh_tridiagonal, solve_banded
from scipy.optimize import brentq

import ecodiffuse as ed
from running import CASES

HOSTILE = [{"kind": "hostile"}]
EVEN = ed.Verhulst(r=0.5, alpha=1)
LINE = ed.Interval(1, 10)


def optimize(habitat=LINE, growth=EVEN, D=0.1, **given):
    return ed.optimize(habitat, growth, D, **{"vary": "r", "between": [0, 1], "starts": 2} | given)


def lattice(data):
    return ed.RasterHabitat(np.array(data, dtype=float), transform=(1, 0, 0, 0, -1, len(data)), lattice=True)


def on_line(D, r, harvest=0.0, *, hostile=False, n=2000):
    """Each goal of D u'' + u (r - harvest - u) = 0 by finite volumes. The coefficients are even steps."""
    r, harvest = (np.repeat(own, n // np.size(own)) for own in (r, harvest))
    growth, link = r - harvest, np.full(n, D * n**2)
    leaving = np.r_[3 if hostile else 1, np.full(n - 2, 2), 3 if hostile else 1] * link
    rate = -eigh_tridiagonal(leaving - growth, -link[1:], True, "i", (0, 0))[0]
    u = np.full(n, growth.max() * (rate > 0))
    for _ in range(40 * int(rate > 0)):
        change = u * (growth - u - leaving) + link * (np.r_[0, u[:-1]] + np.r_[u[1:], 0])
        u += solve_banded((1, 1), np.array([-link, leaving - growth + 2 * u, -link]), change)
    return {"total": u.mean(), "growth_rate": rate, "yield": (harvest * u).mean()}


def on_patches(D, rates, r, flow=0):
    """The total and the growth rate under Verhulst's law. `rates[i, j]` is from i to j."""
    rates = D * rates + flow
    linear = rates.T - np.diag(rates.sum(axis=1)) + np.diag(r)
    rate, u = np.linalg.eigvals(linear).real.max(), np.full(len(r), 50.0)
    for _ in range(60):
        u -= np.linalg.solve(linear - np.diag(2 * u), linear @ u - u**2)
    return {"total": u.sum(), "growth_rate": rate}


def blocks(values):
    """How many runs of high values there are."""
    high = values > (values.min() + values.max()) / 2
    return int((np.diff(np.r_[0, high]) == 1).sum())


def test_the_growth_rate_of_two_patches():
    D = np.array([0.1, 1, 10])
    found = optimize(ed.patches(2), D=D, mean=0.5, goal="growth_rate")
    assert found.start == approx([0.5] * 3)
    assert found.best == approx(0.5 - D + np.sqrt(0.25 + D**2))
    assert found.gain == approx(found.best - found.start)


@pytest.mark.parametrize("start", [0, 0.3, 2.5])
@pytest.mark.parametrize("habitat", [LINE, ed.patches(3), lattice(np.ones((2, 3)))], ids=["line", "3", "6"])
def test_the_maximum_sustainable_yield(habitat, start):
    """It is r K / 4, at a harvest of r / 2. The last start is extinct."""
    growth = ed.PearlVerhulst(r=2, K=3)
    found = optimize(habitat, growth, vary="harvest", harvest=start, between=[0, 3], goal="yield")
    assert found.start == approx([found.measure * start * max(3 - 1.5 * start, 0)])
    assert found.best == approx([1.5 * found.measure], rel=1e-6)
    assert found.yield_ == approx(found.best)
    assert found.design(0.1).values == approx(1, abs=0.01)


def test_a_concave_return_is_shared_in_proportion():
    """The greatest Σ a √p has p in proportion to a²."""
    a = np.array([1, 2, 3, 4])
    apart, growth = ed.network(np.zeros((4, 4))), ed.Verhulst("a*sqrt(p)", 1)
    found = optimize(apart, growth, vary="p", layers={"p": 0.25, "a": a.tolist()}, mean=0.25)
    assert found.design(0.1).values == approx(a**2 / 30, abs=1e-3)
    assert found.best == approx([np.sqrt(30)], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["total", "growth_rate"])
@pytest.mark.parametrize("directed", [False, True])
def test_brute_force_on_a_few_patches(directed, goal):
    random = np.random.default_rng(2)
    rates = random.uniform(0.2, 2, (7, 7)) * (random.random((7, 7)) < 0.3) + np.roll(np.eye(7), 1, axis=1)
    np.fill_diagonal(rates, 0)
    rates = rates if directed else rates + rates.T
    found = optimize(ed.network(rates), ed.Verhulst(3 / 7, 1), 1, mean=3 / 7, goal=goal, starts=8)
    for D, best in zip(found.D, found.best, strict=True):
        designs = [np.isin(range(7), own) * 1.0 for own in combinations(range(7), 3)]
        assert best >= max(on_patches(D, rates, r)[goal] for r in designs) - 1e-8
        assert best == approx(on_patches(D, rates, found.design(D).values)[goal], rel=1e-9)


def test_brute_force_on_a_lattice():
    rows, columns = np.divmod(np.arange(9), 3)
    rates = 1.0 * (abs(rows[:, None] - rows) + abs(columns[:, None] - columns) == 1)
    found = optimize(lattice(np.ones((3, 3))), ed.Verhulst(1 / 3, 1), 0.05, mean=1 / 3, starts=3)
    for D, best in zip(found.D, found.best, strict=True):
        designs = [np.isin(range(9), own) * 1.0 for own in combinations(range(9), 3)]
        assert best == approx(max(on_patches(D, rates, r)["total"] for r in designs), rel=1e-8)


def test_brute_force_on_a_river():
    downstream = np.zeros((6, 6))
    downstream[[0, 1, 2, 3, 4], [2, 2, 4, 4, 5]] = 1
    found = optimize(
        ed.network(downstream), ed.Verhulst(1, 1), between=[0, 3], mean=1, velocity=0.3, starts=3
    )
    designs = [np.isin(range(6), own) * 3.0 for own in combinations(range(6), 2)]
    design = found.design(0.1).values
    assert (
        found.best[0]
        >= max(on_patches(0.1, downstream, r, 0.3 * downstream)["total"] for r in designs) - 1e-8
    )
    assert found.best == approx([on_patches(0.1, downstream, design, 0.3 * downstream)["total"]], rel=1e-9)


@pytest.mark.slow
def test_the_best_habitat_breaks_into_fragments_and_matches_even_spacings():
    """Mazari, Nadin and Privat. An even spacing is one block at an end, mirrored again and again."""
    found = optimize(ed.Interval(1, 120), ed.Verhulst(0.3, 1), [2e-4, 3e-3, 1], mean=0.3, starts=3, degree=2)
    block = np.arange(10) < 3
    for D, best, gain in zip(found.D, found.best, found.gain, strict=True):
        spaced = max(on_line(D * k**2, 1.0 * block, n=500)["total"] for k in range(1, 25))
        assert best == approx(spaced, abs=0.01 * gain)
        values = found.design(D).values
        assert np.mean((values > 0) & (values < 1)) < 0.1
    assert blocks(found.design(2e-4).values) > blocks(found.design(3e-3).values) > 1
    fast = found.design(1).values
    assert max(fast[:36].mean(), fast[-36:].mean()) == approx(1)


def critical_D(kappa, length, permeability, *, at_end):
    """At which a population on such a refuge just persists, by shooting through three even stretches."""
    before = 0 if at_end else (1 - length) / 2

    def mismatch(D):
        state = np.array([1, permeability], dtype=complex)
        for r, width in (-1, before), (kappa, length), (-1, 1 - length - before):
            k = np.sqrt(r / D + 0j)
            cos, sin = np.cos(k * width), np.sin(k * width)
            state = np.array([[cos, sin / k], [-k * sin, cos]]) @ state
        return (state[1] + permeability * state[0]).real

    rates = np.geomspace(10, 1e-3, 100)
    first = np.flatnonzero([mismatch(D) < 0 for D in rates])[0]
    return brentq(mismatch, rates[first], rates[first - 1], xtol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("side", [0.9, 1.1])
def test_the_best_refuge_is_at_an_end_or_in_the_middle(side):
    """Lamboley, Laurain, Nadin and Privat (2016). At this D the best refuge just lets it persist."""
    kappa, length = 2, 0.3
    permeability = side * 2 * np.arctan(kappa**-0.5) / (length * np.sqrt(kappa))
    D = critical_D(kappa, length, permeability, at_end=side < 1)
    mean = length * (kappa + 1) - 1
    found = optimize(
        ed.Interval(1, 20), ed.Verhulst(mean, 1), D, between=[-1, kappa], mean=mean, degree=2,
        goal="growth_rate", boundary=[{"kind": "leaky", "permeability": permeability}], starts=3,
    )  # fmt: skip
    inside = np.flatnonzero(found.design(D).values > 0.5).tolist()
    assert inside in ([list(range(6)), list(range(14, 20))] if side < 1 else [list(range(7, 13))])
    assert abs(found.best[0]) <= found.error[0] < 1e-3


def test_the_best_yield_between_hostile_edges_leaves_a_reserve():
    """Neubert (2003)."""
    found = optimize(
        ed.Interval(1, 40), ed.Verhulst(1, 1), 0.03, vary="harvest", harvest=0.3, between=[0, 3],
        goal="yield", boundary=HOSTILE, degree=2,
    )  # fmt: skip
    harvest = found.design(0.03).values
    assert (harvest[10:30] == 0).sum() >= 10
    assert harvest[[0, -1]] == approx(3)
    assert found.best[0] > 1.2 * max(
        on_line(0.03, 1, h, hostile=True, n=200)["yield"] for h in np.arange(7) / 10
    )
    assert found.best[0] == approx(on_line(0.03, 1, harvest, hostile=True)["yield"], abs=found.error[0])


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "degree", "hostile"), [(4, 1, False), (10, 1, True), (5, 2, True)])
@pytest.mark.parametrize("goal", ["total", "growth_rate", "yield"])
def test_the_errors_cover_the_truth_on_coarse_meshes(goal, cells, degree, hostile):
    if goal == "yield":
        plan = {"vary": "harvest", "harvest": 0.3, "between": [0, 3], "mean": None if hostile else 1.2}
    else:
        plan = {"between": [-1, 2], "mean": 0.1}
    found = optimize(
        ed.Interval(1, cells), ed.Verhulst(1 if goal == "yield" else 0.1, 1), [1e-4, 2e-3, 0.03], goal=goal,
        boundary=HOSTILE if hostile else None, degree=degree, starts=1, **plan,
    )  # fmt: skip
    for row, D in enumerate(found.D):
        design = found.design(D).values
        start, best = (
            on_line(D, *own, hostile=hostile)[goal]
            for own in ([(1, 0.3), (1, design)] if goal == "yield" else [(0.1,), (design,)])
        )
        assert abs(found.best[row] - best) <= found.error[row] + 1e-7
        assert abs(found.gain[row] - (best - start)) <= found.gain_error[row] + 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["total", "growth_rate", "yield"])
def test_the_error_covers_a_far_finer_solution_on_triangles(goal):
    square, model = ed.Rectangle(1, 4), {"harvest": 0.1, "boundary": [{"on": "left", "kind": "hostile"}]}
    found = optimize(square, D=0.003, mean=0.4, goal=goal, starts=1, **model)
    for D, best, error in zip(found.D, found.best, found.error, strict=True):
        fine = ed.sweep(square, ed.Verhulst(found.design(D), 1), D, degree=4, growth_rate=True, **model)
        exact = {"total": fine.total, "growth_rate": fine.growth_rate, "yield": fine.yield_}[goal][0]
        assert abs(best - exact) <= error < 10 * abs(best - exact)


def test_fragments_as_small_as_the_cells_are_measured():
    found = optimize(ed.Interval(1, 8), D=[3e-4, 1], mean=0.5, degree=3)
    assert found.fragment_width[0] < 3 < found.fragment_width[1]
    assert found.fragment_width[1] == approx(8, rel=0.01)  # the block, with its mirror image


def test_a_design_is_found_that_persists_where_the_start_does_not():
    found = optimize(LINE, ed.Verhulst(-0.6, 1), [0.01, 10], between=[-1, 1], mean=-0.6, degree=2)
    assert found.start.tolist() == [0, 0]
    assert found.best[0] >= on_line(0.01, np.where(np.arange(5) < 1, 1.0, -1))["total"] - found.error[0] > 0.1
    assert found.best[1] == 0
    assert "dies out" in str(found)


def test_it_is_said_when_no_design_persists():
    found = optimize(D=1, boundary=HOSTILE, mean=0.5)
    assert (found.best.tolist(), found.gain.tolist()) == ([0], [0])
    assert "No r was found with which the population persists" in str(found)


@pytest.mark.parametrize("low", [-1, -3])
def test_islands_that_are_empty_at_the_start_are_restored(low):
    found = optimize(
        ed.network(np.zeros((12, 12))), ed.Verhulst([1] + [-1] * 11, 1), between=[low, 1], starts=3
    )
    assert found.best == approx([12])


def test_an_islet_that_is_fished_out_at_the_start_gives_its_yield():
    islets = lattice([[1, 1, np.nan, 1, 1, np.nan, 1, 1, np.nan, 1]])
    found = optimize(
        islets, ed.Verhulst(1, 1), vary="harvest", harvest="where(x < 2, 0.3, 1.5)", between=[0, 2],
        goal="yield", starts=3,
    )  # fmt: skip
    assert found.best == approx([7 / 4], rel=1e-6)


def test_the_budget_weighs_each_cell_by_its_size():
    edges = np.linspace(0, 1, 13) ** 2
    graded = ed.Mesh(edges[:, None], np.arange(12)[:, None] + [0, 1], "interval")
    found = optimize(graded, between=["x/5", "1 + x"], mean=0.45)
    design = found.design(0.1)
    x = design.centres[:, 0]
    assert x == approx((edges[1:] + edges[:-1]) / 2)
    assert design.values @ np.diff(edges) == approx(0.45, rel=1e-9)
    assert (x / 5 - 1e-14 <= design.values).all() and (design.values <= 1 + x + 1e-14).all()
    assert any("budget is 0.45" in note for note in found.notes)


def test_places_whose_bounds_are_equal_are_fixed():
    cover = np.array([[1, 1, 2, 2], [1, 3, 2, 2], [1, 1, 1, 2]])
    low, high = (
        ed.Raster(cover, classes={1: 0.2, 2: own, 3: 0.9}, transform=(1, 0, 0, 0, -1, 3)) for own in (0, 1)
    )
    found = optimize(lattice(cover), between=[low, high], mean=4.1 / 12)
    best = found.field(0.1, "best r").reshape(cover.shape)
    assert (best[cover == 1] == 0.2).all() and best[1, 1] == 0.9
    assert best[cover == 2].sum() == approx(2, rel=1e-9)

    high = ed.Regions({2: "r", 4: "r"}, default=1)
    best = optimize(ed.patches(5), between=["r", high]).design(0.1).values
    assert best.tolist() == [1, 0.5, 1, 0.5, 1]

    best = optimize(between=["where(x < 0.3, r, 0)", "where(x < 0.3, r, 1)"], mean=0.5).design(0.1).values
    assert best[:3] == approx(0.5, rel=1e-14)
    assert best.mean() == approx(0.5, rel=1e-9)


@pytest.mark.parametrize("mean", [None, 1, 0.25])
def test_without_a_choice_the_design_is_a_bound(mean):
    found = optimize(between=[0.25, 1], mean=mean)
    assert found.design(0.1).values == approx(mean or 1, rel=1e-12)
    assert found.best == approx([mean or 1])


@pytest.mark.parametrize("high", [1e3, 1e12])
def test_an_upper_bound_that_the_budget_cannot_reach_does_not_matter(high):
    found = optimize(between=[0, high], mean=0.5)
    assert np.sort(found.design(0.1).values) == approx([0] * 9 + [5], abs=1e-6)


@pytest.mark.parametrize(("time", "length", "density"), [(1e9, 1, 1), (1e-9, 1e6, 1e-12)])
def test_units_do_not_matter(time, length, density):
    found = optimize(
        ed.Interval(length, 10), ed.Verhulst(0.5 * time, time / density), 0.1 * time * length**2,
        between=[0, time], mean=0.5 * time,
    )  # fmt: skip
    assert found.best / (length * density) == approx(optimize(mean=0.5).best, rel=1e-7)


def test_formulas_follow_a_layer():
    layered = optimize(growth=ed.Verhulst("1 - p/4", 1), vary="p", layers={"p": 2}, between=[0, 4], mean=2)
    assert layered.best == approx(optimize(mean=0.5).best, rel=1e-8)
    assert layered.design(0.1).values.mean() == approx(2)


def test_the_best_mobility_beats_every_choice_of_bounds():
    growth = ed.Verhulst([2, -1, 1, 0.2], 1)
    found = optimize(ed.patches(4, "chain"), growth, vary="mobility", between=[0.1, 10], starts=3)
    corners = [
        ed.sweep(ed.patches(4, "chain"), growth, 0.1, mobility=list(own)).total[0]
        for own in product([0.1, 10], repeat=4)
    ]
    assert max(corners) - 1e-9 <= found.best[0] < 1.02 * max(corners)


def test_each_member_of_a_family_has_its_own_bounds_and_design():
    family = optimize(ed.patches(4), between=[0, "top"], mean=0.5, parameters={"top": [1, 2]})
    for member, top in zip(family.members, (1, 2), strict=True):
        assert member.parameters == {"top": top}
        assert member.design(0.1).values.max() == approx(top)
        assert member.best == approx(optimize(ed.patches(4), between=[0, top], mean=0.5).best)


def test_the_first_of_several_species_is_favoured():
    """In a patch on its own, u = (4 p - 2)/3, or 0."""
    model = {"species": {"u": {"F": "p - u - v/2"}, "v": {"F": "1 - v - u/2"}}, "initial": {"u": 1, "v": 1}}
    found = optimize(
        ed.patches(2), None, 1e-6, vary="p", layers={"p": 0.6}, between=[0, 1.2], mean=0.6, **model
    )
    assert (found.start, found.best) == (approx([0.8 / 3], rel=1e-4), approx([2.8 / 3], rel=1e-4))
    assert found.totals["u"] == approx(found.best)


def test_a_consumer_that_starves_on_an_even_resource_lives_on_a_gathered_one():
    """Alone in a patch it has N = 1 - 1/K."""
    growth = ed.MacArthur(r=1, K=0.8, a=1, b=1, q=1, epsilon=0.5)
    found = optimize(ed.patches(2), growth, 1e-6, vary="K", between=[0.2, 1.4], mean=0.8)
    assert (found.start[0], found.best[0]) == (0, approx(1 - 1 / 1.4, rel=1e-4))


def test_the_patches_of_a_river_case_are_improved_within_their_bounds():
    river = ed.read_network(CASES / "data/river-nodes.csv", CASES / "data/river-edges.csv", directed=True)
    start = ed.sweep(river, growth := ed.PearlVerhulst("2 - x/5", "10*area"), 1)
    mean, K = 1.2 * start.capacity / start.measure, start.field(1, "K")
    found = optimize(river, growth, 1, vary="K", between=["K", "2*K"], mean=mean)
    best = found.design(1).values
    assert (best >= K).all() and (best <= 2 * K).all() and best.mean() == approx(mean, rel=1e-9)
    assert found.start == approx(start.total)
    assert found.best[0] > 1.2 * found.start[0]


def test_a_seed_gives_the_same_design_again():
    first, again = (optimize(lattice(np.ones((11, 11))), D=0.3, mean=0.4, seed=7, starts=1) for _ in range(2))
    assert first.design(0.3).values.tolist() == again.design(0.3).values.tolist()


SEVERAL = {"growth": ed.MacArthur(1, 2, 1, 1, 1, 0.5), "vary": "K", "between": [1, 3]}
BAD = {
    "crossing bounds": ({"between": [1, 0]}, "optimize.between: .*cross"),
    "bounds that cross somewhere": ({"between": ["x", 0.8]}, "optimize.between: .*cross at x = 0.85"),
    "equal bounds": ({"between": [1, 1]}, "optimize.between: .*equal"),
    "one bound": ({"between": [1]}, "optimize.between"),
    "an infinite bound": ({"between": [0, np.inf]}, "optimize.between"),
    "an unknown name in a bound": ({"between": [0, "top"]}, "optimize.between: 'top'"),
    "too few values in a bound": ({"between": [0, [1, 2]]}, "optimize.between"),
    "a budget above": ({"mean": 1.01}, "optimize.mean: .*outside"),
    "a budget below": ({"mean": -0.01}, "optimize.mean: .*outside"),
    "a budget that is no number": ({"mean": np.nan}, "optimize.mean"),
    "a later member's budget": (
        {"between": [0, "top"], "mean": 0.5, "parameters": {"top": [1, 0.2]}},
        "optimize.mean: .*top = 0.2",
    ),
    "an unknown name": ({"vary": "alfa"}, "optimize.vary: .*'alpha'"),
    "a parameter": ({"vary": "a", "parameters": {"a": 1}}, "optimize.vary: .*parameter"),
    "an idle layer": ({"vary": "p", "layers": {"p": 1}}, "optimize.vary: .*no formula"),
    "a leak": ({"vary": "leak", "boundary": [{"kind": "leaky", "leak": 1}]}, "optimize.vary: .*edge"),
    "an unknown goal": ({"goal": "yeld"}, "optimize.goal: .*'yield'"),
    "a yield without a harvest": ({"goal": "yield"}, "optimize.goal: .*harvest"),
    "the growth rate of two species": (SEVERAL | {"goal": "growth_rate"}, "optimize.goal"),
    "the growth rate with crowding": ({"goal": "growth_rate", "preference": "1 + u"}, "optimize.goal"),
    "a design in a preference in u": ({"preference": "1 + r*u"}, "dispersal.preference"),
    "no starts": ({"starts": 0}, "optimize.starts"),
    "half a seed": ({"seed": 0.5}, "optimize.seed"),
    "no dispersal": ({"D": [0, 1]}, "dispersal.D"),
    "no crowding": ({"vary": "alpha"}, "optimize.between"),
    "a fence": ({"vary": "mobility"}, "optimize.between"),
    "no preference": ({"vary": "preference"}, "optimize.between"),
    "no capacity": ({"growth": ed.PearlVerhulst(1, 1), "vary": "K"}, "optimize.between"),
    "a negative r": ({"growth": ed.PearlVerhulst(1, 1), "between": [-1, 1]}, "optimize.between"),
    "a logarithm of 0": (
        {"growth": ed.Verhulst("2 + log(p)", 1), "vary": "p", "layers": {"p": 0.5}},
        "optimize.between",
    ),
    "a batch": (
        {"growth": ed.Batch(1, 1), "vary": "rho", "between": [1, 2], "initial": {"R": 1, "N": 0.1}},
        "optimize.vary",
    ),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", BAD)
def test_bad_input_is_refused_before_any_search(name, monkeypatch):
    monkeypatch.setattr("ecodiffuse.studies.search.Search.at", lambda *_: pytest.fail("the search began"))
    given, message = BAD[name]
    with pytest.raises(ed.InputError, match=message):
        optimize(**given)
