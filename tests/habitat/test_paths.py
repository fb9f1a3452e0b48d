import pytest

from ecodiffuse import InputError, RasterHabitat, read_mesh
from ecodiffuse.habitat.paths import local_file


def test_a_name_that_the_system_refuses(tmp_path):
    path = tmp_path / ("x" * 300)
    with pytest.raises(InputError, match=r"cannot be read|no such file"):
        read_mesh(path)
    assert RasterHabitat(path).files == (path,)


def test_a_missing_file_is_offered_its_neighbour(tmp_path):
    (tmp_path / "island.msh").touch()
    with pytest.raises(InputError, match=r"Did you mean 'island\.msh'"):
        local_file(tmp_path / "iland.msh")
