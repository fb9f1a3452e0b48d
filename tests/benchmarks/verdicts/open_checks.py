"""Closed forms for the reference of open habitats. A check is a value, the exact one, and the doubt."""

import numpy as np
from open_references import compute
from rivers import washout_speed
from scipy.optimize import brentq

from model import OpenHabitat

EVEN = {"r": 1, "alpha": 1}


def even(D, dimension=1, velocity=(), **kinds):
    boundary = tuple({"on": [side], "kind": kind} for side, kind in kinds.items())
    return compute(OpenHabitat(dimension, "verhulst", EVEN, D, velocity=velocity, boundary=boundary))


def first_rate(found, expected):
    return found.growth_rate[0], expected, found.growth_rate_doubt[0]


def only_threshold(found, expected):
    (threshold,) = found.thresholds
    return threshold, expected, found.threshold_doubts[0]


def hostile_layer(D=1e-6):
    """By the first integral D u'² = (1 - u)² (1 + 2u) / 3, a hostile end costs (3 - √3) √D individuals."""
    found = even((D,), right="hostile")
    return found.excess[0], -(3 - np.sqrt(3)) * np.sqrt(D), found.doubt[0]


def leaky_end(D=0.2, leak=0.3, permeability=2):
    """The eigenfunction is cos(kx), with D k tan k = leak + D permeability."""
    boundary = ({"on": ["right"], "kind": "leaky", "leak": leak, "permeability": permeability},)
    k = brentq(lambda k: k * np.tan(k) - leak / D - permeability, 0, 1.57, xtol=1e-14)
    return first_rate(compute(OpenHabitat(1, "verhulst", EVEN, (D,), boundary=boundary)), 1 - D * k**2)


def river(D, kind):
    speed = washout_speed(D, 1, {"outflow": 1, "hostile": np.inf}[kind])
    return only_threshold(even((0.7 * D, 1.5 * D), velocity=(speed,), right=kind), D)


def hostile_river(dimension, D, speed):
    """Between hostile sides a drift lowers the growth rate by speed² / 4D."""
    sides = dict.fromkeys(["left", "right", "bottom", "top"][: 2 * dimension], "hostile")
    found = even((D,), dimension, (-speed, 0)[:dimension], **sides)
    return first_rate(found, 1 - speed**2 / (4 * D) - dimension * D * np.pi**2)


def balanced_pile(dimension, D=0.05):
    """No flux moves u = K = γ exp(x), so the excess is 0."""
    coefficients = {"preference": "1 + x", "mobility": "2 - x", "K": "preference*exp(x)", "r": "1 + x"}
    velocity = (f"{D}*(2 - x)/(1 + x)", 0)[:dimension]
    found = compute(OpenHabitat(dimension, "logistic", coefficients, (D,), velocity=velocity))
    return found.excess[0], 0, found.doubt[0]


def manufactured_eddy(D=0.05):
    """With r = u + div J / u, the state in an eddy is u = 2 + cos(πx), whose total is 2."""
    velocity = ("sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)")
    divergence = f"{D}*pi**2*cos(pi*x) - pi*sin(pi*x)*{velocity[0]}"
    coefficients = {"u": "2 + cos(pi*x)", "r": f"u + ({divergence})/u", "alpha": 1}
    found = compute(OpenHabitat(2, "verhulst", coefficients, (D,), velocity=velocity))
    return found.capacity + found.excess[0], 2, found.doubt[0]


def checks():
    patch = even((0.03, 0.2), left="hostile", right="hostile")
    yield "growth rate of a patch", first_rate(patch, 1 - 0.03 * np.pi**2)
    yield "threshold of a patch", only_threshold(patch, np.pi**-2)
    yield "excess of a hostile layer", hostile_layer()
    yield "growth rate with a leaky end", leaky_end()
    for kind in ("outflow", "hostile"):
        yield f"threshold of a short river, {kind}", river(0.02, kind)
        yield f"threshold of a long river, {kind}", river(1e-4, kind)
    yield "growth rate at a Péclet number of 2000", hostile_river(1, 1e-3, 2)
    yield "growth rate at a Péclet number of 200 in 2D", hostile_river(2, 1e-2, 2)
    for dimension in (1, 2):
        yield f"excess of a balanced drift in {dimension}D", balanced_pile(dimension)
    yield "total in an eddy", manufactured_eddy()
