"""report.html and the files beside it."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ecodiffuse as ed
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.report import pictures
from ecodiffuse.report.pictures.page.case import as_toml
from ecodiffuse.report.pictures.page.tables import key_figures
from ecodiffuse.results.fields import KeptFields
from ecodiffuse.studies.findings import Trial

pytestmark = pytest.mark.filterwarnings("error")

MARKUP = "</script><b id=x>$\\frac$ & 池"
LAW = ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5])
# Goes through every member and frame as a user would, and leaves what it saw in the page's title.
VISIT = """<script>(async () => {
  const seen = [], $ = (id) => document.getElementById(id);
  const choose = (control, change) => Object.assign(control, change).dispatchEvent(new Event("input"));
  for (let selectedIndex = 0; selectedIndex < $("member").length; selectedIndex++) {
    choose($("member"), { selectedIndex });
    for (let value = 0; value <= $("slider").max; value++) {
      choose($("slider"), { value });
      seen.push({
        moment: $("moment").textContent,
        cursor: $("cursor").getBoundingClientRect().x,
        fields: [...$("maps").children].filter((map) => map.clientHeight).map((map) => map.dataset.field),
        labels: [...document.querySelectorAll(".patch")].map((label) => label.textContent),
        pictures: [...$("maps").querySelectorAll("image")].map((image) => image.href.baseVal.slice(-60)),
      });
    }
  }
  await new Promise((loaded) => addEventListener("load", loaded));
  const widths = [...document.images].map((image) => image.naturalWidth);
  document.title = JSON.stringify({ seen, widths, injected: !!$("x"), text: document.body.innerText });
})()</script>"""


def drawn(result, directory, formats=("png",)):
    pictures.draw(result, directory, formats)
    return (directory / "report.html").read_text(encoding="utf-8")


def visit(result, directory):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    (page := directory / "visit.html").write_text(drawn(result, directory) + VISIT, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    command = [chromium, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={directory / 'profile'}"]
    dom = subprocess.run(
        [*command, page.as_uri()], capture_output=True, check=True, timeout=120
    ).stdout.decode()
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))


def with_fields(result, view, density):
    fields = KeptFields()
    fields.times = result.D.tolist()
    fields.steps = [(view, {"u": density(D)}) for D in fields.times]
    return replace(result, _fields=fields)


def test_the_slider_and_the_menu_move_the_maps_and_the_cursor(tmp_path):
    family = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=1, K="c * i"), [0, 0.1, 1], parameters={"c": [1, 5]})
    page = visit(family, tmp_path)
    assert len(page["widths"]) == 2 and all(page["widths"])
    assert [frame["moment"] for frame in page["seen"]] == ["D = 0", "D = 0.1", "D = 1"] * 2
    assert (np.diff([frame["cursor"] for frame in page["seen"][:3]]) > 20).all()
    densities = [member.field(D)[1] for member in family.members for D in member.D]
    for frame, u in zip(page["seen"], densities, strict=True):
        assert frame["fields"] == ["K", "u", "u - K"]
        assert frame["labels"][3] == f"2: {u:.3g}"


def test_pictures_change_with_the_slider_but_that_of_K_stays(tmp_path):
    points = np.array([[0, 0], [1, 0], [0, 1.0]])
    view = View(points, np.array([[0, 1, 2]]), "triangle", np.array([1, 2, 3.0]))
    result = with_fields(ed.sweep(ed.patches(2), LAW, [1, 2]), view, lambda D: np.array([D, 2, 1]))
    first, second = (frame["pictures"] for frame in visit(result, tmp_path)["seen"])
    assert [a == b for a, b in zip(first, second, strict=True)] == [True, False, False]


def test_the_page_has_the_scale_bar_and_sizes_patches_like_their_key(tmp_path):
    points, areas = np.array([[0, 0], [4000, 0], [0, 4000.0]]), np.array([1, 100, 10.0])
    view = View(points, np.array([[0, 1]]), "network", areas, list("abc"), Frame(unit="m"), areas=areas)
    page = drawn(with_fields(ed.sweep(ed.patches(2), LAW, [1]), view, lambda D: areas), tmp_path)
    slides = json.loads(re.search(r'id="slides".*?>(.*?)</script>', page)[1])
    disc = r'<circle cx="(.*?)" cy=".*?" r="(.*?)"'
    patches, key = (np.array(re.findall(disc, text), float) for text in (slides["panels"][0], page))
    left, right = map(float, re.search(r'class="bar" d="M(\S+) \S+H(.*?)"', page).groups())
    assert ">2 km<" in page and right - left == pytest.approx(np.ptp(patches[:, 0]) / 2, abs=0.2)
    assert patches[::-1, 1].tolist() == key[:, 1].tolist() and key[0, 1] < key[2, 1] / 5


def test_users_text_stays_text(tmp_path):
    result = ed.sweep(ed.patches(2), LAW, [0.1, 1])
    view = replace(result._fields.steps[0][0], ids=["<b id=x>$\\a$", "池"])
    trial = Trial(name=MARKUP, statement=MARKUP, outcome="contradicted", reason=MARKUP)
    origin = replace(result._origin, name=MARKUP, case={"habitat": {"nodes": MARKUP}})
    result = replace(with_fields(result, view, lambda D: np.ones(2)), _origin=origin)
    page = visit(replace(result, notes=(MARKUP,), theorems=(trial,)), tmp_path)
    assert not page["injected"]
    assert page["text"].count(MARKUP) == 5
    assert page["seen"][0]["labels"][:2] == ["<b id=x>$\\a$: 0.5", "池: 1.5"]
    assert (tmp_path / "maps.png").exists()
    assert "<b id" not in replace(result, notes=(MARKUP,))._repr_html_()


def test_the_page_needs_no_network_and_its_case_runs_again(tmp_path):
    (tmp_path / "first.toml").write_text(
        '[habitat]\npatches = 3\n[growth]\nlaw = "monod"\nr = "where(i < 2, 3, 4)"\na = 1\nq = [1, 0.5, 2]\n'
        "[dispersal]\nD = { from = 1e-5, to = 10, count = 4 }\n"
    )
    first = ed.read_case(tmp_path / "first.toml").sweep()
    page = drawn(first, tmp_path)
    assert not re.search(r"https?:|(src|href)=\\?\"(?!data:|#)", page)
    (tmp_path / "again.toml").write_text(html.unescape(re.search(r"(?s)<pre.*?>(.*)</pre>", page)[1]))
    again = ed.read_case(tmp_path / "again.toml").sweep()
    assert again.case == first.case and again.total.tolist() == first.total.tolist()


def test_any_case_survives_as_toml():
    case = {"growth": {"K": {"regions": {'dry "heath"\x7f\n': 1e-30, "1": 2, "é.😀": 1e22}}, "on": [True]}}
    assert tomllib.loads(as_toml(case)) == case


def test_every_figure_comes_in_every_format(tmp_path):
    family = ed.sweep(ed.patches(2), ed.PearlVerhulst(r="i**g", K="i"), [0.1, 1], parameters={"g": [0, 2]})
    drawn(family, tmp_path, ("png", "pdf", "svg"))
    starts = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}
    names = {f"{name}.{kind}" for name in ("curve", "limits", "maps") for kind in starts}
    assert {path.name for path in tmp_path.iterdir()} == names | {"report.html"}
    assert all((tmp_path / name).read_bytes().startswith(starts[name[-3:]]) for name in names)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "D"),
    [
        (LAW, [0]),
        (LAW, [1]),
        (LAW, [0, 1e12]),
        (LAW, [1, 1.0001, 1.0002]),
        (LAW, [1e-12, 1e-11, 1e-10]),
        (ed.Verhulst(r=-1, alpha=1), [0, 1, 2]),
        (ed.Verhulst(r=[1, -9], alpha=1), [10, 20, 30]),
        (ed.PearlVerhulst(r=1, K=1e-30), [0, 1, 2]),
        (ed.PearlVerhulst(r=[1, 2], K=[1e30, 3e30]), [0, 1, 2]),
    ],
)
def test_odd_sweeps_are_drawn_without_a_warning(law, D, tmp_path):
    result = ed.sweep(ed.patches(2), law, D)
    assert str(result) in html.unescape(drawn(result, tmp_path))
    assert (tmp_path / "curve.png").exists() and (tmp_path / "maps.png").exists()


@pytest.mark.parametrize("study", ["sweep", "evolve"])
@pytest.mark.parametrize("parameters", [{}, {"g": [1, 2]}])
def test_an_unfinished_run_is_drawn_and_says_so(study, parameters, tmp_path):
    options = {"D": [0.1, 1, 10]} if study == "sweep" else {"D": 1, "end": 1}
    law = ed.PearlVerhulst(r="g * i" if parameters else "i", K=[1, 3])
    getattr(ed, study)(ed.patches(2), law, parameters=parameters, **options).save(tmp_path, report=False)
    summary = tmp_path / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"finished": False}))
    page = drawn(ed.load_result(tmp_path), tmp_path)
    assert "The run is unfinished" in page and not re.search(r"[> ]nan\b", page)


def test_the_page_stays_small_on_a_speckled_habitat_with_thousands_of_rows(tmp_path):
    random = np.random.default_rng(0)
    view = View(random.random((100_000, 2)), np.zeros((0, 2), int), "network", random.random(100_000))
    few, density = ed.sweep(ed.patches(2), LAW, [1, 2]), random.random(103_000)
    columns = {
        name: np.resize(getattr(few, name), 3000) for name in ("total", "excess", "error", "min", "max")
    }
    many = replace(few, D=np.arange(3000.0), verdict=few.verdict * 1500, **columns)
    page = drawn(with_fields(many, view, lambda D: density[int(D) :][:100_000]), tmp_path)
    assert len(page) < 3.5e6 and "200 of 3,000 rows" in page


@pytest.mark.skipif(sys.platform != "linux", reason="it hides the OpenGL of Linux")
@pytest.mark.skipif(Path(sys.base_prefix, "conda-meta").exists(), reason="conda's OpenGL cannot be hidden")
def test_without_opengl_or_a_home_only_the_rendering_is_left_out(tmp_path):
    script = """
