"""Studies on a branching network of lines, against finite volumes on the same star."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import shapely
from pytest import approx
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

import ecodiffuse as ed
from habitat.landscape.maps import vector
from running import BIN, column, environment, run, write_case

ARMS = np.array([(-2, 0), (1.5, 0), (0.6, 0.8), (0, -3)])
K = np.array([4.0, 4.0, 1.0, 2.0])
GROWTH = {"law": "pearl-verhulst", "K": {"field": "K"}, "r": "K * (1 + x**2 / 4)"}
RATES = [0.02, 0.5, 20]


@pytest.fixture
def star(tmp_path):
    """The first two arms are one line, on whose middle the others end."""
    shapes = shapely.linestrings([ARMS[:2], [ARMS[2], (0, 0)], [(0, 0), ARMS[3]]])
    return vector(tmp_path / "star.gpkg", shapes, K=K[1:])


def finite_volumes(count=1500):
    """Cell widths, r, K and the Laplacian. The density at the centre is such that the fluxes balance."""
    h = np.hypot(*ARMS.T) / count
    x = np.outer(ARMS[:, 0], (np.arange(count) + 0.5) / count).ravel()
    difference = sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)
    stiffness = sparse.block_diag([difference.T @ difference / step for step in h], format="lil")
    first, conductance = np.arange(len(h)) * count, 2 / h
    centre = np.diag(conductance) - np.outer(conductance, conductance) / conductance.sum()
    stiffness[np.ix_(first, first)] += centre
    widths, capacity = np.repeat(h, count), np.repeat(K, count)
    return widths, capacity * (1 + x**2 / 4), capacity, -sparse.diags_array(1 / widths) @ stiffness.tocsr()


def steady_total(D):
    widths, r, K, laplacian = finite_volumes()
    u = np.full(len(K), K.max())
    for _ in range(12):
        jacobian = D * laplacian + sparse.diags_array(r * (1 - 2 * u / K))
        u -= spsolve(jacobian.tocsc(), D * laplacian @ u + r * u * (1 - u / K))
    return widths @ u


def law():
    return ed.PearlVerhulst(r=GROWTH["r"], K=ed.Field("K"))


@pytest.mark.parametrize("degree", [1, 2])
def test_the_estimate_covers_the_error_on_a_star(star, degree):
    result = ed.sweep(ed.Lines(star, 0.2, crs="none"), law(), RATES, degree=degree)
    miss = np.abs(result.total - [steady_total(D) for D in RATES])
    assert result.capacity == approx(21)
    assert (miss <= result.error + 1e-5).all()
    assert (result.error <= 30 * miss + 1e-5).all()


@pytest.mark.slow
def test_refining_to_a_tolerance_converges_on_a_star(star):
    result = ed.sweep(ed.Lines(star, 1, crs="none"), law(), RATES, tolerance=1e-6)
    assert result.total == approx([steady_total(D) for D in RATES], abs=4e-5)


@pytest.mark.slow
def test_a_population_spreads_through_the_junction(star):
    widths, r, K, laplacian = finite_volumes(300)
    start = np.repeat([0, 0, 1.0, 0], 300)
    exact = solve_ivp(
        lambda _, u: 0.5 * laplacian @ u + r * u * (1 - u / K),
        (0, 1), start, "BDF", jac_sparsity=laplacian, rtol=1e-7, atol=1e-9,
    )  # fmt: skip
    initial = ed.Regions({1: 1}, default=0, field="K")
    course = ed.evolve(ed.Lines(star, 0.02, crs="none"), law(), 0.5, initial=initial, end=1)
    assert course.total[-1] == approx(widths @ exact.y[:, -1], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_command_decides_and_draws(star, tmp_path, ranks):
    habitat = {"lines": star.name, "cell_size": 0.2, "crs": "none", "refine": 1}
    case = write_case(
        tmp_path, habitat=habitat, growth=GROWTH, dispersal={"D": RATES}, output={"report": True}
    )
    assert "in the plane" in run("inspect", case, ranks=ranks).stdout
    run("sweep", case, "--decide", "-o", tmp_path / "out", ranks=ranks)
    total, error = (column(tmp_path / "out/sweep.csv", name) for name in ("total", "error"))
    assert (np.abs(total - [steady_total(D) for D in RATES]) <= error + 1e-5).all()
    assert (error < np.abs(total - 21)).all()
    assert "The network is in 1 piece" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_junctions_stay_whole_as_two_ranks_refine_to_a_tolerance(star, tmp_path):
    habitat = {"lines": star.name, "cell_size": 0.2, "crs": "none"}
    tables = {"growth": GROWTH, "dispersal": {"D": RATES}, "accuracy": {"tolerance": 1e-6}}
    run("sweep", write_case(tmp_path, habitat=habitat, **tables), "-o", tmp_path / "out", ranks=2)
    assert column(tmp_path / "out/sweep.csv") == approx([steady_total(D) for D in RATES], abs=4e-5)


@pytest.mark.slow
def test_the_guide_does_what_it_says(tmp_path):
    page = (Path(__file__).parents[2] / "docs/how-to/rivers.md").read_text(encoding="utf-8")
    lines, case, *commands = re.findall(r"^```\w+\n(.*?)^```", page, re.S | re.M)
    (tmp_path / "rivers.geojson").write_text(lines)
    (tmp_path / "rivers.toml").write_text(case)
    env = environment(PATH=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    said = subprocess.check_output(
        ["sh", "-ec", "".join(commands)], cwd=tmp_path, env=env, text=True, timeout=600
    )
    for quotation in re.findall(r"^> (.*)", page, re.M):
        assert quotation in " ".join(said.split())
    assert ed.load_result(tmp_path / "joined").capacity == approx(6 * 80 + 2 * 20 + 3 * 10)
