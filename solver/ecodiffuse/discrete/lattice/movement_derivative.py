"""The derivative of the operators of a lattice by a coefficient. A prime marks a derivative by it.

A link with the conductance g and the flow q adds (z[i] - z[j]) times what it carries to z·(D A φ + B v).
Each of its two pixels gets the part of g' and q' that its own coefficients cause.
"""

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.lattice.openings import LatticeOpenings
from ecodiffuse.discrete.lattice.space import LatticeSpace
from ecodiffuse.discrete.protocols import MovementDerivative, Pairing
from ecodiffuse.discrete.transport import ScharfetterGummel
from ecodiffuse.model.derivatives import derivative_of
from ecodiffuse.model.growth import Values


class LatticeMovementDerivative(MovementDerivative):
    """`values` are the coefficients at the unknowns, as one species sees them."""

    def __init__(self, space: LatticeSpace, values: Values, openings: LatticeOpenings | None) -> None:
        self.space, self.openings = space, openings
        self.by_conductance = self.by_flow = np.zeros((1, 2))
        """As (links, ends): g' and q'."""
        if (change := values.get(derivative_of("mobility"))) is not None:
            # g = 1/(ρ[i] + ρ[j]), where the resistance ρ of half a pixel is inverse to its mobility.
            mobility = np.maximum(values["mobility"], TINY**0.25)
            squares = space.conductances(values["mobility"])[:, None] ** 2
            self.by_conductance = squares * space.at_ends(space.aspects / 2 * change / mobility**2)
        if openings:
            self.crossing, self.scaled, self.fixed = openings.derivatives()
            self.by_flow = space.at_ends(self.crossing) / 2

    def by_place(self, pairing: Pairing) -> Floats:
        space, openings, (rate, *vectors, at_unknowns) = self.space, self.openings, pairing
        z, phi, v = (space.numbering.scatter_forward(own)[space.links.T] for own in vectors)
        fall, drop, count = z[0] - z[1], v[0] - v[1], len(space.links)
        for_conductance, for_flow = rate * (phi[0] - phi[1]), v.mean(axis=0)
        amounts = np.zeros(space.numbering.local)
        if openings:
            dual, diffusing, state = (own[openings.unknowns] for own in vectors)
            lost, hostile = rate * self.scaled * diffusing + self.fixed * state, openings.hostile
            outward = openings.outward(self.crossing)[hostile]
            lost[hostile] += outward * state[hostile] / 2
            if isinstance(openings.transport, ScharfetterGummel):  # its links to hostile faces come last
                by_flow, by_conductance = openings.transport.diffusion_slopes(rate)
                for_conductance += drop * by_conductance[:count]
                for_flow += drop * by_flow[:count]
                added = by_flow[count:] * outward + by_conductance[count:] * self.scaled[hostile]
                lost[hostile] += added * state[hostile]
            amounts += np.bincount(openings.unknowns, dual * lost, len(amounts))
        at_ends = (fall * for_conductance)[:, None] * self.by_conductance
        at_ends = at_ends + (fall * for_flow)[:, None] * self.by_flow
        amounts += np.bincount(space.links.ravel(), at_ends.ravel(), len(amounts))
        return space.numbering.scatter_reverse(amounts) + (0 if at_unknowns is None else at_unknowns)

    def in_view(self, pairing: Pairing) -> Floats:
        return (self.by_place(pairing) / self.space.weights)[self.space.numbering.order]