import sys, pathlib, numpy as np, ecodiffuse as ed
from ecodiffuse.discrete.view import View
from ecodiffuse.report import pictures
result = ed.sweep(ed.patches(3), ed.PearlVerhulst(r=1, K="i"), [1])
result._fields.steps[0] = View(np.eye(3), np.array([[0, 1, 2]]), "triangle", np.ones(3)), {"u": np.ones(3)}
sys.modules["warnings"].showwarning = lambda message, *_: print(message)
pictures.draw(result, pathlib.Path(sys.argv[1]), ("png",))
"""
    for name in ("home", "libEGL.so.1", "libEGL.so", "libOSMesa.so.8", "libOSMesa.so.6", "libOSMesa.so"):
        (tmp_path / name).touch()
    hidden = {"HOME": str(tmp_path / "home"), "LD_LIBRARY_PATH": str(tmp_path), "PATH": os.environ["PATH"]}
    hidden["PYTHONPATH"] = str(Path(ed.__file__).parents[1])  # the package under test, wherever it is
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path], env=hidden, capture_output=True, timeout=200
    )
    assert (run.returncode, run.stderr) == (0, b"")
    assert re.fullmatch(rb"The picture of the habitat was left out: .*OpenGL.*\n", run.stdout)
    assert (tmp_path / "curve.png").exists() and not (tmp_path / "maps.png").exists()
    assert "was left out" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_crossing_has_no_more_digits_than_its_error_leaves():
    result = ed.sweep(ed.patches(2), ed.PearlVerhulst([1, 2], [0.5, 1.5]), [0.01, 100])
    result = replace(result, crossings=(0.62995,), crossing_errors=(0.028,))
    assert key_figures(result)["crossing"] == "D = 0.63 ± 0.03"
