"""The derivative of the operators of a network by a coefficient. A prime marks a derivative by it."""

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.graph.openings import NetworkOpenings
from ecodiffuse.discrete.graph.space import Links
from ecodiffuse.discrete.protocols import MovementDerivative, Pairing
from ecodiffuse.discrete.transport import Transport
from ecodiffuse.model.derivatives import derivative_of
from ecodiffuse.model.growth import Values


class NetworkMovementDerivative(MovementDerivative):
    """`links` are all those of dispersal, and `values` are the coefficients as one species sees them."""

    def __init__(
        self, links: Links, values: Values, transport: Transport | None, openings: NetworkOpenings | None
    ) -> None:
        self.links, self.values, self.transport, self.openings = links, values, transport, openings

    def by_place(self, pairing: Pairing) -> Floats:
        (rate, z, phi, v, at_unknowns), values, openings = pairing, self.values, self.openings
        amounts = np.zeros(len(z)) if at_unknowns is None else at_unknowns.copy()
        if (change := values.get(derivative_of("mobility"))) is not None:
            m = values["mobility"]
            sources, targets, rates = self.links.among(
                (m[self.links.sources] > 0) & (m[self.links.targets] > 0)
            )
            gains = rate * rates * phi[sources] * (z[sources] - z[targets])
            # The harmonic mean 2ab/(a + b) has the slope 2 (b/(a + b))² by a.
            for own, other in ((sources, targets), (targets, sources)):
                amounts += change * np.bincount(
                    own, gains * 2 * (m[other] / (m[own] + m[other])) ** 2, len(z)
                )
        if openings:
            leak, permeability = (openings.leaks(name, derivative=True) for name in ("leak", "permeability"))
            amounts += z * values["preference"] * (leak * v + rate * permeability * phi)
            if (change := values.get(derivative_of("preference"))) is not None:
                amounts += z * change * rate * openings.leaks("permeability") * phi
                if self.transport:  # each column of B is in proportion to the preference
                    amounts += change / values["preference"] * v * self.transport.centred.transpose().apply(z)
        return amounts

    def in_view(self, pairing: Pairing) -> Floats:
        return self.by_place(pairing)
