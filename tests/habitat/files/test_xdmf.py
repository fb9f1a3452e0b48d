import os
import subprocess
import sys

import h5py
import meshio
import numpy as np
import pytest

from ecodiffuse.habitat.files import read_mesh, slabs
from habitat.files.samples import (
    assert_straight,
    boundary_measures,
    centres,
    grid,
    measure,
    read,
    refusal,
    region_measures,
    written,
)
from running import launcher

DOLFINX = """
import sys
from mpi4py import MPI
import basix, dolfinx, numpy as np

for shape, order in [("interval", 1), ("triangle", 1), ("triangle", 2), ("triangle", 3),
                     ("quadrilateral", 1),
                     ("quadrilateral", 2), ("quadrilateral", 3),
                     ("tetrahedron", 1), ("tetrahedron", 2), ("hexahedron", 2)]:
    kind = dolfinx.mesh.CellType[shape]
    d = dolfinx.mesh.cell_dim(kind)
    make = getattr(dolfinx.mesh, f"create_unit_{['interval', 'square', 'cube'][d - 1]}")
    mesh = make(MPI.COMM_WORLD, *[4] * d, *[kind][: d - 1])
    if order > 1:
        element = dolfinx.fem.coordinate_element(kind, order, int(basix.LagrangeVariant.equispaced))
        mesh = dolfinx.fem.interpolate_geometry(mesh, element)
    mesh.topology.create_connectivity(d - 1, d)
    cells = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
    x = dolfinx.mesh.compute_midpoints(mesh, d, cells)[:, 0]
    marks = np.where(x < 0.25, 4, 9).astype(np.int32)
    soil = dolfinx.mesh.meshtags(mesh, d, cells[x < 0.75], marks[x < 0.75])
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    shore = dolfinx.mesh.meshtags(mesh, d - 1, facets, np.ones_like(facets))
    soil.name, shore.name = "soil", "shore"
    with dolfinx.io.XDMFFile(mesh.comm, f"{sys.argv[1]}/{shape}-{order}.xdmf", "w") as file:
        file.write_mesh(mesh)
        if order < 3:
            file.write_meshtags(shore, mesh.geometry)
        file.write_meshtags(soil, mesh.geometry)
        for name, space in [("K", ("P", order)), ("r", ("DG", 0))] if order < 3 else []:
            f = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, space), name=name)
            for t in (0, 1):
                f.interpolate(lambda x: x[0] + t)
                file.write_function(f, t)
"""
TRIANGLE = """<Grid Name="{name}">
<Topology Type="Triangle" BaseOffset="1"><DataItem Dimensions="1 3" DataType="Int">1 2 3</DataItem></Topology>
<Geometry Type="X_Y">
<DataItem Dimensions="3">{x}</DataItem><DataItem Dimensions="3">0 0 1</DataItem></Geometry>
<Set SetType="Cell" Name="{name}"><DataItem Dimensions="1" DataType="Int">0</DataItem></Set>
</Grid>"""
TWO_GRIDS = TRIANGLE.format(name="east", x="0 2 0") + TRIANGLE.format(name="west", x="0 -1 0")


@pytest.fixture(scope="module")
def from_dolfinx(tmp_path_factory):
    """Written by two ranks, which shuffles the cells and the tags."""
    pytest.importorskip("basix")
    folder = tmp_path_factory.mktemp("dolfinx")
    subprocess.run([*launcher(2), sys.executable, "-c", DOLFINX, folder], check=True, timeout=120)
    return sorted(folder.glob("*.xdmf"))


@pytest.fixture
def small_slabs(monkeypatch):
    monkeypatch.setattr(slabs, "LARGE", 1)
    monkeypatch.setattr(slabs, "CHUNK", 7)


def assert_slabs_make_the_whole(path, ranks=3):
    whole, parts = read(path), [read_mesh(path).share(rank, ranks) for rank in range(ranks)]
    assert all(len(part.cells) < len(whole.cells) for part in parts)
    np.testing.assert_array_equal(np.concatenate([part.points for part in parts]), whole.points)
    np.testing.assert_array_equal(np.concatenate([part.cells for part in parts]), whole.cells)
    for kind in ("point_data", "cell_data"):
        assert all(getattr(part, kind).keys() == getattr(whole, kind).keys() for part in parts)
        for name, values in getattr(whole, kind).items():
            np.testing.assert_array_equal(np.concatenate([getattr(p, kind)[name] for p in parts]), values)
    starts = np.cumsum([0, *(len(part.cells) for part in parts)])
    for region, *shares in zip(whole.regions, *(part.regions for part in parts), strict=True):
        assert {share.number for share in shares} == {region.number}
        cells = np.concatenate([start + share.cells for start, share in zip(starts, shares, strict=False)])
        np.testing.assert_array_equal(cells, region.cells)
    for group, *shares in zip(whole.boundaries, *(part.boundaries for part in parts), strict=True):
        assert {(share.name, share.number) for share in shares} == {(group.name, group.number)}
        facets = np.concatenate([share.facets for share in shares])
        np.testing.assert_array_equal(*(np.unique(np.sort(f), axis=0) for f in (facets, group.facets)))
        for part, share in zip(parts, shares, strict=True):
            assert np.isin(share.facets, part.cells).all()


