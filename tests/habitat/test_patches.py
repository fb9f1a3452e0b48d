import numpy as np
import pytest

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.patches import patches


@pytest.mark.parametrize("count", [1, 2, 3, 6])
@pytest.mark.parametrize("topology", ["ring", "chain", "Complete"])
def test_rates(count, topology):
    one = np.eye(count)
    expected = {
        "ring": (np.roll(one, 1, 0) + np.roll(one, -1, 0)) / 2,
        "chain": np.eye(count, k=1) + np.eye(count, k=-1),
        "Complete": 1,
    }[topology] * (1 - one)
    network = patches(count, topology)
    rates = np.zeros((count, count))
    rates[network.sources, network.targets] = network.rates
    assert (rates == expected).all()
    assert len(network.rates) == np.count_nonzero(expected)
    assert list(network.ids) == [str(k + 1) for k in range(count)]


@pytest.mark.parametrize(
    ("count", "topology", "cause"),
    [
        (0, "ring", "1 or more"),
        (2.5, "ring", "whole number"),
        (True, "ring", "whole number"),
        (3, "rnig", "Did you mean 'ring'"),
        (10**14, "ring", "memory"),
        (np.int32(10**7), "complete", "memory"),
    ],
)
def test_refusals(count, topology, cause):
    with pytest.raises(InputError, match=cause):
        patches(count, topology)
