import dataclasses

import numpy as np
import pytest
from pytest import approx

from ecodiffuse.model.growth import LAWS, Custom

RNG = np.random.default_rng(1)


def instance(kind):
    values = {field.name: RNG.uniform(0.5, 1, 6) for field in dataclasses.fields(kind)}
    values |= {name: 5 * values[name] for name in ("r", "K") if name in values}
    return kind(**values), values | {name: RNG.uniform(0.5, 1, 6) for name in kind.needs}


@pytest.mark.parametrize("kind", [kind for kind in dict.fromkeys(LAWS.values()) if kind is not Custom])
def test_each_law_agrees_with_its_root_and_its_derivatives(kind):
    law, c = instance(kind)
    assert law.rate(law.capacity(c), c) == approx(0, abs=1e-12)
    equilibrium = law.equilibrium(c)
    assert equilibrium * law.rates(equilibrium, c) == approx(0, abs=1e-12)
    state = RNG.uniform(0.5, 1, equilibrium.shape)
    for j, nudge in enumerate(1e-6 * np.eye(len(state))[..., None]):
        difference = (law.rates(state + nudge, c) - law.rates(state - nudge, c)) / 2e-6
        assert law.slopes(state, c)[:, j] == approx(difference, abs=1e-7)


@pytest.mark.parametrize("K", [1e-30, 1.0, 1e40])
def test_a_custom_law_finds_its_capacity_in_any_units(K):
    law = Custom("log(K/u)")
    c = {name: part({"K": np.array([K])}) for name, part in law.coefficients().items()}
    assert law.capacity(c) == approx([K], rel=1e-13, abs=0)
    assert law.slope(np.array([K]), c) == approx([-1 / K], rel=1e-8, abs=0)
