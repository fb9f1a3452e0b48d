"""The manual's commands and snippets run, and its links lead somewhere."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import rasterio

import ecodiffuse as ed
from running import BIN, environment

ROOT = Path(__file__).parents[1]
MANUAL = sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md"))
PAGES = ["README.md", *(page for page in MANUAL if "/_build/" not in page)]
LANDSCAPE = "docs/tutorials/landscape.md"


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.S | re.M)


def quoted_output(page):
    """A page shows what a run prints as a block quotation."""
    return re.findall(r"^> (.*)", text(page), re.M)


def shell(script, folder):
    env = environment(PATH=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    done = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


@pytest.mark.slow
def test_the_command_line_tutorial_does_what_it_says(tmp_path):
    page = "docs/tutorials/command-line.md"
    (tmp_path / "stream.toml").write_text(blocks(page, "toml")[0])
    said = shell("".join(blocks(page, "sh")), tmp_path)
    assert quoted_output(page)[0] in said
    for row in blocks(page, "text")[0].splitlines():
        assert " ".join(row.split()) in said
    assert "CONFIRMED: Lou's inequality" in said
    assert ed.load_result(tmp_path / "coarse").verdict[0] == "undecided"
    assert set(ed.load_result(tmp_path / "fine").verdict) == {"above"}
    assert (tmp_path / "course/history.png").exists()
    assert (tmp_path / "family/report.html").exists()


@pytest.mark.slow
def test_the_landscape_tutorial_does_what_it_says(tmp_path):
    (tmp_path / "make_maps.py").write_text(blocks(LANDSCAPE, "python")[0])
    (tmp_path / "hare.toml").write_text(blocks(LANDSCAPE, "toml")[0])
    assert quoted_output(LANDSCAPE)[0] in shell("".join(blocks(LANDSCAPE, "sh")), tmp_path)
    with rasterio.open(tmp_path / "hare/u.tif") as u, rasterio.open(tmp_path / "cover.tif") as cover:
        assert (u.count, u.transform, u.descriptions[0]) == (13, cover.transform, "u at D = 0.0001")
        assert (np.isnan(u.read(1)) == (cover.read(1) == 11)).all()
    assert len(ed.load_result(tmp_path / "pasture").members) == 3


@pytest.mark.slow
def test_the_guide_to_restoration_does_what_it_says(tmp_path):
    page = "docs/how-to/where-to-restore.md"
    (tmp_path / "make_cover.py").write_text(blocks(page, "python")[0])
    (tmp_path / "woods.toml").write_text(blocks(page, "toml")[0])
    shell("".join(blocks(page, "sh")), tmp_path)
    plan = ed.load_result(tmp_path / "plan")
    assert f"from {plan.start[0]:.0f} to about {plan.best[0]:.0f}." in text(page)
    with rasterio.open(tmp_path / "plan/best.tif") as best, rasterio.open(tmp_path / "cover.tif") as cover:
        assert best.read(1).mean() == pytest.approx(0.1)
        assert not best.read(1)[cover.read(1) != 81].any()
    assert ed.load_result(tmp_path / "check").total[1] == pytest.approx(
        ed.load_result(tmp_path / "plan").best[0]
    )


@pytest.mark.slow
def test_the_fenics_script_runs_on_two_ranks(tmp_path):
    page = "docs/how-to/fenics.md"
    (tmp_path / "study.py").write_text(blocks(page, "python")[0])
    assert shell(blocks(page, "sh")[0], tmp_path) == quoted_output(page)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["species", "harvest-and-seasons", "invasion"])
def test_the_named_cases_of_a_guide_run(name, tmp_path):
    """Each has its file's name in a first comment."""
    page = f"docs/how-to/{name}.md"
    for case in blocks(page, "toml"):
        (tmp_path / case.split()[1]).write_text(case, encoding="utf-8")
    said = shell("".join(blocks(page, "sh")), tmp_path)
    for printed in blocks(page, "text"):
        assert " ".join(printed.split()) in said


@pytest.mark.slow
def test_the_cluster_commands_run(tmp_path):
    shell("ecodiffuse examples .\n" + blocks("docs/how-to/clusters.md", "sh")[0], tmp_path)
    assert ed.load_result(tmp_path / "results").pattern == "gain-then-loss"


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python") and page != LANDSCAPE])
def test_the_python_snippets_run(page, tmp_path):
    (tmp_path / "patches.csv").write_text(blocks("docs/how-to/networks.md", "text")[0])
    (tmp_path / "snippets.py").write_text("".join(blocks(page, "python")), encoding="utf-8")
    said = shell("python snippets.py", tmp_path)
    assert "Traceback" not in said
    for quotation in quoted_output(page):
        assert quotation in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "pattern"),
    [
        ("README.md", "gain-then-loss"),
        ("docs/reference/case-files.md", "gain"),
        ("docs/how-to/growth-laws.md", "loss"),
        ("docs/how-to/meshes.md", "loss"),
        ("docs/how-to/open-habitats.md", "loss"),
    ],
)
def test_the_whole_cases_run(page, pattern, tmp_path):
    (tmp_path / "case.toml").write_text(blocks(page, "toml")[0].replace("..", str(ROOT)), encoding="utf-8")
    assert ed.read_case(tmp_path / "case.toml").sweep().pattern == pattern


@pytest.mark.slow
def test_the_contests_end_as_the_gallery_says():
    def case(name, settings=None):
        return ed.read_case(ROOT / f"cases/contests/{name}.toml", settings or {})

    totals = case("slower-wins").evolve().totals
    assert totals["slow"][-1] > 10 * totals["fast"][-1]
    assert case("slower-invades", {"dispersal.D.count": 3}).invade().selection == -1
    (best,) = case("river-middling", {"dispersal.D": [1, 5]}).invade().singular_D
    assert f"$D = {best:.3g}$" in text("docs/gallery.md")
    for name, sign in (("supplied-resource", -1), ("supplied-logistic", 1)):
        even, *uneven = case(name, {"dispersal.D.count": 3}).sweep().members
        assert all((sign * (member.total - even.total) > 0).all() for member in uneven)
    _, kept, lost = (
        member.total[-1] / member.total[0] for member in case("shifting-climate").evolve().members
    )
    assert (kept > 0.9, lost < 0.01) == (True, True)


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^\.\. \S+:: ecodiffuse\.(\w+)", text("docs/reference/api.md"), re.M)
    assert sorted(listed) == sorted(ed.__all__)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    """As GitHub follows them. Sphinx checks the built site, which leaves out the README."""
    for link in re.findall(r"\]\((?!http)([^)]+)\)", text(page)):
        target, _, anchor = link.partition("#")
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.M)
            anchors = {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
            assert anchor in anchors, link
