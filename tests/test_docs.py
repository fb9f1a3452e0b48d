"""The manual's commands and snippets run, and its links lead somewhere."""

import os
import re
import subprocess
from pathlib import Path

import pytest

import ecodiffuse as ed
from running import BIN, environment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.S | re.M)


def shell(script, folder):
    env = environment(PATH=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    done = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


def test_the_tutorial_does_what_it_says(tmp_path):
    (tmp_path / "stream.toml").write_text(blocks("docs/tutorial.md", "toml")[0])
    said = shell("".join(blocks("docs/tutorial.md", "sh")), tmp_path)
    assert re.search(r"^> (.*)", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"), re.M)[1] in said
    assert "CONFIRMED: Lou's inequality" in said
    assert ed.load_result(tmp_path / "coarse").verdict[0] == "undecided"
    assert set(ed.load_result(tmp_path / "fine").verdict) == {"above"}
    assert (tmp_path / "course/history.png").exists()


def test_the_cluster_commands_run(tmp_path):
    shell("ecodiffuse examples .\n" + blocks("docs/clusters.md", "sh")[0], tmp_path)
    assert ed.load_result(tmp_path / "results").pattern == "gain-then-loss"


@pytest.mark.parametrize("page", ["docs/python.md", "docs/architecture.md", "docs/networks.md"])
def test_the_python_snippets_run(page, tmp_path):
    (tmp_path / "patches.csv").write_text("id,x,y\npond,0,0\nfen,120,40\n")
    (tmp_path / "snippets.py").write_text("".join(blocks(page, "python")), encoding="utf-8")
    assert "Traceback" not in shell("python snippets.py", tmp_path)


@pytest.mark.parametrize(("page", "pattern"), [("README.md", "gain-then-loss"), ("docs/cases.md", "gain")])
def test_the_whole_cases_run(page, pattern, tmp_path):
    (tmp_path / "case.toml").write_text(blocks(page, "toml")[0].replace("..", str(ROOT)), encoding="utf-8")
    assert ed.read_case(tmp_path / "case.toml").sweep().pattern == pattern


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8"))
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in {
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            }
