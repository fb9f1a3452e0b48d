"""The two ends of the curve, each from its own formula."""

import numpy as np

from ecodiffuse.arrays import Floats, Mask, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.model.reaction import Reaction
from ecodiffuse.roots import find_roots, greatest_root
from ecodiffuse.solvers.algebra import Algebra


def mixed_totals(algebra: Algebra, reaction: Reaction, leaks: Floats | float = 0.0) -> Floats:
    """Each component's total of u = c γ δ with ∫ u F(u) = c leaks, for A δ = 0 and the preference γ."""
    space, K = algebra.space, reaction.capacity
    points, closed = space.components.of_points, space.components.closed
    shape = algebra.null_vector() * reaction.preference
    weights = shape * space.weights

    def balance(c: Floats) -> Floats:
        return points.sum(reaction.per_head(points.expand(c) * shape), weights) - leaks

    # At `most` every place is full. Under a drift that is far above the root, so approach it from below.
    most = 1.01 * points.max(K / np.where(shape > 1e-100, shape, np.inf))
    fullest = 1.01 * points.max(K) / (points.max(shape) + ~closed)
    low, high = np.zeros(points.count), most if algebra.dispersal.symmetric else np.minimum(most, fullest)
    while (short := ((crowded := balance(high)) > 0) & (high < most) & (high > 0)).any():
        high = np.where(short, np.minimum(100 * high, most), high)
    scarce = balance(low)
    level = find_roots(balance, low, high, np.maximum(scarce, 0), crowded)
    if space.comm.any(reaction.rises):
        level = greatest_root(balance, level)
    return level * points.sum(weights) * (scarce > 0) * closed


def fences(algebra: Algebra) -> Mask:
    """The components in which nothing moves."""
    return algebra.space.components.max(algebra.dispersal.diagonal) == 0


def with_fences(algebra: Algebra, capacity: Floats, mixed: Floats) -> Floats:
    """The mixed totals of the components, but the capacity of those that are fences."""
    space = algebra.space
    return np.where(fences(algebra), space.components.of_points.sum(capacity, space.weights), mixed)


def slope_at_zero(equation: Equation) -> Floats:
    """dT/dD at D = 0 for each member, or NaN.

    It is the net inflow at the local equilibrium, divided by the rate ρ at which growth restores that.
    """
    space, A, nodal, species = equation.space, equation.dispersal, equation.nodal_reaction, equation.species
    components = space.components

    def anywhere(unknowns: Mask) -> Mask:
        return components.max(unknowns.astype(float)) > 0

    u = nodal.equilibrium()[-species:]
    v = np.vstack([u[:-1], u[-1] / nodal.preference])
    even = _is_level(each(components.min, v), each(components.max, v)).all(axis=0) & A.symmetric
    inflow = -equation.speeds[:, None] * each(A.apply, v) * ~components.expand(even)
    jacobians = np.moveaxis(nodal.linearise(u)[1], 2, 0)
    singular = np.linalg.slogdet(jacobians).sign == 0
    jacobians[singular] = np.eye(species)
    change = np.linalg.solve(jacobians, inflow.T[..., None])[:, -1, 0]
    slopeless = anywhere(singular & inflow.any(axis=0))
    if not space.exact:
        # On a mesh it is ∫∇ρ·∇K/ρ², which a jump or a sink undoes.
        at_points = equation.reaction.equilibrium()[-1] / equation.reaction.preference
        uneven = ~_is_level(components.of_points.min(at_points), components.of_points.max(at_points))
        slopeless |= uneven & (anywhere(v.min(axis=0) <= 0) | (not equation.continuous))
    if not space.exact and species == 1:
        # Where ρ changes severalfold from node to node, the mesh has no idea of the gradient of 1/ρ.
        rho = abs(jacobians[:, 0, 0])
        slopeless |= anywhere(abs(A.apply(rho)) > 2 * rho * A.diagonal) & ~even
    return components.members.sum(np.where(slopeless, np.nan, components.sum(change * nodal.preference)))


def _is_level(least: Floats, most: Floats) -> Mask:
    return most - least <= 1e-14 * most
