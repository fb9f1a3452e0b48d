import pytest
from pytest import approx

import ecodiffuse as ed
from running import HILL, write_case

CLEAN = """# Süd
[habitat]
edges = "data/new.csv"

[growth]
law = "pearl-verhulst"
r = [1, 2]
K = "i - 0.5"

[dispersal]
D = { from = 0.1, to = 10, count = 3 }
"""


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("/", "\\").encode(),
        CLEAN.replace("/", "\\\\").encode(),
        CLEAN.replace("pearl-verhulst", "Pearl Verhulst")
        .replace("[growth]", "[Growth]")
        .replace("K =", "k =")
        .encode(),
        CLEAN.replace('= "', "= “").replace('"\n', "”\n").encode(),
    ],
)
def test_a_case_works_as_people_save_it(tmp_path, saved):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/new.csv").write_text("from,to\na,b\n")
    (tmp_path / "case.toml").write_bytes(saved)
    exact = ed.sweep(ed.patches(2), ed.PearlVerhulst([1, 2], [0.5, 1.5]), [0.1, 1, 10])
    assert ed.read_case(tmp_path / "case.toml").sweep().total == approx(exact.total)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"growth": HILL | {"law": "verhurst"}}, "growth.law: .*'verhulst'"),
        ({"growth": {"law": "monod", "r": 1, "q": 1}}, "growth.a: it is missing"),
        ({"growth": HILL | {"alpha": 1}}, "growth.alpha: there is no such key"),
        ({"growth": HILL | {"K": True}}, "growth.K: True is not a number"),
        ({"growth": HILL | {"K": ["a", 1]}}, "growth.K: .* is not a number"),
        ({"growth": HILL | {"K": {"region": {"a": 1}}}}, "growth.K.region: .*'regions'"),
        ({"growth": HILL | {"K": "9**9**9"}}, "growth.K: .*infinite"),
        ({"dispersal": {"D": 1, "prefrence": 1}}, "prefrence.*'preference'"),
        ({"dispersal": {"D": []}}, "dispersal.D"),
        ({"dispersal": {"D": "fast"}}, "dispersal.D"),
        ({"dispersal": {"D": {"from": 0, "to": 1}}}, "dispersal.D: .*positive ends"),
        ({"dispersal": {"D": {"from": 1, "to": 2, "count": 10**9}}}, "dispersal.D.count"),
        ({"dispersal": {"D": 1, "resource_ratio": 1}}, "has no resource"),
        ({"habitat": {"shape": "interval", "cells": 4, "patches": 2}}, "both shape and patches"),
        ({"habitat": {"mseh": "a.msh"}}, "'mesh'"),
        ({"habitat": {"shape": "disk"}}, "'disc'"),
        ({"habitat": {"shape": "box", "cells": 10**5}}, "habitat.cells: .*memory"),
        ({"habitat": {"shape": "box", "cells": [2, 2]}}, "habitat.cells: .*list of 3"),
        ({"habitat": {"shape": "box", "cells": 2, "refine": 40}}, "habitat.refine: .*memory"),
        ({"habitat": {"mesh": "none.msh"}}, "none.msh"),
        ({"accuracy": {"degree": 5}}, "accuracy.degree"),
        ({"accuracy": {"degree": 1.5}}, "accuracy.degree: it must be a valid integer"),
        ({"accuracy": {"tolerance": 1e-6, "estimate": False}}, "needs the estimate"),
        ({"acuracy": {"degree": 2}}, "acuracy: .*'accuracy'"),
        ({"parameters": {"total": [1, 2]}}, "parameters.total: .*reserved"),
        ({"parameters": {"x": 1}}, "parameters.x"),
        ({"parameters": {"p": [1, -1]}, "growth": HILL | {"K": "p"}}, r"growth.K: .*\(With p = -1.\)"),
        ({"parameters": {name: {"from": 1, "to": 2, "count": 1000} for name in "abc"}}, "the limit is"),
        ({"initial": {"N": 1}}, "initial.N"),
        ({"time": {"end": -1}}, "time.end"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, tables, message):
    with pytest.raises(ed.InputError, match=message):
        ed.read_case(write_case(tmp_path, **tables)).sweep()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"no \[habitat\]"),
        ("[growth]\nr = 0,5", "line 2.*Decimals take a point"),
        ("[growth]\nK = 1 + x", "line 2.*in quotes"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
    ],
)
def test_text_that_is_no_case_is_explained(tmp_path, text, message):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(ed.InputError, match=message):
        ed.read_case(tmp_path / "case.toml")


def test_settings_override_keys_and_the_result_holds_the_resolved_case(tmp_path):
    result = ed.read_case(
        write_case(tmp_path), {"growth.K": 3, "accuracy.degree": 2, "dispersal.d": [2]}
    ).sweep()
    assert (result.capacity, result.degree, list(result.D)) == (approx(3), 2, [2])
    assert result.case["habitat"] == {"shape": "interval", "size": 1, "cells": 40, "refine": 0}


def test_a_kernel_may_depend_on_a_listed_parameter(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,x,y\na,0,0\nb,3,4\n")
    tables = {"parameters": {"reach": [5, 50]}, "habitat": {"nodes": "nodes.csv", "kernel": "reach/d"}}
    near, far = ed.read_case(write_case(tmp_path, **tables, dispersal={"D": [0.1, 1]})).sweep().members
    assert near.total[1] == approx(far.total[0])
