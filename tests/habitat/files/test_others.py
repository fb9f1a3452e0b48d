import meshio
import numpy as np
import pytest

import ecodiffuse as ed


def written(path, shape):
    grid = shape.share(0, 1)
    kind = {"triangle": "triangle", "tetrahedron": "tetra"}[grid.shape]
    points = np.pad(grid.points, [(0, 0), (0, 3 - grid.dimension)])
    meshio.write(path, meshio.Mesh(points, [(kind, grid.cells)]))
    return path


@pytest.mark.parametrize("suffix", ["xml", "su2", "nas", "vol", "off", "avs", "tec", "mdpa", "f3grid"])
def test_the_further_formats_of_meshio_give_the_same_habitat(tmp_path, suffix):
    shape = ed.Rectangle([2, 3], 2) if suffix == "off" else ed.Box([2, 3, 1], 2)
    mesh = ed.read_mesh(written(tmp_path / f"habitat.{suffix}", shape))
    result = ed.sweep(mesh, ed.PearlVerhulst(r=1, K="1 + x"), 0, estimate=False, degree=2)
    assert (result.measure, result.capacity) == pytest.approx((6, 12))


@pytest.mark.parametrize("suffix", ["xml", "nas", "vol", "off", "su2"])
def test_a_file_that_meshio_cannot_read_is_refused_quietly(tmp_path, capsys, suffix):
    (path := tmp_path / f"habitat.{suffix}").write_text("not a mesh\n")
    with pytest.raises(ed.InputError, match=path.name):
        ed.read_mesh(path).share(0, 1)
    assert capsys.readouterr() == ("", "")