def test_dolfinx_meshes_with_tags_and_functions(from_dolfinx):
    assert len(from_dolfinx) == 10
    for path in from_dolfinx:
        mesh = read(path)
        assert f"{mesh.shape}-{mesh.order}" == path.stem
        assert mesh.points.shape[1] == mesh.dimension
        assert measure(mesh) == pytest.approx(1)
        assert region_measures(mesh) == pytest.approx({"4": 0.25, "9": 0.5})
        assert_straight(mesh)
        if mesh.order < 3:
            assert boundary_measures(mesh) == {"1": 2 * mesh.dimension}
            np.testing.assert_allclose(mesh.point_data["K"], mesh.points[:, 0] + 1)
            np.testing.assert_allclose(mesh.cell_data["r"], centres(mesh)[:, 0] + 1)


def test_slabs_of_dolfinx_meshes(from_dolfinx, small_slabs):
    for path in from_dolfinx:
        if path.stem.startswith(("quad", "hex")):
            assert read_mesh(path).share(1, 2) is None
        else:
            assert_slabs_make_the_whole(path)


def test_slabs_agree_about_copies_unused_points_and_z(tmp_path, small_slabs):
    points, _, triangles = grid()
    points, cells = np.vstack([[9, 9, 9], points]), 1 + np.vstack([triangles, triangles[[0, -1], ::-1]])
    marks = {"soil": [(points[cells, 0].mean(axis=1) > 1.5).astype(int)]}
    for rise in (0, 1):
        points[-1, 2] = rise
        meshio.write(
            tmp_path / "a.xdmf", meshio.Mesh(points, [("triangle", cells)], {"K": points[:, 0]}, marks)
        )
        assert_slabs_make_the_whole(tmp_path / "a.xdmf")


def test_several_arrays_of_facet_tags_and_vectors_whole_and_in_slabs(tmp_path, small_slabs):
    points, _, triangles = grid()
    points, triangles = np.vstack([[9, 9, 9], points]), triangles + 1
    mesh = meshio.Mesh(
        points, [("triangle", triangles)], {"flow": points}, {"drift": [points[triangles[:, 0]]]}
    )
    meshio.write(path := tmp_path / "a.xdmf", mesh)
    tags = {"walls": ([[1, 2], [2, 3], [3, 99], [0, 1]], [1, 2, 2, 2]), "gates": ([[1, 4], [4, 7]], [1, 1])}
    grids = ""
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        for name, (facets, values) in tags.items():
            file[f"{name}_facets"], file[name] = facets, values
            grids += f"""<Grid><Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
            <Topology Type="Polyline"><DataItem Format="HDF">a.h5:/{name}_facets</DataItem></Topology>
            <Attribute Name="{name}" Center="Cell"><DataItem Format="HDF">a.h5:/{name}</DataItem></Attribute>
            </Grid>"""
    mesh = read(written(path, path.read_text().replace("</Domain>", f"{grids}</Domain>")))
    assert boundary_measures(mesh) == {"walls:1": 0.5, "walls:2": 0.5, "gates:1": 1}
    assert [group.number for group in mesh.boundaries] == [None, 2, None]
    assert (list(mesh.point_data), list(mesh.cell_data)) == (["flow[0]", "flow[1]"], ["drift[0]", "drift[1]"])
    assert_slabs_make_the_whole(path)


def test_a_slab_with_a_flat_cell_is_refused(tmp_path, small_slabs):
    points, _, triangles = grid()
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(points, [("triangle", np.vstack([triangles, [0, 1, 2]]))]))
    with pytest.raises(ValueError, match=r"degenerate cells.*\(0, 0.5\)"):
        read_mesh(tmp_path / "a.xdmf").share(1, 2)


def test_pieces_of_a_collection_are_joined(tmp_path):
    pieces = f'<Grid GridType="Collection" CollectionType="Spatial">{TWO_GRIDS}</Grid>'
    text = f"<Xdmf><Domain>{pieces}</Domain></Xdmf>"
    mesh = read(written(tmp_path / "a.xmf", text))
    assert (len(mesh.points), region_measures(mesh)) == (4, {"east": 1, "west": 0.5})


def test_two_meshes_in_one_file_are_refused(tmp_path):
    assert "'east', 'west'" in refusal(
        written(tmp_path / "a.xdmf", f"<Xdmf><Domain>{TWO_GRIDS}</Domain></Xdmf>")
    )


def test_faults_of_the_heavy_file_name_it(tmp_path):
    points, _, triangles = grid()
    path, heavy = tmp_path / "a.xdmf", tmp_path / "a.h5"
    meshio.write(path, meshio.Mesh(points, [("triangle", triangles)]))
    with h5py.File(heavy, "r+") as file:
        del file["data0"]
        file.create_dataset("data0", (10**13, 3), float, chunks=(10, 3))
    assert "count is wrong" in refusal(path)
    assert "memory" in refusal(written(path, path.read_text().replace('"15 3"', f'"{10**13} 3"')))
    os.truncate(heavy, 1000)
    assert "a.h5: the file is cut short" in refusal(path)
    heavy.unlink()
    assert "a.h5: there is no such file" in refusal(path)
