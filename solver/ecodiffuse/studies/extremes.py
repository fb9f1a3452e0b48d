"""The least and the greatest density."""

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.equation import Equation


def density_range(equation: Equation, u: Floats, state: Floats | None) -> tuple[Floats, Floats]:
    """For each member, over the quadrature points and the nodes. No state means the local equilibrium."""
    components = equation.space.components
    least, most = components.of_points.min(u), components.of_points.max(u)
    if equation.space.degree not in (None, 1):
        reaction = equation.nodal_reaction
        nodal = reaction.equilibrium()[-1] if state is None else state[-1] * reaction.preference
        least, most = np.minimum(least, components.min(nodal)), np.maximum(most, components.max(nodal))
    return components.members.min(least), components.members.max(most)
