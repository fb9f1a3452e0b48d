"""Sweeps of several species, against the dynamics as SciPy integrates them."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from method_of_lines import Line, Patches, chain, course, extrapolated, random_coefficient, settled, tables
from running import run, toml

HILL = "(1 + 0.8*cos(pi*x))"
EVEN = {"u": 0.3, "v": 0.3}
WEAK = tables(u="i - u - 0.5*v", v="2 - v - 0.2*u")
FOUNDERS = tables(u="1 - u - 2*v", v="1 - 2*u - v")
TURING = tables(v={"F": "-u*u", "supply": 0.9, "speed": 40}, u={"F": "u*v - 1", "supply": 0.1})
STAGES = tables(A={"F": "-0.5 - A", "supply": "J"}, J={"F": -1.2, "supply": "(2*i - 2)*A", "speed": 0})
slow = pytest.mark.slow


def predation(K):
    return tables(N="2*P/(1 + P) - 1", P=f"1 - P/({K}) - 2*N/(1 + P)")


def rivals(u=None, v=None):
    return tables(
        u={"F": f"{HILL} - u - 0.5*v"} | (u or {}), v={"F": f"{HILL} - 0.7*u - v", "speed": 3} | (v or {})
    )


def on_chain(count, species, D, initial, **options):
    return ed.sweep(ed.patches(count, "chain"), species=species, D=D, initial=initial, **options)


ON_PATCHES = {
    "founders": (
        tables(u="1 + 0.1*i - u - 2*v", v="1.2 - 2*u - v"),
        {"u": [1, 0.1, 0.2], "v": [0.1, 1, 0.25]},
    ),
    "predation": (predation("1.5 + 0.3*i"), {"N": 0.3, "P": 1}),
    "mutualism": (tables(u="i - 2 - u + 0.5*v", v="1 - v + 0.9*u"), EVEN),
    "stages from adults in one patch": (STAGES, {"A": [0, 0, 0.1], "J": 0}),
    "an absent rival": (tables(u="i - u - v", v="5 - v"), {"u": 1, "v": 0}),
    "an immobile rival": (
        tables(u="i - u - v", v={"F": "2.2 - v - u/5", "speed": 0}),
        {"u": 1, "v": [0, 1, 0]},
    ),
    "far apart units": (
        tables(u="1.1*i - u/1e12 - 5e11*v", v="2 - 1e12*v - 7e-13*u"),
        {"u": 1e11, "v": 1e-13},
    ),
    "own movement": (
        tables(u={"F": "i - u - 0.9*v", "preference": "i/(1 + u)"}, v={"F": "i - 0.9*u - v", "speed": 2}),
        EVEN,
    ),
    "an Allee effect": (tables(u="(1 - u)*(u - 0.3)"), {"u": [1, 0, 0]}),
    "a Turing pattern": (TURING, {"u": "1 + 0.01*cos(i)", "v": 0.9}),
}


@slow
@pytest.mark.parametrize("name", ON_PATCHES)
def test_a_sweep_gives_what_the_dynamics_reach(name):
    species, initial = ON_PATCHES[name]
    result = on_chain(3, species, [0, 0.1], initial)
    expected = [settled(chain(3), species, D, initial) for D in result.D]
    for own, totals in result.totals.items():
        reached = np.array([row[own] for row in expected])
        assert totals == approx(reached, rel=1e-6, abs=1e-9 * reached.max())
    assert result.capacity == approx(result.total[0])


def test_the_mixed_limit_is_that_of_the_mean_rates():
    result = on_chain(3, WEAK, 0.1, EVEN)
    assert result.mixed_total == approx(3 * (2 - 0.5 * 2) / (1 - 0.5 * 0.2), rel=1e-7)


@pytest.mark.parametrize("start", [0.3, 1])
def test_a_tie_in_one_patch_does_not_depend_on_the_start(start):
    """In the first patch u dies out like 1/t."""
    result = on_chain(3, WEAK, 0.1, {"u": start, "v": start})
    assert result.capacity == approx(10 / 3, rel=1e-6)
    assert result.total[0] == approx(settled(chain(3), WEAK, 0.1, EVEN)["u"], rel=1e-7)


def test_a_species_that_dies_out_slowly_is_not_said_to_cycle():
    result = on_chain(2, tables(u="1 - u - v", v="1 - v"), 1, {"u": 1, "v": 1})
    assert result.total[0] + result.error[0] < 1e-5
    assert not any("never settle" in note for note in result.notes)


def test_dispersal_breaks_a_tie_in_favour_of_an_immobile_species():
    species, initial = tables(u="2 - u - v/2", v={"F": "1 + i/2 - u - v", "speed": 0}), {"u": 1, "v": 2}
    expected = settled(chain(3), species, 0.01, initial, end=1e6)["u"]
    assert on_chain(3, species, 0.01, initial).total[0] == approx(expected, rel=1e-7)


@slow
def test_two_doomed_rivals_leave_the_first_species_alone():
    species = tables(
        u="2 + 0.5*i - u - 2*v", v={"F": "-u - v - 0.5*w", "speed": 0}, w={"F": "0.3*v - i/2 - w", "speed": 3}
    )
    initial = {"u": 0.1, "v": 0.1, "w": 2}
    expected = settled(chain(3), species, 0.01, initial)["u"]
    assert on_chain(3, species, 0.01, initial).total[0] == approx(expected, rel=1e-7)


@slow
def test_the_founder_with_a_slight_lead_wins():
    assert on_chain(2, FOUNDERS, 0.1, {"u": 0.3001, "v": 0.3}).totals == {"u": approx([2]), "v": [0]}


@slow
def test_founders_that_start_level_have_no_verdict():
    assert on_chain(2, FOUNDERS, 0.1, EVEN).verdict == ("undecided",)


@pytest.mark.parametrize("D", [1e-6, 1, 1e6])
@pytest.mark.parametrize("speed", [0.5, 2])
def test_the_slower_of_two_alike_excludes_the_other_at_any_rate(D, speed):
    result = on_chain(3, tables(u="i - u - v", v={"F": "i - u - v", "speed": speed}), D, EVEN)
    winner, loser = "uv" if speed > 1 else "vu"
    alone = ed.sweep(ed.patches(3, "chain"), ed.Verhulst("i", 1), D * min(speed, 1))
    assert (result.totals[winner], result.totals[loser]) == (approx(alone.total, rel=1e-9), 0)


@slow
def test_a_weakly_damped_spiral_is_a_steady_state():
    assert on_chain(2, predation(2.99), 0.3, {"N": 0.3, "P": 1}).total[0] == approx(2 * (1 - 1 / 2.99))


@slow
@pytest.mark.parametrize(
    "species",
    [
        predation("3.02 + 0.005*i"),
        tables(N="P - 1", P="1 - N"),
        tables(N="1 - N - 0.5*P - 3*w", P="1 - P - 0.5*w - 3*N", w="1 - w - 0.5*N - 3*P"),
    ],
    ids=["a small limit cycle", "neutral cycles", "May and Leonard"],
)
def test_cycles_are_refused(species):
    with pytest.raises(ed.SolveError, match="evolve"):
        on_chain(2, species, 0.3, dict(zip(species, [0.3, 0.2, 0.1], strict=False)))


@slow
def test_the_error_covers_the_place_on_a_line_of_equilibria():
    species, initial = tables(u="3*(1 - u - v)", v="1 - u - v"), {"u": [0.01, 0.02], "v": [0.2, 0.05]}
    result = on_chain(2, species, 10, initial)
    capacity, total = (settled(chain(2), species, D, initial)["u"] for D in (0, 10))
    assert max(abs(result.total[0] - total), abs(result.capacity - capacity)) < result.error[0]
    assert result.verdict == ("below",)


@slow
def test_a_resource_may_pile_up_while_its_consumer_settles():
    species = tables(Z="R/(1 + R) - Z", R={"F": "-Z/(1 + R)", "supply": "0.5*i - 0.3", "speed": 0})
    result = on_chain(3, species, 0.3, {"Z": 0.5, "R": 0.5})
    assert result.total[0] == approx(settled(chain(3), species, 0.3, {"Z": 0.5, "R": 0.5}, end=1e9)["Z"])
    assert result.totals["R"][0] == np.inf


def test_nothing_spreads_against_directed_links():
    links = [[0, 1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 0.5], [0, 0, 0, 0]]
    species = tables(u="2 - u - 0.5*v", v={"F": "1 + 0.3*i - 0.3*u - v", "speed": 2})
    initial = {"u": [0, 0, 0, 1], "v": [0, 0.1, 0, 0]}
    result = ed.sweep(ed.network(links), species=species, D=0.3, initial=initial)
    totals = {name: own[0] for name, own in result.totals.items()}
    assert totals == approx(settled(Patches(links), species, 0.3, initial))


def test_a_lattice_is_finite_volumes():
    row = ed.RasterHabitat(np.ones((1, 6)), lattice=True, transform=(1, 0, 0, 0, -1, 1))
    species = tables(
        u={"F": "1 + cos(x) - u - v/2", "mobility": "x"}, v={"F": "1 - u/3 - v", "preference": "x"}
    )
    initial = {"u": "where(x < 1, 1, 0)", "v": 0.3}
    result = ed.sweep(row, species=species, D=0.1, initial=initial)
    assert result.total[0] == approx(settled(Line(6, 6), species, 0.1, initial)["u"])


ON_A_LINE = {
    "a jump in one's preference": (
        rivals({"preference": "where(x < 0.5, 2, 1)"}, {"mobility": "1 + 5*x"}),
        [],
    ),
    "one drifts": (rivals(v={"velocity": 0.05}), [{"on": "right", "kind": "outflow"}]),
    "a hostile end spares the immobile": (rivals(v={"speed": 0}), [{"on": "left", "kind": "hostile"}]),
    "a leak": (rivals(), [{"on": "left", "kind": "leaky", "leak": 0.2, "permeability": 1}]),
}


@slow
@pytest.mark.parametrize("name", ON_A_LINE)
def test_each_species_moves_in_its_own_way_on_a_mesh(name):
    species, boundary = ON_A_LINE[name]
    result = ed.sweep(ed.Interval(1, 16), species=species, D=0.03, initial=EVEN, boundary=boundary)
    expected = extrapolated(lambda line: settled(line, species, 0.03, EVEN, boundary=boundary)["u"], 1, 100)
    assert abs(result.total[0] - expected) < result.error[0] < 0.01


@slow
def test_a_release_between_the_nodes_is_not_lost():
    initial = {"u": "where(abs(x - 0.305) < 0.005, 1, 0)", "v": 1}
    result = ed.sweep(ed.Interval(1, 4), species=rivals(), D=0.1, initial=initial)
    assert abs(result.total[0] - settled(Line(1, 200), rivals(), 0.1, initial)["u"]) < result.error[0] < 0.05


@slow
def test_a_pattern_finer_than_the_cells_is_not_called_even():
    """The even state has the total 0.9, and the pattern about 0.68."""
    result = ed.sweep(ed.Interval(1, 4), species=TURING, D=1e-4, initial={"u": "1 + cos(pi*x)/100", "v": 0.9})
    assert abs(result.total[0] - 0.68) < result.error[0]


@slow
def test_the_start_decides_between_founders_that_only_mixing_makes():
    """In each half alone one species always wins. The lattice is large enough to tempt a continuation."""
    species = tables(u="1 - u - v*where(x < 0.5, 0.05, 3)", v="1 - v - u*where(x < 0.5, 3, 0.05)")
    square = ed.RasterHabitat(np.ones((50, 50)), lattice=True, transform=(0.02, 0, 0, 0, -0.02, 1))
    result = ed.sweep(square, species=species, D=[0.03, 10], initial={"u": 0.9, "v": 1})
    expected = [settled(Line(1, 50), species, D, {"u": 0.9, "v": 1})["u"] for D in result.D]
    assert result.total == approx(expected)


@slow
def test_an_immobile_species_returns_where_it_was_lost_at_another_rate():
    species = tables(u={"F": f"{HILL} - u - 0.9*v", "speed": 0}, v="1 - v - 0.9*u")
    result = ed.sweep(ed.Interval(1, 2400), species=species, D=[0.001, 0.1], initial=EVEN, estimate=False)
    assert result.total[1] == approx(settled(Line(1, 200), species, 0.1, EVEN)["u"], rel=1e-4)


def test_an_immobile_species_stays_within_a_cell_of_its_start():
    species = tables(u={"F": "1 - u", "speed": 0}, v="1 - v")
    options = {"species": species, "D": 0.1, "initial": {"u": "where(x < 0.5, 0.1, 0)", "v": 1}, "end": 30}
    assert ed.evolve(ed.Interval(1, 8), tolerance=1e-4, **options).total[-1] == approx(0.5, abs=1 / 8)
    with pytest.raises(ed.InputError, match="degree"):
        ed.evolve(ed.Interval(1, 8), degree=2, **options)


def check_excess(a, b, speed, cells, degree, D):
    species = tables(u=f"{a} - u - 0.5*v", v={"F": f"{b} - 0.7*u - v", "speed": speed})
    result = ed.sweep(ed.Interval(1, cells), species=species, D=D, initial=EVEN, degree=degree)
    a, b = (Line(1, 60_000).value(own, {}) for own in (a, b))
    capacity = np.clip((a - 0.5 * b) / 0.65, 0, np.maximum(a, 0)).mean()
    total = extrapolated(lambda line: course(line, species, D, EVEN, [2e4], accuracy=1e-7)["u"][0], 1, 120)
    assert abs(result.excess[0] - (total - capacity)) < result.error[0]


@slow
@pytest.mark.parametrize("seed", range(6))
def test_the_error_covers_the_miss_in_random_habitats(seed):
    generator = np.random.default_rng(seed)
    a, b = (random_coefficient(generator, 0.3, 2, jumps=seed % 2) for _ in "ab")
    check_excess(a, b, [0.2, 5][seed // 4], 7, 1 + seed // 2 % 2, 10 ** generator.uniform(-2.5, 0))


@slow
def test_the_error_covers_the_kinks_of_an_immobile_rival():
    check_excess("0.75 + 0.88*cos(8.8*x + 3.4)", "1.15 + 0.79*cos(3*x + 4.5)", 0, 7, 1, 0.0788)


def test_a_saved_community_is_read_back(tmp_path):
    result = on_chain(3, WEAK, [0, 0.1], EVEN)
    result.save(tmp_path, report=False)
    loaded = ed.load_result(tmp_path)
    assert loaded.to_pandas().equals(result.to_pandas())
    assert loaded.field(0.1, "v") == approx(result.field(0.1, "v"))
    assert loaded.field(0.1, "v").sum() == approx(result.totals["v"][1])


@pytest.mark.parametrize("study", ["sweep", "evolve"])
@pytest.mark.parametrize(
    ("v", "initial", "named"),
    [
        ({"F": "1 - w"}, EVEN, "species.v.F"),
        ({"F": "sqrt(v - 1)"}, EVEN, "species.v"),
        ({"F": -1, "supply": "1 - i"}, EVEN, "species.v.supply"),
        ({"F": "1 - v", "speed": -1}, EVEN, "species.v.speed"),
        ({"F": "1 - v", "preference": "1/(1 + u)"}, EVEN, "species.v.preference"),
        ({"F": "1 - v"}, {"u": 1}, "initial.v"),
        ({"F": "1 - v"}, {"u": 1, "v": "2 - i"}, "initial.v"),
        ({"F": "1 - v"}, EVEN | {"w": 1}, "initial.w"),
    ],
)
def test_bad_input_is_named(study, v, initial, named):
    options = {"end": 1} if study == "evolve" else {}
    with pytest.raises(ed.InputError, match=named):
        getattr(ed, study)(ed.patches(3), species=WEAK | {"v": v}, D=0.1, initial=initial, **options)


def test_the_command_gives_one_error_for_an_unknown_species(tmp_path):
    case = {
        "habitat": {"patches": 2},
        "species": tables(u="1 - w"),
        "initial": {"u": 1},
        "dispersal": {"D": 1},
    }
    (tmp_path / "case.toml").write_text("".join(f"{key} = {toml(own)}\n" for key, own in case.items()))
    said = run("sweep", tmp_path / "case.toml", status=2).stderr
    assert (said.count("error:"), "'w'" in said) == (1, True)
