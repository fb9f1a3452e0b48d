import pytest

from habitat.files.samples import gmsh_session


@pytest.fixture
def gmsh():
    with gmsh_session() as session:
        yield session
