import os

import netCDF4
import numpy as np
import pytest

from habitat.files.samples import (
    grid,
    read,
    refusal,
    region_measures,
)


def exodus(path, flavour, **sets):
    points, quads, triangles = grid()
    names = {"eb_names": ["forest", ""], "name_nod_var": ["K"], "name_elem_var": ["r"]}
    arrays = {key: np.array(words, "S33").view("S1").reshape(-1, 33) for key, words in names.items()} | {
        "eb_prop1": np.array([10, 20], "i4"),
        "vals_nod_var1": np.array([points[:, 0], points[:, 0] + 1]),
        "vals_elem_var1eb2": np.full((2, 12), 3.0),
        "connect1": (quads[:2] + 1).astype("i4"),
        "connect2": (triangles[4:] + 1).astype("i4"),
        "coordx": points[:, 0],
        "coordy": points[:, 1],
    }
    if sets:
        arrays["els_names"] = np.array(list(sets), "S33").view("S1").reshape(-1, 33)
        arrays |= {f"elem_els{k}": np.array(cells, "i4") for k, cells in enumerate(sets.values(), 1)}
    with netCDF4.Dataset(path, "w", format=flavour) as file:
        for name, values in arrays.items():
            dimensions = [file.createDimension(f"{name}_{k}", n) for k, n in enumerate(values.shape)]
            file.createVariable(name, values.dtype, dimensions)[:] = values
        file["connect1"].elem_type, file["connect2"].elem_type = "SHELL4", "tri3"
    return path


@pytest.mark.parametrize(
    "flavour", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_blocks_and_variables_and_a_missing_end(tmp_path, flavour):
    mesh = read(path := exodus(tmp_path / "a.e", flavour))
    assert region_measures(mesh) == {"forest": 0.5, "20": 1.5}
    np.testing.assert_array_equal(mesh.point_data["K"], mesh.points[:, 0] + 1)
    np.testing.assert_array_equal(mesh.cell_data["r"], [np.nan] * 4 + [3] * 12)
    os.truncate(path, path.stat().st_size - 16)
    assert "cut short" in refusal(path)


def test_element_sets_count_through_the_blocks(tmp_path):
    mesh = read(exodus(tmp_path / "a.e", "NETCDF4", shore=[14, 2, 3], pond=[1]))
    assert region_measures(mesh) == {"forest": 0.5, "20": 1.5, "shore": 0.5, "pond": 0.25}


@pytest.mark.parametrize("whole", [14, 50])
def test_a_part_is_told_by_the_count_of_the_whole(tmp_path, whole):
    with netCDF4.Dataset(path := exodus(tmp_path / "a.e", "NETCDF3_CLASSIC"), "a") as file:
        file.createDimension("num_elems_global", whole)
    mesh = read(path)
    assert ["14 of its 50 elements" in note and "epu" in note for note in mesh.notes] == [True] * (whole > 14)
    assert region_measures(mesh) == {"forest": 0.5, "20": 1.5}


@pytest.mark.parametrize(
    ("name", "parts"), [("a.e.4.0", 4), ("a.exo.16.07", 16), ("a.e.1.0", 0), ("a.4.0.e", 0)]
)
def test_a_part_is_told_by_its_name(tmp_path, name, parts):
    notes = read(exodus(tmp_path / name, "NETCDF4")).notes
    assert [f"one of {parts})" in note for note in notes] == [True] * bool(parts)
