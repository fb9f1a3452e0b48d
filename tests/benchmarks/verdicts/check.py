"""Holds the references against closed forms, and their two methods against each other."""

import argparse
import sys
from dataclasses import replace

import numpy as np
import open_checks
from references import compute
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, j1, k0, k1

from model import Habitat

D, EDGE, SINK = 0.01, 0.1, 2.0


def manufactured(dimension):
    """With Verhulst growth and r = u - D Δu / u, the state is u = 2 + Π cos(πx), whose total is 2."""
    wave = "*".join(f"cos(pi*{axis})" for axis in "xyz"[:dimension])
    r = f"2 + {wave} + {D * dimension}*pi**2*{wave}/(2 + {wave})"
    found = compute(Habitat(dimension, "verhulst", {"r": r, "alpha": 1}, (D,)))
    return found.capacity + found.excess[0], 2, found.doubt[0]


def manufactured_monod():
    """The state is u = γ v with v = 2 + cos(πx), and m = γ = 1 + x. Its total is 3 - 2/π²."""
    coefficients = {
        "mobility": "1 + x",
        "preference": "1 + x",
        "u": "(1 + x)*(2 + cos(pi*x))",
        "outflow": f"{D}*pi*(sin(pi*x) + pi*(1 + x)*cos(pi*x))",
        "a": 0.5,
        "q": 1,
        "r": "(a + u)*(q + outflow/u)",
    }
    found = compute(Habitat(1, "monod", coefficients, (D,)))
    return found.capacity + found.excess[0], 3 - 2 / np.pi**2, found.doubt[0]


def source(dimension, **more):
    coefficients = {"r": f"where(x < {EDGE}, 1, -{SINK})", "alpha": 1}
    return compute(Habitat(dimension, "verhulst", coefficients, (D,), ((EDGE,), (), ()), **more))


def source_in_slab(dimension, **more):
    """At the critical D, cos(kx) in the source meets cosh(κ(1 - x)) in the sink: k² = 1/D, κ² = SINK/D."""

    def mismatch(k):
        kappa = k * np.sqrt(SINK)
        return k * np.tan(k * EDGE) - kappa * np.tanh(kappa * (1 - EDGE))

    found = source(dimension, **more)
    return found.critical_D, brentq(mismatch, 1, 1.5 / EDGE) ** -2, found.critical_D_doubt


def source_in_disc():
    """J₀(kx) in the source meets the sum of K₀(κx) and I₀(κx) that is flat at x = 1."""

    def mismatch(k):
        kappa = k * np.sqrt(SINK)
        z, share = kappa * EDGE, k1(kappa) / i1(kappa)
        return k * j1(k * EDGE) / j0(k * EDGE) - kappa * (k1(z) - share * i1(z)) / (k0(z) + share * i0(z))

    found = source(1, radial=True)
    return found.critical_D, brentq(mismatch, 1, 2.4 / EDGE) ** -2, found.critical_D_doubt


def checkerboard():
    """Finite volumes with their link across the corner, against elements that are graded to 1e-10 there."""
    coefficients = {"K": "1 + 3*x", "r": "K**0.7", "mobility": "where((x < 0.5) == (y < 0.5), 1, 20)"}
    habitat = Habitat(2, "logistic", coefficients, (D,))
    distances = 5.0 ** -np.arange(4, 15)
    knots = tuple(0.5 + np.r_[distances, -distances])
    elements = compute(replace(habitat, jumps=((0.5,), (0.5,)), knots=(knots, knots)))
    volumes = compute(replace(habitat, pixels=2))
    return volumes.excess[0], elements.excess[0], volumes.doubt[0] + elements.doubt[0]


def closed_checks():
    return {
        **{f"total in {d}D": manufactured(d) for d in (1, 2, 3)},
        "total with Monod growth, a mobility and a preference": manufactured_monod(),
        **{f"critical D in {d}D": source_in_slab(d) for d in (1, 2, 3)},
        "critical D on pixels": source_in_slab(2, pixels=10),
        "critical D on a disc": source_in_disc(),
        "excess on a checkerboard": checkerboard(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--open", action="store_true", help="check only the reference for open habitats")
    checks = ({} if parser.parse_args().open else closed_checks()) | dict(open_checks.checks())
    for name, (found, expected, doubt) in checks.items():
        print(f"{name}: {found:.10g}, with a miss of {abs(found - expected):.1e} and a doubt of {doubt:.1e}")
    return int(not all(abs(found - expected) <= doubt for found, expected, doubt in checks.values()))


if __name__ == "__main__":
    sys.exit(main())
