"""Formulas in t, against SciPy, which is told where the jumps are."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from method_of_lines import Line, Patches, chain, course, tables

slow = pytest.mark.slow
START = "0.2 + 0.1*x"
PATCHES = ed.network(chain(4).rates, columns={"x": np.arange(4) + 0.5})
# Each habitat with its reference, its options, and how closely the two must agree.
HABITATS = {
    "patches": (PATCHES, Patches(chain(4).rates, x=np.arange(4) + 0.5), {"tolerance": 1e-7}, 1e-6),
    "lattice": (
        ed.RasterHabitat(np.ones((1, 4)), lattice=True, transform=(1, 0, 0, 0, -1, 1)),
        Line(4, 4),
        {"tolerance": 1e-5},
        5e-5,
    ),
    "mesh": (ed.Interval(4, 32), Line(4, 256), {"tolerance": 1e-5, "degree": 2}, 2e-4),
}


def check(where, r="x", jumps=(), harvest=None, **options):
    habitat, place, own, agreement = HABITATS[where]
    law = ed.Verhulst(r, 1)
    result = ed.evolve(habitat, law, 0.3, initial=START, end=2, outputs=3, harvest=harvest, **own, **options)
    species = tables(u=f"{r} - u - ({harvest or 0})")
    expected = course(place, species, 0.3, {"u": START}, result.t, jumps=jumps, **options)["u"]
    assert result.total == approx(expected, rel=agreement)


SEASONS = {
    "a layer": {"r": "1 + wet*x", "layers": {"wet": "cos(2*t)"}},
    "a very short harvest": {
        "harvest": "where(abs(t - 1.3) < 1e-6, 1e6, 0)",
        "jumps": [1.3 - 1e-6, 1.3 + 1e-6],
    },
    "a smooth pulse": {"r": "1 - 1e4*exp(-((t - 1.3)/1e-4)**2)", "jumps": 1.3 + 1e-4 * np.arange(-6, 7)},
    "remainders": {"r": "where(t % 1 < 0.3, 2, -0.5)*x", "jumps": [0.3, 1, 1.3]},
    "floors": {"r": "floor(2*t) % 2 * x", "jumps": [0.5, 1, 1.5]},
    "a sudden preference": {"preference": "where(t < 1.5, 1, 1 + x)", "jumps": [1.5]},
    "crowding that sets in": {"preference": "1/(1 + u*t)"},
}


@pytest.mark.parametrize("name", SEASONS)
def test_seasons_on_patches(name):
    check("patches", **SEASONS[name])


@slow
@pytest.mark.parametrize("where", ["lattice", "mesh"])
@pytest.mark.parametrize("name", ["a very short harvest", "remainders", "a sudden preference"])
def test_seasons_in_space(where, name):
    check(where, **SEASONS[name])


@slow
@pytest.mark.parametrize("where", ["lattice", "mesh"])
def test_a_gate_that_shuts(where):
    check(where, mobility="where((abs(x - 1.5) < 0.5)*(t > 1), 0, 3)", jumps=[1])


@slow
def test_a_tide_and_a_leak_that_opens():
    boundary = [{"on": "left", "kind": "leaky", "leak": "where(t < 1, 0, 2)", "permeability": "t"}]
    check("mesh", velocity="0.3*sin(3*t)", boundary=boundary, jumps=[1])


@slow
@slow
def test_a_changing_preference_that_jumps_is_of_first_order_and_says_so():
    options = {"preference": "where(x < 2, 1, 1 + t)"}
    exact = course(Line(4, 256), tables(u="x - u"), 0.3, {"u": START}, [0, 2], **options)["u"][-1]
    coarse, fine = (
        ed.evolve(
            ed.Interval(4, n), ed.Verhulst("x", 1), 0.3, initial=START, end=2, outputs=2, degree=2, **options
        )
        for n in (16, 64)
    )
    assert abs(fine.total[-1] - exact) < min(abs(coarse.total[-1] - exact) / 3, 1e-3 * exact)
    assert any("only to first order" in note for note in fine.notes)


def test_a_flow_and_a_leak_on_a_network():
    options = {
        "velocity": "1 + sin(3*t)",
        "boundary": [{"where": "i == 4", "kind": "leaky", "leak": "where(t % 1 < 0.5, 3, 0)"}],
    }
    result = ed.evolve(
        ed.patches(4, "chain"), ed.Verhulst("i", 1), 0.2, initial=0.3, end=2, outputs=3, **options
    )
    expected = course(chain(4), tables(u="i - u"), 0.2, {"u": 0.3}, result.t, jumps=[0.5, 1.5], **options)
    assert result.total == approx(expected["u"], rel=1e-5)


@pytest.mark.parametrize("where", ["patches", pytest.param("mesh", marks=slow)])
def test_a_species_that_is_introduced_later(where):
    habitat, place, own, agreement = HABITATS[where]
    species, initial = (
        tables(u={"F": "2 - u - v", "supply": "where(t > 1, 0.01, 0)"}, v="1 - v"),
        {"u": 0, "v": 1},
    )
    result = ed.evolve(habitat, species=species, D=0.3, initial=initial, end=3, outputs=4, **own)
    expected = course(place, species, 0.3, initial, result.t, jumps=[1])["u"]
    assert result.total == approx(expected, rel=agreement)


@slow
def test_each_of_many_patches_is_mown_on_its_own_day():
    r = "1 - where(abs(t - i/70) < 1e-4, 1e4, 0)"
    result = ed.evolve(ed.patches(60, "chain"), ed.Verhulst(r, 1), 0.2, initial=1, end=0.4, outputs=2)
    jumps = np.add.outer(np.arange(1, 29) / 70, [-1e-4, 1e-4]).ravel()
    expected = course(chain(60), tables(u=f"{r} - u"), 0.2, {"u": 1}, result.t, jumps=jumps)["u"]
    assert result.total == approx(expected, rel=1e-5)


def test_a_pulse_in_one_region():
    pulse = "where(abs(t - 1) < 1e-3, -1e3, 1)"
    law = ed.Verhulst(ed.Regions({1: pulse}, default="t"), 1)
    result = ed.evolve(ed.patches(4, "chain"), law, 0.2, initial=0.3, end=1.5, outputs=2)
    species = tables(u=f"where(i == 1, {pulse}, t) - u")
    expected = course(chain(4), species, 0.2, {"u": 0.3}, result.t, jumps=[0.999, 1.001])["u"]
    assert result.total == approx(expected, rel=1e-5)


def test_a_population_recovers_on_time_from_a_deep_winter():
    result = ed.evolve(ed.patches(2), ed.Verhulst("where(t < 10, -5, 5)", 1), 1, initial=1, end=20, outputs=3)
    least = np.exp(-50) / 1.2
    assert result.total / 2 == approx([1, least, 1 / (1.2 + 0.2)], rel=1e-3, abs=0)


def test_a_column_called_t_is_no_time():
    ponds = ed.network(chain(3).rates, columns={"t": [1, 2, 3]})
    result = ed.evolve(ponds, ed.Verhulst("t", 1), 0.2, initial=0.3, end=3, outputs=3)
    assert result.total == approx(
        course(chain(3), tables(u="i - u"), 0.2, {"u": 0.3}, result.t)["u"], rel=1e-5
    )


def test_the_saved_capacity_moves_with_the_seasons(tmp_path):
    ed.evolve(PATCHES, ed.PearlVerhulst(1, "x + t"), 0.2, end=1, outputs=2).save(tmp_path, report=False)
    assert ed.load_result(tmp_path).field(1, "K") == approx(np.arange(4) + 1.5)


def test_a_capacity_that_is_briefly_negative_is_refused():
    with pytest.raises(ed.InputError, match=r"growth\.K.*t = 1\.09"):
        ed.evolve(PATCHES, ed.PearlVerhulst(1, "where(abs(t - 1.1) < 0.01, -1, 1)"), 1, end=3)


@pytest.mark.parametrize("study", [ed.sweep, ed.invade])
def test_only_evolve_has_a_time(study):
    with pytest.raises(ed.InputError, match="evolve"):
        study(PATCHES, ed.Verhulst("1 + t", 1), 1)
