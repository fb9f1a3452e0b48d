from dataclasses import replace

import numpy as np

import ecodiffuse as ed
from ecodiffuse.cli.printing import show

UNEVEN = ed.patches(2), ed.Verhulst(r=[1, 2], alpha=1)


def test_the_verdicts_are_a_matrix_like_the_plot(tmp_path, capsys):
    (tmp_path / "invasion.csv").touch()
    show(ed.invade(*UNEVEN, D=[0.1, 1], invader_D=[0.1, 1, 10]), tmp_path)
    shown = capsys.readouterr().out
    assert [line.split() for line in shown.splitlines()[1:6]] == [
        ["invader", "D"],
        ["10", "-", "-"],
        ["1", "-", "0"],
        ["0.1", "0", "+"],
        ["resident", "D", "0.1", "1"],
    ]
    assert "invasion.csv  the table" in shown


def test_a_long_list_of_rates_fits_the_terminal(tmp_path, capsys):
    show(ed.invade(*UNEVEN, D=np.geomspace(1e-5, 1e3, 31), invader_D=1, estimate=False), tmp_path)
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 100
    assert len(shown.splitlines()[2].split()) == 32
    assert "Note: No error was estimated" in shown


def test_an_optimisation_with_many_columns_fits_the_terminal(tmp_path, capsys):
    found = ed.optimize(*UNEVEN, D=[0.1, 1], vary="r", between=[0, 3], mean=1.5, harvest=0.1, starts=2)
    totals = dict.fromkeys(("hare", "field_vole", "water_vole"), found.total / 3)
    (tmp_path / "designs").mkdir()
    show(replace(found, totals=totals, fragment_width=np.array([2.5, np.nan])), tmp_path)
    table, *_, files = capsys.readouterr().out.strip("\n").split("\n\n")
    assert max(map(len, table.splitlines())) <= 100
    assert table.split()[:8] == [
        "D",
        "start",
        "best",
        "error",
        "gain",
        "gain_error",
        "spread",
        "fragment_width",
    ]
    assert "nan" not in table and "total_hare" not in table
    assert "designs  the best design for each D" in files
