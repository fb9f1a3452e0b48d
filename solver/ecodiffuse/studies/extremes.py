"""The least and the greatest density."""

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.space import Space


def density_range(space: Space, u: Floats, state: Floats | None) -> tuple[Floats, Floats]:
    """For each member, over u at the samples and at the nodes. No state means the local equilibrium."""
    least, most = space.sample_pieces.min(u), space.sample_pieces.max(u)
    if space.degree not in (None, 1):
        values = space.nodal
        nodal = space.model.law.equilibrium(values)[-1] if state is None else state[-1] * values["preference"]
        least, most = np.minimum(least, space.pieces.min(nodal)), np.maximum(most, space.pieces.max(nodal))
    return space.members.min(least), space.members.max(most)
