import numpy as np
import pytest

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.coefficients import Regions, coefficient
from ecodiffuse.habitat.mesh import Mesh, Region


@pytest.mark.parametrize("value", [[1, [2, 3]], [[1, 2]], ["a", "b"], True, None])
def test_what_is_no_coefficient(value):
    with pytest.raises(InputError, match="is not a number, a formula"):
        coefficient(value)


def test_overlapping_regions_may_hold_arrays():
    regions = Region("land", None, np.array([0, 1])), Region("wood", None, np.array([1]))
    line = Mesh(np.arange(3.0)[:, None], np.array([[0, 1], [1, 2]]), "interval", regions=regions)
    assert Regions({"land": np.ones(2), "wood": np.ones(2)}).attach(line)[1].tolist() == [0, 1]
    with pytest.raises(InputError, match="overlap and have different values"):
        Regions({"land": np.ones(2), "wood": np.zeros(2)}).attach(line)
