"""The sentences about open habitats and communities, and their table on the terminal."""

from dataclasses import replace

import numpy as np
import pytest

import ecodiffuse as ed
from ecodiffuse.cli import printing
from ecodiffuse.discrete.problem import BoundaryPart
from ecodiffuse.results.losses import losses

ENDS = [{"on": "left", "kind": "hostile"}, {"on": "right", "kind": "outflow"}]


def river(D, boundary=ENDS, velocity=0.5, **options):
    return ed.sweep(
        ed.Interval(3, 100), ed.Verhulst(1, 1), D, velocity=velocity, boundary=boundary, **options
    )


@pytest.fixture(scope="module")
def window():
    return river([0.03, 0.1, 1, 10], growth_rate=True)


@pytest.mark.parametrize(
    ("D", "boundary", "ending"),
    [
        ([0.03, 1, 10], ENDS, " The population persists only for 0.0665 < D < 2.99."),
        ([0.03, 1], ENDS, " The population persists only for 0.0665 < D < 2.99."),
        ([0.03, 1], ENDS[1:], " The population persists only for D > 0.0659."),
        ([1, 10], ENDS, " The population dies out above D = 2.993."),
        ([10, 20], ENDS, "from 10 to 20. It persists just below D = 2.993, outside the sweep."),
        (0.03, ENDS[1:], "The population dies out at D = 0.03. It persists under perfect mixing."),
    ],
)
def test_the_finding_says_where_the_population_persists(D, boundary, ending):
    assert str(river(D, boundary)).endswith(ending)


def test_extinction_in_every_row_claims_only_what_was_tried():
    sentence = "The population dies out at every D that was tried, from 0.1 to 1."
    swept_into_a_sink = ed.sweep(ed.Interval(1, 60), ed.Verhulst("1 - 4*x", 1), [0.1, 1], velocity=3)
    assert str(swept_into_a_sink) == sentence
    assert str(replace(swept_into_a_sink, error=np.array([0.1, 0]))).startswith("On these cells")


def test_doubts_are_stated(window):
    assert str(replace(window, threshold_errors=(0.02, 0.0))).endswith(
        "On these cells the population persists only for 0.0665 < D < 2.99, "
        "but the threshold at 0.0665 is uncertain by 0.02."
    )
    assert "too wide to show" in str(replace(window, threshold_errors=(None, 0.0)))
    assert "may truly die out at D = 0.1," in str(replace(window, error=np.array([0, 1.5, 0, 0])))


def test_a_family_counts_its_extinct_members():
    family = river([0.3, 10], velocity="c", parameters={"c": [0.2, 0.5, 2]})
    assert str(family).endswith("at every D that was tried in 1 member, and at some D in 2 members.")
    assert "takes from" in losses(family.members)


def test_losses_are_shared_out_over_the_rows_that_have_any(window):
    shared = replace(window, loss={1: np.array([0, 1, 3, 0.0]), 2: np.array([0, 9, 1, 0.0])})
    assert losses([shared]) == (
        "Of the individuals that leave, boundary 2 (outflow, right) takes 90% at D = 0.1 and 25% at D = 1; "
        "boundary 1 (hostile, left) takes 10% at D = 0.1 and 75% at D = 1."
    )
    assert losses([replace(window, loss={2: np.array([1, 5, 3, 2.0])})]).endswith(
        "(outflow, right). The loss per unit time is 1 at D = 0.03, 5 at D = 0.1 and 2 at D = 10."
    )
    assert losses([replace(window, loss={1: np.zeros(4)})]).startswith("No individuals")


def test_the_terminal_stays_narrow_and_prints_no_control_characters(window, tmp_path, capsys):
    parts = (BoundaryPart("leaky", "a\x1b[2J\nb", 1.0),) * 9
    printing.show(window, tmp_path)
    assert "loss_2" in capsys.readouterr().out
    printing.show(
        replace(window, boundaries=parts, loss=dict.fromkeys(range(1, 10), window.loss[1])), tmp_path
    )
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 100 and "\x1b" not in text and "growth_rate" in text


def competitors(habitat, first, second, **options):
    species = {"hare": {"F": first}, "vole": {"F": second, "speed": 0.1}}
    return ed.sweep(habitat, species=species, initial=dict.fromkeys(species, 0.3), **options)


def test_a_species_that_is_outcompeted_is_not_said_to_lack_a_source():
    result = competitors(ed.patches(2), "1 - hare - 2*vole", "i - vole", D=[0.1, 1])
    assert str(result) == "At every D that was tried, only vole persists."


def test_a_community_is_described_species_by_species():
    result = competitors(ed.patches(2), "i - hare - 0.5*vole", "i - vole - 0.5*hare", D=[0.1, 1])
    assert str(result).startswith("At every D that was tried, hare and vole coexist. The total of hare ")


def test_the_winner_in_a_river_changes_with_dispersal():
    river = {"velocity": 0.4, "boundary": [{"on": "right", "kind": "hostile"}], "estimate": False}
    result = competitors(ed.Interval(3, 30), "1 - hare - vole/2", "1 - vole - hare/2", D=[0.3, 8], **river)
    assert str(result).startswith("At D = 0.3, only hare persists; at D = 8, only vole persists.")


def test_empty_rows_are_named_where_no_threshold_is_sought():
    growth = ed.Verhulst(r=[1, -3], alpha=1)
    result = ed.sweep(ed.patches(2), growth, preference="1/(1 + u)", D=[0.1, 10])
    assert str(result).endswith("The population dies out at D = 10.")
