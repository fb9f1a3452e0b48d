import meshio
import numpy as np

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.cli.inspection import _survey, inspect_case, inspect_mesh
from ecodiffuse.studies.plan import Plan


def test_boundary_groups_and_vectors_of_a_file(tmp_path, capsys):
    points = [[0.0, 0, 0], [4, 0, 0], [4, 3, 0], [0, 3, 0]]
    cells = [("line", [[0, 1], [1, 2], [0, 2], [0, 2]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]
    tags = dict.fromkeys(["gmsh:physical", "gmsh:geometrical"], ([1, 1, 1, 2], [1, 1]))
    mesh = meshio.Mesh(
        points, cells, {"flow": points}, {k: list(v) for k, v in tags.items()}, {"bank": [1, 1]}
    )
    mesh.write(tmp_path / "a.msh", "gmsh22")
    inspect_mesh(tmp_path / "a.msh")
    shown = capsys.readouterr().out
    assert "boundaries      bank (1): length 7, 2 facets\n" in shown
    assert " 2: no exterior facets" in shown
    assert "point data      flow (vector), magnitude: 0 to 5\n" in shown
    assert "flow[" not in shown


def test_boundary_groups_of_shapes():
    def listed(source):
        return _survey(source)[0]["boundaries"]

    assert listed(ed.Interval(2, cells=4)) == "left: 1 end\nright: 1 end"
    assert "left: area 6, 8 facets" in listed(ed.Box((1, 2, 3), cells=(2, 2, 2)))
    assert listed(ed.Disc(1, cell_size=0.3)).startswith(f"rim: length {2 * np.pi:.6g},")
    assert listed(ed.Sphere(1, cell_size=0.5)) == "none"


def test_a_community_whose_growth_changes(capsys):
    species = {"hare": {"F": "i + t - hare"}, "grass": {"F": "1 - grass", "speed": 0}}
    start = {"hare": [1, 2], "grass": 0.5}
    inspect_case(Problem(ed.patches(2), None, 1, species=species, initial=start, has_time=True))
    shown = " ".join(capsys.readouterr().out.split())
    assert "species hare disperses at D; K and capacity are those of hare grass does not disperse" in shown
    assert "initial.hare 1 to 2" in shown
    assert "the values at t = 0" in shown


def test_the_plan_of_an_optimisation(capsys):
    problem = Problem(ed.patches(2), ed.Verhulst(r=1, alpha=1), 1)
    inspect_case(problem, plan=Plan("r", 0.5, "growth_rate"))
    assert "r, with a mean of 0.5, for the greatest growth rate; up to 8 starts" in capsys.readouterr().out
