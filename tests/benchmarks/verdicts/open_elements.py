"""Spectral elements with a flow and with losses through the sides, on grids that resolve the flow."""

import numpy as np
from discretisation import factorise
from elements import SpectralElements, graded_borders, reaction_layer, sampled_coefficients, subdivide
from scipy import sparse

from model import SIDES, evaluate

# A hostile side loses individuals at this rate, which makes u = 0 there to far below rounding.
PENALTY = 1e30
# By dimension: the greatest Péclet number of an element. Upstream of a population u falls exponentially, and
# an error in that tail would grow as it drifts, so the flow is resolved everywhere and not only in layers.
ELEMENT_PECLET = {1: 8, 2: 14}
# On a line a front may stand anywhere, so an element spans a few reaction layers, down to a least length.
LAYERS_PER_ELEMENT, LEAST_FRONT_ELEMENT = 4, 0.005


def velocities(habitat, c):
    """The velocity at the points of the coefficients c, with a row for each axis."""
    return np.array([evaluate(each, c.coordinates) for each in habitat.velocity or [0.0] * habitat.dimension])


def drift(habitat, c):
    """b γ / m, which is D grad(log v) where the flux vanishes."""
    return velocities(habitat, c) * c.preference / c.mobility


def open_borders(habitat, D):
    """For each axis, the borders of elements that resolve the coefficients, the layers and the flow."""
    c = sampled_coefficients(habitat)
    with np.errstate(divide="ignore"):
        drift_layers = D / abs(drift(habitat, c)).max(axis=1)
    longest = np.minimum(ELEMENT_PECLET[habitat.dimension] * drift_layers, 1)
    if habitat.dimension == 1:
        longest = np.minimum(longest, max(LAYERS_PER_ELEMENT * reaction_layer(c, D), LEAST_FRONT_ELEMENT))
    return list(map(subdivide, graded_borders(habitat, D, 2 * drift_layers.min()), longest))


class OpenElements(SpectralElements):
    """Gᵀ diag(conductance) (D G - diag(drift) V) v + loss v = Σ w u F(u), where V gives v at the points.

    A constant is no supersolution in a converging flow. But the Jacobian at u ≥ K has a positive inverse and
    u F(u) is concave, so Newton's first iterate is one, and the rest fall to the greatest steady state.
    """

    # Near washout each step only halves a tail that has to fall by many orders of magnitude.
    newton_tolerance, newton_iterations = 1e-11, 400

    def __init__(self, habitat, borders, degree):
        super().__init__(habitat, borders, degree)
        self.habitat, self.last_transport = habitat, (None, None)
        self.point_shape = tuple(len(axis.points) for axis in self.axes)
        self.values = sparse.eye_array(self.unknowns, format="csr")[np.tile(self.nodes, len(self.axes))]
        self.drift = drift(habitat, self.coefficients).ravel()
        self.leak, self.permeability = np.zeros((2, self.unknowns))
        for entry in habitat.boundary:
            for side in entry["on"]:
                self.open_side(entry, *SIDES[side])

    def open_side(self, entry, axis, sign):
        c, end = self.coefficients, 0 if sign < 0 else -1
        points = np.arange(len(self.nodes)).reshape(self.point_shape).take(end, axis).ravel()
        areas = self.weights[points] / self.axes[axis].weights[end]
        leak = {
            "closed": 0,
            "hostile": PENALTY,
            "outflow": np.maximum(sign * velocities(self.habitat, c)[axis], 0),
            "leaky": evaluate(entry.get("leak", 0), c.coordinates),
        }[entry["kind"]]
        permeability = evaluate(entry.get("permeability", 0), c.coordinates)
        for loss, rate in ((self.leak, leak), (self.permeability, permeability)):
            np.add.at(loss, self.nodes[points], areas * (rate * c.preference)[points])

    def loss(self, D):
        return self.leak + D * self.permeability

    def outflow(self, D, v):
        flux = self.conductance * (self.drift * (self.values @ v) - D * (self.gradient @ v))
        return self.loss(D) * v - self.gradient.T @ flux

    def shifted_gradient(self, shift):
        """The matrix that takes v to grad v - shift v at the points."""
        return self.gradient - sparse.diags_array(shift) @ self.values

    def transport(self, D, gauge=0.0):
        """The matrix of the outflow. With gauge = grad ψ, it acts on exp(-ψ) v and has the same spectrum."""
        gauge = np.broadcast_to(gauge, self.drift.shape)
        test, trial = self.shifted_gradient(gauge), self.shifted_gradient(self.drift / D - gauge)
        return test.T @ sparse.diags_array(D * self.conductance) @ trial + sparse.diags_array(self.loss(D))

    def solver(self, D, diagonal, tolerance):
        if self.last_transport[0] != D:
            self.last_transport = D, self.transport(D)
        return factorise(self.last_transport[1] + sparse.diags_array(diagonal))
