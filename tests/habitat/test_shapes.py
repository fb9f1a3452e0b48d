import pytest

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.shapes import Rectangle


@pytest.mark.parametrize("size", [[1, [2]], [1, 2, 3], [1, -2], "12", float("inf")])
def test_a_size_that_is_not_two_lengths(size):
    with pytest.raises(InputError, match=r"habitat\.size: give a positive number, or a list of 2"):
        Rectangle(size, 2)
