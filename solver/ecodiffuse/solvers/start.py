"""The initial state."""

from collections.abc import Sequence

import numpy as np

from ecodiffuse.arrays import TINY, Floats, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.protocols import Discretisation
from ecodiffuse.errors import InputError
from ecodiffuse.model.reaction import Reaction

_FIRST_SHARE = 1e-6
"""Of all that its supply could bring."""


def nodal_average(space: Discretisation, f: Floats) -> Floats:
    """The mean of f round each unknown. Its weights are never negative, at any degree."""
    return space.multiplication(f).diagonal / space.multiplication(np.ones(len(f))).diagonal


def initial_density(equation: Equation, reaction: Reaction, i: int) -> Floats:
    """Of species i, as it was given, at the places of the reaction."""
    name = reaction.names[i]
    u = reaction.values[name] if name in reaction.values else reaction.default_start()[i]
    return u if equation.hostile_patches is None else u * ~equation.hostile_patches


def least_sizes(equation: Equation, state: Floats, times: Sequence[float]) -> Floats:
    """What a time step's error counts against in each species that is absent now, but may get a supply."""
    absent = equation.sizes(state) == 0
    if not (absent.any() and equation.reaction.is_community):
        return np.zeros(len(state))
    u, probes = equation.density(state), np.union1d(times[:: 1 + len(times) // 50], times[-1:])
    supplies = [each(equation.space.integral, abs(equation.at(t).reaction.rates(u)))[:, 0] for t in probes]
    gained = np.max(supplies, axis=0) * (times[-1] - times[0]) / equation.space.integral(np.ones(u.shape[1]))
    return _FIRST_SHARE * absent * np.where(gained > 0, gained, gained.max() or 1.0)


def initial_state(equation: Equation) -> Floats:
    """Never negative at an unknown, and empty where the given state is.

    It has the given total in each component, unless a hostile edge takes its share at once.
    """
    space, components, names = equation.space, equation.space.components, equation.reaction.names
    hostile = space.comm.any(len(space.numbering.hostile))

    def given(reaction: Reaction, i: int) -> Floats:
        return initial_density(equation, reaction, i) / reaction.preference_of(i)

    rows = []
    for i, name in enumerate(names):
        wanted, weights = given(equation.reaction, i), space.weights * equation.preference[i]
        if space.comm.any(~np.isfinite(wanted)):
            raise InputError(f"initial.{name}: there is no carrying capacity to start from, so give {name}.")
        # Interpolation has the higher order, but an average cannot miss a release between the nodes.
        averaged, nodal = nodal_average(space, wanted), given(equation.nodal_reaction, i)
        is_missed = (components.max(nodal) <= 0) & (components.max(averaged) > 0)
        candidates = averaged, np.where(components.expand(is_missed), averaged, nodal)
        v = min(candidates, key=lambda v: space.comm.sum(abs(space.at_points(v) - wanted) @ weights))
        if hostile:  # only what lies away from the edge is compared
            weights = weights * (abs(space.at_points(np.ones(len(v))) - 1) < 1e-9)
        have, want = (components.of_points.sum(values, weights) for values in (space.at_points(v), wanted))
        rows.append(v * components.expand(np.where(have > 0, want / (have + TINY), 1)))
    return np.array(rows)
