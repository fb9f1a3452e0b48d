import os
import pty
import subprocess
import sys

import pytest

import ecodiffuse as ed
from ecodiffuse import cli
from ecodiffuse.studies import theorems
from ecodiffuse.studies.theorems.evidence import Ruling
from running import CASES, command, environment, run, summary, write_case


@pytest.mark.slow
def test_the_shipped_island_runs_from_a_copy(tmp_path):
    assert "island.toml" in run("examples").stdout
    run("examples", "copy", cwd=tmp_path)
    said = run("sweep", "copy/cases/island.toml", "--timing", cwd=tmp_path).stdout
    assert "The total exceeds capacity for D <" in said and "linear solves" in said and "\x1b" not in said
    for name in ("report.html", "curve.png", "sweep.csv", "fields.pvd"):
        assert f"island-results/{name}" in said and (tmp_path / "island-results" / name).exists()
    assert {"dolfinx", "petsc4py", "numpy"} <= summary(tmp_path / "island-results")["versions"].keys()

    (tmp_path / "copy/cases/island.toml").write_text("# mine")
    assert "differs" in run("examples", "copy", cwd=tmp_path, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    sorted(path for path in CASES.rglob("*.toml") if path.parent.name not in ("open", "papers")),
    ids=lambda p: p.stem,
)
def test_every_shipped_case_runs(case):
    case, text = ed.read_case(case, {"output.fields": True}), case.read_text()
    result = case.evolve() if "[time]" in text else case.sweep()
    for member in getattr(result, "members", [result]):
        cautions = [note for note in member.notes if "slope at D = 0" not in note]
        assert member.total[0] > 0 and not cautions
        assert getattr(member, "pattern", "") != "undecided"


@pytest.mark.slow
@pytest.mark.parametrize("case", sorted(CASES.glob("open/*.toml")), ids=lambda p: p.stem)
def test_every_shipped_open_case_has_its_thresholds(case):
    # From the closed forms in the gallery, and from the eigenvalues of the network's dense matrix.
    exact = {"critical-size": [0.345830], "drift-paradox": [0.548521, 15.81895], "stream-network": [1.057623]}
    result = ed.read_case(case).sweep()
    assert result.thresholds == pytest.approx(exact[case.stem], rel=1e-4)
    assert ((result.total > 0) == (result.growth_rate > 0)).all()


@pytest.mark.slow
def test_the_ratio_stays_under_three_on_an_interval_and_passes_it_on_a_disc():
    line = ed.read_case(
        CASES / "theorems/toward-three.toml", {"parameters.width": 1e-4, "dispersal.D": 0.01}
    ).sweep()
    disc = ed.read_case(
        CASES / "theorems/past-three.toml", {"parameters.core": 0.01, "dispersal.D": 0.1}
    ).sweep()
    assert line.total[0] == pytest.approx(2.9270, abs=1e-4)
    assert disc.excess[0] - disc.error[0] > 2 * disc.capacity


def test_patches_need_neither_mpi_nor_dolfinx(tmp_path):
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys('mpi4py dolfinx basix petsc4py pyvista matplotlib'.split()))\n"
        "from ecodiffuse.cli import main\nmain()"
    )
    arguments = [sys.executable, "-c", script, "theorems", "--set", "output.report=false", "-o", tmp_path]
    assert subprocess.run([*arguments, CASES / "river.toml"], timeout=100).returncode == 0
    done = subprocess.run([*arguments, CASES / "island.toml"], timeout=100, capture_output=True, text=True)
    assert (done.returncode, "needs DOLFINx" in done.stderr) == (2, True)


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        command("sweep", write_case(tmp_path)), stdout=theirs, cwd=tmp_path, env=environment(TERM="xterm")
    )
    os.close(theirs)
    shown = b""
    with pytest.raises(OSError):
        while True:
            shown += os.read(ours, 4096)
    assert process.wait(100) == 0
    assert "━" in shown.decode() and " s] " not in shown.decode()


def test_inspect_shows_what_was_read():
    for file in (CASES / "island.toml", CASES.parent / "meshes/island.msh"):
        assert "forest (1): area" in run("inspect", file).stdout
    assert "K               10 to 80" in run("inspect", CASES / "river.toml").stdout


@pytest.mark.slow
def test_report_draws_saved_results_later(tmp_path):
    run("sweep", write_case(tmp_path), "-o", tmp_path / "out")
    run("report", tmp_path / "out", "--format", "pdf")
    assert {"report.html", "curve.png", "curve.pdf"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_version_names_the_stack():
    assert {"ecodiffuse", "dolfinx", "petsc4py", "mpi"} <= {
        line.split()[0] for line in run("--version").stdout.splitlines()
    }


def test_petsc_options_pass_through(tmp_path):
    said = run("sweep", "-log_view", write_case(tmp_path), "-pc_type", "lu", cwd=tmp_path).stdout
    assert "MatLUFactorNum" in said


def test_an_undecided_verdict_says_what_would_decide_it(tmp_path):
    case = write_case(
        tmp_path, growth={"law": "verhulst", "r": "1 + (x < 0.5)", "alpha": 1}, dispersal={"D": 1e-7}
    )
    advice = (
        run("sweep", case, "-o", tmp_path / "out")
        .stdout.partition("Try again with")[2]
        .splitlines()[0]
        .split()
    )
    assert ed.load_result(tmp_path / "out").verdict == ("undecided",)
    run("sweep", case, "-o", tmp_path / "out", *advice)
    assert ed.load_result(tmp_path / "out").verdict == ("above",)


def test_a_contradiction_is_exit_1(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(theorems, "STATEMENTS", {"false": lambda _: Ruling("contradicted", "", "", "")})
    monkeypatch.setattr(sys, "argv", ["", "theorems", str(write_case(tmp_path)), "-o", str(tmp_path / "out")])
    monkeypatch.setenv("PETSC_OPTIONS", "")
    with pytest.raises(SystemExit) as ended:
        cli.main()
    assert (ended.value.code, "contradicts: false" in capsys.readouterr().err) == (1, True)
    assert ed.load_result(tmp_path / "out").theorems[0].outcome == "contradicted"
