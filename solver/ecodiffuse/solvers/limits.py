"""The two ends of the curve, each from its own formula."""

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.equations import Equations, each
from ecodiffuse.discrete.space import Space
from ecodiffuse.model.growth import Law
from ecodiffuse.roots import find_roots, greatest_root


def mixed_totals(space: Space, law: Law) -> Floats:
    """For each piece, the total of u = c γδ with ∫ u F(u) = 0."""
    pieces, shape = space.sample_pieces, space.mixed_shape() * space.values["preference"]
    weights = shape * space.weights

    def balance(c: Floats) -> Floats:
        return pieces.sum(law.rate(pieces.spread(c) * shape, space.values), weights)

    low = np.zeros(pieces.count)
    saturated = law.capacity(space.values) / np.where(shape > 1e-100, shape, np.inf)
    most = 1.01 * np.maximum(pieces.max(saturated), 0)
    # At `most` every place is full. Under a drift that is far above the root, so approach it from below.
    fullest = (
        1.01 * np.maximum(pieces.max(law.capacity(space.values)), 0) / (pieces.max(shape) + ~space.closed)
    )
    high = most if space.symmetric else np.minimum(most, fullest)
    while (short := ((crowded := balance(high)) > 0) & (high < most) & (high > 0)).any():
        high = np.where(short, np.minimum(100 * high, most), high)
    scarce = balance(low)
    level = find_roots(balance, low, high, np.maximum(scarce, 0), crowded)
    if space.comm.any(law.rises(space.values)):
        level = greatest_root(balance, level)
    return level * pieces.sum(weights) * (scarce > 0) * space.closed


def slope_at_zero(equations: Equations) -> Floats:
    """dT/dD at D = 0 for each member, or NaN: the net inflow at the local equilibrium, over its decay."""
    space, values, species = equations.space, equations.space.nodal, equations.species
    u = equations.law.equilibrium(values)[-species:]
    v = np.vstack([u[:-1], u[-1] / values["preference"]])
    even = _is_level(each(space.pieces.min, v), each(space.pieces.max, v)).all(axis=0) & space.symmetric
    inflow = -equations.speeds[:, None] * each(space.flux, v) * ~space.pieces.spread(even)
    decay = np.moveaxis(equations.react(u, values)[1], 2, 0)
    singular = np.linalg.slogdet(decay).sign == 0
    decay[singular] = np.eye(species)
    change = np.linalg.solve(decay, inflow.T[..., None])[:, -1, 0]
    slopeless = _anywhere(space, singular & inflow.any(axis=0))
    if not space.exact:
        # On a mesh it is ∫∇ρ·∇K/ρ², which a jump or a sink undoes.
        sampled = equations.law.equilibrium(space.values)[-1] / space.values["preference"]
        uneven = ~_is_level(space.sample_pieces.min(sampled), space.sample_pieces.max(sampled))
        slopeless |= uneven & (_anywhere(space, v.min(axis=0) <= 0) | (not space.continuous))
    if not space.exact and species == 1:
        # Where ρ changes severalfold from node to node, the mesh has no idea of the gradient of 1/ρ.
        rho = abs(decay[:, 0, 0])
        slopeless |= _anywhere(space, abs(space.flux(rho)) > 2 * rho * space.diagonal) & ~even
    return space.members.sum(np.where(slopeless, np.nan, space.pieces.sum(change * values["preference"])))


def _is_level(least: Floats, most: Floats) -> Mask:
    return most - least <= 1e-14 * most


def _anywhere(space: Space, unknowns: Mask) -> Mask:
    """For each piece."""
    return space.pieces.max(unknowns.astype(float)) > 0
