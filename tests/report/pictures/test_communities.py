"""The figures and pages of communities, of a harvest and of a habitat that changes."""

import html
import re
import tomllib

import numpy as np
import pytest

import ecodiffuse as ed
from ecodiffuse.report import pictures
from ecodiffuse.report.pictures import maps, page
from ecodiffuse.report.pictures.figures import figures
from ecodiffuse.report.pictures.page.tables import key_figures, table
from ecodiffuse.results.geotiff import write_geotiffs

pytestmark = pytest.mark.filterwarnings("error")

CASE = """
[habitat]
patches = 2
[species."池"]
F = "i - 池 - 0.5*_b"
[species._b]
F = "i - _b - 0.5*池"
speed = 2
[dispersal]
D = [0.1, 1]
[initial]
"池" = 0.5
_b = 0.5
"""
HARVESTED = """
[habitat]
patches = 2
[growth]
law = "verhulst"
r = [1, 2]
alpha = 1
harvest = [0.1, 0.3]
[dispersal]
D = [0.1, 1]
[invasion]
D = [0, 3]
competition = 0.9
"""


def lines_of(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


def test_each_species_has_its_own_map_whatever_its_name():
    species = {"N": {"F": "i - N"}, "u": {"F": "10*i - u"}, "R": {"F": "100*i - R"}}
    result = ed.sweep(ed.patches(2), species=species, initial=dict.fromkeys(species, 1), D=0)
    shown = {own.quantity: own.values for own in maps.survey(result)[0].maps(0)}
    expected = {"capacity K of N": 1, "density N": 1, "N − K": 0, "density u": 10, "density R": 100}
    assert list(shown) == list(expected)
    for quantity, first in expected.items():
        np.testing.assert_allclose(shown[quantity], [first, 2 * first], atol=1e-6)
    assert [name for name in table(result, 9).names if "total" in name] == ["total_N", "total_u", "total_R"]


@pytest.mark.parametrize("habitat", [ed.patches(2), ed.Interval(1, 4), ed.Rectangle(1, 2)], ids=type)
def test_a_species_that_piles_up_is_marked(habitat, tmp_path):
    species = {"Z": {"F": "R/(1 + R) - Z"}, "R": {"F": "-Z/(1 + R)", "supply": 3, "speed": 0}}
    result = ed.sweep(habitat, species=species, initial={"Z": 0.3, "R": 1}, D=0, estimate=False)
    assert "R piles up without bound" in lines_of(figures(result)["species"]())
    assert table(result, 9).rows[0][-1] == "∞"
    pictures.draw(result, tmp_path)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert r"density R (\u221e at the top)" in text
    assert not re.search(r"\b(nan|inf)\b", re.sub(r"base64,[\w+/=]*", "", text))


def test_the_history_has_a_line_for_each_species():
    species = {"_prey": {"F": "1 - _prey - fox"}, "fox": {"F": "_prey - 0.5"}}
    start = dict.fromkeys(species, 0.2)
    result = ed.evolve(ed.patches(2), species=species, initial=start, D=1, end=1, outputs=3)
    lines = lines_of(figure := result.plot())
    for name in species:
        np.testing.assert_array_equal(lines[f"total of {name}"], result.totals[name])
        assert f"total of {name}" in [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.parametrize(
    ("text", "study", "drawn"),
    [(CASE, "sweep", "species"), (HARVESTED, "invade", "invasion"), (HARVESTED, "sweep", "yield")],
    ids=["species", "invasion", "harvest"],
)
def test_the_case_on_the_page_reads_back(text, study, drawn, tmp_path):
    (path := tmp_path / "case.toml").write_text(text, encoding="utf-8")
    result = getattr(ed.read_case(path), study)(tmp_path / "out")
    assert (tmp_path / "out" / f"{drawn}.png").exists()
    shown = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    path.write_text(
        html.unescape(re.search('<pre id="case".*?>(.*?)</pre>', shown, re.S)[1]), encoding="utf-8"
    )
    given, again = tomllib.loads(text), tomllib.loads(path.read_text(encoding="utf-8"))
    assert list(again.get("species", {})) == list(given.get("species", {}))
    assert getattr(ed.read_case(path), study)().to_pandas().equals(result.to_pandas())


def test_the_greatest_yield():
    result = ed.sweep(ed.patches(2), ed.Verhulst(r=[1, 2], alpha=1), harvest=[0, 0.5], D=[0, 1, 10])
    assert key_figures(result)["greatest yield in the table"] == "0.75 at D = 0"
    np.testing.assert_array_equal(lines_of(figures(result)["yield"]())["yield"], result.yield_)


def test_the_map_of_the_capacity_follows_the_time():
    growth = ed.PearlVerhulst(r=1, K="i + t")
    result = ed.evolve(ed.patches(2), growth, D=1, initial=1, end=2, outputs=3)
    data = page.Slides(maps.survey(result)).data(None)
    capacities = [data["panels"][frame["panels"][0]] for frame in data["members"][0]["frames"]]
    assert [re.search("<title>2: (.*?)</title>", panel)[1] for panel in capacities] == ["2", "3", "4"]


def test_a_habitat_that_shifts_along_a_line_is_drawn_in_space_and_time():
    def shift(r):
        options = {"D": 0.1, "initial": 1, "end": 2, "outputs": 9, "tolerance": 1e-2}
        return maps.shift_figure(maps.survey(ed.evolve(ed.Interval(4, 16), ed.Verhulst(r, 1), **options))[0])

    (capacity,) = shift("exp(-(x - 1 - t)**2)").axes[0].collections
    np.testing.assert_array_equal(capacity.get_array().argmax(axis=1), np.arange(4, 13))
    assert shift("exp(-(x - 1)**2)") is None


def test_a_capacity_that_changes_is_drawn_and_named_as_such():
    result = ed.evolve(ed.patches(2), ed.PearlVerhulst(r=1, K="i + t"), D=1, initial=1, end=2, outputs=3)
    np.testing.assert_allclose(lines_of(result.plot())["capacity ΣK at each time"], [3, 5, 7])
    assert key_figures(result)["final capacity"] == "7"
    assert str(result).endswith("of the capacity at that time.")


def test_each_species_has_its_bands_in_the_geotiff(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    species = {"hare": {"F": "1 - hare"}, "vole": {"F": "2 - vole"}}
    start = dict.fromkeys(species, 1)
    result = ed.sweep(ed.Rectangle(1, 2), species=species, initial=start, D=[0, 1], estimate=False)
    write_geotiffs(result, tmp_path, None)
    with rasterio.open(tmp_path / "u.tif") as file:
        assert file.descriptions == ("hare at D = 0", "hare at D = 1", "vole at D = 0", "vole at D = 1")
        np.testing.assert_allclose(np.nanmax(file.read(), axis=(1, 2)), [1, 1, 2, 2], rtol=1e-6)
