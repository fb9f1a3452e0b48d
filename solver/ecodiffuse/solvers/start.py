"""The initial state."""

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.equations import Equations
from ecodiffuse.errors import InputError
from ecodiffuse.model.growth import Values


def initial_state(equations: Equations) -> Floats:
    """Never negative at an unknown, empty where the given state is, and with its total in each piece."""
    space, law = equations.space, equations.law

    def given(values: Values, i: int) -> Floats:
        v = values[law.species[i]] if law.species[i] in values else law.start(values)[i]
        return v / values["preference"] if i == equations.species - 1 else v

    rows = []
    for i, name in enumerate(law.species):
        wanted, weights = given(space.values, i), space.weights * equations.preference[i]
        if space.comm.any(~np.isfinite(wanted)):
            raise InputError(f"initial.{name}: there is no carrying capacity to start from, so give {name}.")
        # Interpolation has the higher order, but an average cannot miss a release between the nodes.
        averaged = space.reaction_diagonal(wanted) / space.reaction_diagonal(np.ones(len(wanted)))
        candidates = averaged, given(space.nodal, i)
        v = min(candidates, key=lambda v: space.comm.sum(abs(space.sample(v) - wanted) @ weights))
        have, want = (space.sample_pieces.sum(values, weights) for values in (space.sample(v), wanted))
        rows.append(v * space.pieces.spread(np.where(have > 0, want / (have + TINY), 1)))
    return np.array(rows)
