import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed

FORMAT_1 = Path(__file__).parent / "format-1"
PAIR = ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5])


def assert_same(loaded, result):
    for field in dataclasses.fields(result):
        if not field.name.startswith("_"):
            np.testing.assert_equal(getattr(loaded, field.name), getattr(result, field.name), field.name)


@pytest.mark.parametrize(
    "study",
    [
        lambda: ed.sweep(*PAIR, [0, 0.1, 10], theorems=True),
        lambda: ed.sweep(ed.Interval(1, 9), ed.MacArthur(1, "2 + x", 1, 1, 1, 1), [0, 1], estimate=False),
        lambda: ed.evolve(ed.Interval(1, 9), ed.Verhulst(1, 0), 1, initial=1, end=1, outputs=2),
    ],
)
def test_a_saved_result_opens_as_it_was(tmp_path, study):
    result = study()
    result.save(tmp_path / "first", report=False)
    ed.load_result(tmp_path / "first").save(tmp_path / "second", report=False)
    loaded = ed.load_result(tmp_path / "second")
    assert_same(loaded, result)
    assert list(loaded.field(0)) == list(result.field(0))
    assert loaded.to_pandas().equals(result.to_pandas())


def test_a_family_has_a_column_and_an_entry_for_its_members(tmp_path):
    family = ed.sweep(
        PAIR[0], ed.PearlVerhulst(r="c*K**p", K=[1, 2]), [0.1, 1], parameters={"p": [0, 2], "c": 3}
    )
    family.save(tmp_path, report=False)
    assert (
        (tmp_path / "sweep.csv").read_text().startswith("p,D,total,capacity,excess,error,verdict,min,max\n")
    )
    assert [entry["pattern"] for entry in json.loads((tmp_path / "summary.json").read_text())["members"]] == [
        "loss",
        "gain",
    ]
    for loaded, member in zip(ed.load_result(tmp_path).members, family.members, strict=True):
        assert_same(loaded, member)
        assert list(loaded.field(1)) == list(member.field(1))


def test_results_of_format_1_open_whole():
    result = ed.load_result(FORMAT_1 / "sweep")
    assert (result.pattern, result.crossings) == (
        "gain-then-loss",
        approx((ed.TwoPatches([1, 2], [0.5, 1.5]).crossing,)),
    )
    assert result.field(10).sum() == approx(result.total[-1])
    assert {trial.name: trial.outcome for trial in result.theorems}["two patches"] == "confirmed"
    assert result.total == approx(ed.read_case(FORMAT_1 / "sweep.toml").sweep().total)


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    shutil.copytree(FORMAT_1 / "killed", tmp_path, dirs_exist_ok=True)
    case, begun = ed.read_case(FORMAT_1 / "killed.toml"), ed.load_result(tmp_path)
    first = (tmp_path / "fields/0001.vtu").stat()
    assert len(begun.t) == 2
    assert case.evolve(tmp_path, resume=True).total == approx(case.evolve().total, rel=1e-5)
    assert (tmp_path / "fields/0001.vtu").stat().st_ino == first.st_ino


def test_what_cannot_be_opened_is_explained(tmp_path):
    with pytest.raises(ed.InputError, match=r"no summary\.json"):
        ed.load_result(tmp_path)
    shutil.copytree(FORMAT_1 / "sweep", tmp_path, dirs_exist_ok=True)
    (tmp_path / "sweep.csv").write_text("D;total\n1;2,5\n")
    with pytest.raises(ed.InputError, match="edited or damaged"):
        ed.load_result(tmp_path)
    (tmp_path / "summary.json").write_text('{"format": 2, "study": "sweep", "fingerprint": ""}')
    with pytest.raises(ed.InputError, match="Upgrade"):
        ed.load_result(tmp_path)


@pytest.mark.parametrize(
    ("law", "D", "sentence"),
    [
        (
            PAIR[1],
            [0.01, 100],
            "The total exceeds capacity for D < 1.2, by at most 2.3%, and is below it for D > 1.2.",
        ),
        (
            ed.PearlVerhulst(1, [1, 3]),
            [0, 1, 1e9],
            "The total is below capacity at every D from 1 to 1e+09, by at most 25%.",
        ),
        (ed.Verhulst(2, 1), [0, 1], "The total equals capacity at every D."),
        (
            ed.Verhulst([1, -3], 1),
            2,
            "The total is below capacity at D = 2, by 100%. The population dies out above D = 1.5.",
        ),
    ],
)
def test_the_finding_is_one_plain_sentence(law, D, sentence):
    assert str(ed.sweep(PAIR[0], law, D)) == sentence


@pytest.mark.parametrize(
    ("rates", "sentence"),
    [
        ([4, 5], "In every member of the family, the total exceeds capacity."),
        ([0.5, 4, 5], "Of 3 members, the total exceeds capacity in 2, and is below it in 1."),
    ],
)
def test_a_family_counts_its_patterns(rates, sentence):
    law = ed.PearlVerhulst("where(i < 2, 1, rate)", [1, 2])
    assert str(ed.sweep(PAIR[0], law, [0.01, 100], parameters={"rate": rates})) == sentence


def test_the_finding_claims_no_more_than_the_error_allows():
    sure = ed.sweep(*PAIR, [0.01, 0.3, 100])
    rough = dataclasses.replace(sure, error=sure.error + 0.01, verdict=("undecided", "above", "below"))
    assert "by up to about 2.3%" in str(rough)
    assert str(rough).endswith("In parts of that range the sign is undecided.")


def test_a_field_is_found_by_its_printed_rate():
    result = ed.sweep(*PAIR, 10**3.5)
    assert result.field(3162).sum() == approx(result.total[0])


def test_unused_link_data_is_noted_in_the_result(tmp_path):
    (tmp_path / "edges.csv").write_text("from,to,length\na,b,3\n")
    with pytest.warns(UserWarning, match="every rate is 1"):
        habitat = ed.read_network(edges=tmp_path / "edges.csv")
    assert "every rate is 1" in ed.sweep(habitat, PAIR[1], 1).notes[0]
