"""The conda environment asks for what pip would install. The environment itself is tested by .ci/conda."""

import re
import tomllib
from pathlib import Path

TOP = Path(__file__).parents[1]
CONDA_NAMES = {"matplotlib": "matplotlib-base", "gmsh": "python-gmsh"}


def test_the_environment_has_every_dependency():
    project = tomllib.loads((TOP / "pyproject.toml").read_text())["project"]
    wanted = {
        re.sub(r"^[\w-]+", lambda name: CONDA_NAMES.get(name[0], name[0].lower()), line)
        for line in project["dependencies"] + project["optional-dependencies"]["gis"]
        if not line.startswith("dolfinx")
    }
    assert wanted <= set(re.findall(r"^  - (.+)", (TOP / "docker/environment.yml").read_text(), re.MULTILINE))
