"""Files that a library in C makes, on a disk that fills."""

import errno
import subprocess
import sys
import tempfile

import numpy as np
import pytest
import rasterio
from pytest import approx

import ecodiffuse as ed
from disks import full_disk
from ecodiffuse.communicator import Communicator
from ecodiffuse.habitat.landscape import Outline
from ecodiffuse.habitat.landscape.grid import read_grid
from ecodiffuse.report.pictures import draw
from ecodiffuse.results.checkpoints import Checkpoints
from habitat.landscape.maps import plot, vector
from running import column, environment, write_case

# MPI starts first, since it keeps its shared memory in files.
CRAMPED = """
import resource, mpi4py.MPI, ecodiffuse.cli
resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))
ecodiffuse.cli.main()
"""


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.slow
def test_a_run_whose_geotiff_does_not_fit_fails_and_can_be_resumed(tmp_path):
    (tmp_path / "K.asc").write_text(
        "ncols 20\nnrows 20\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
        + " ".join(map(str, np.random.default_rng(0).uniform(1, 2, 400)))
    )
    case = write_case(
        tmp_path,
        habitat={"raster": "K.asc", "lattice": True},
        growth={"law": "pearl-verhulst", "r": 1, "K": {"raster": "K.asc"}},
        dispersal={"D": np.geomspace(0.01, 1, 40).tolist()},
    )
    out = tmp_path / "out"
    command = [sys.executable, "-B", "-c", CRAMPED, "sweep", case, "-o", out]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 1
    assert done.stderr == f"error: {out / 'u.tif'}: File too large. To go on, use --resume.\n"
    assert not list(out.glob("*.tif*"))
    ed.read_case(case).sweep(out, resume=True)
    with rasterio.open(out / "u.tif") as file:
        assert file.read().sum(axis=(1, 2)) == approx(column(out / "sweep.csv"), rel=1e-5)

    good = (out / "u.tif").read_bytes()
    assert subprocess.run(command, env=environment(), capture_output=True, timeout=300).returncode == 1
    assert (out / "u.tif").read_bytes() == good


def test_an_ascii_grid_is_not_blamed_for_a_full_disk(tmp_path):
    (path := tmp_path / "K.asc").write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n7\n")
    assert read_grid(path).width == 1
    with pytest.raises(OSError) as caught, full_disk(20):
        read_grid(path)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, tempfile.gettempdir())


def test_gmsh_needs_no_room_on_the_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    path = vector(tmp_path / "land.gpkg", [plot(0, 0, 1000, 1000)])
    cells = Outline(path, 0.1, "km").share(0, 1).cells
    with full_disk(2000):
        assert np.array_equal(Outline(path, 0.1, "km").share(0, 1).cells, cells)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["png", "pdf", "svg"])
def test_a_figure_that_does_not_fit_keeps_the_earlier_one(tmp_path, kind):
    result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=1, K=[1, 2]), D=[0.1, 1])
    draw(result, tmp_path, (kind,))
    earlier = contents(tmp_path)
    with pytest.raises(OSError, match=f"curve.{kind}"), full_disk(2000):
        draw(result, tmp_path, (kind,))
    assert contents(tmp_path) == earlier


def test_a_checkpoint_that_does_not_fit_keeps_the_earlier_one(tmp_path):
    checkpoints, places = Checkpoints(tmp_path, Communicator()), np.arange(500.0)[:, None]
    checkpoints.write(1.0, places, places.T)
    earlier = contents(tmp_path)
    with pytest.raises(OSError) as caught, full_disk((tmp_path / "1-0.npz").stat().st_size - 1):
        checkpoints.write(2.0, places, 2 * places.T)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(tmp_path / "2-0.npz"))
    assert contents(tmp_path) == earlier
