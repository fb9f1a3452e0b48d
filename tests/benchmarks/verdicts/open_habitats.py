"""Kinds of habitat with a flow, or with losses through their sides. Each is drawn with a `Sketch`.

All have unit length. A long river is one that is long against √(D / r), the width of a front.
"""

from dataclasses import replace

import numpy as np
from elements import sampled_coefficients
from open_elements import drift
from rivers import washout_speed

from model import SIDES, OpenHabitat

# By dimension: the range of the greatest Péclet number over the whole length, and the least D without a flow.
PECLET = {1: (200, 2500), 2: (60, 250)}
LEAST_D = {1: 1e-7, 2: 3e-5}


def landscape(s):
    """Growth and dispersal: even, smooth, or with a jump, a sink, a source, a mobility or a preference."""
    form = s.choice("even", "smooth", "smooth", "jump", "sink", "source", "mobility", "preference")
    if form == "even":
        return s.with_capacity(s.uniform(0.5, 3))
    if form == "jump":
        return s.with_capacity(f"where({s.block()}, {s.log_uniform(1.5, 10)}, 1)", steepest=1)
    if form in ("sink", "source"):
        inside = s.block() if form == "sink" else s.band(0, s.narrow())
        gain = 1 if form == "sink" else s.log_uniform(2, 20)
        r = f"where({inside}, {gain}, -{s.log_uniform(0.05, 2)})"
        if s.rng.random() < 0.3:
            return s.habitat("monod", {"a": 1, "q": 2.5, "r": f"2.5 + {r}"})
        return s.habitat("verhulst", {"r": r, "alpha": 1})
    if form == "smooth":
        return s.with_capacity(s.smooth())
    varying = s.choice(s.smooth(), f"where({s.step(0)}, {s.log_uniform(0.1, 10)}, 1)")
    return s.with_capacity(s.smooth(), **{form: varying})


def rates(s, low, high):
    """The plane has every other rate, since its reference costs more."""
    return s.rates(low, high)[:: s.dimension]


def still(s, boundary):
    habitat = OpenHabitat(**vars(landscape(s)), boundary=tuple(boundary))
    return replace(habitat, D=rates(s, LEAST_D[s.dimension], 1))


def flowing(s, velocity, boundary=()):
    """A landscape in this flow, with rates from a large Péclet number to a small one."""
    habitat = OpenHabitat(**vars(landscape(s)), velocity=tuple(velocity), boundary=tuple(boundary))
    strongest = abs(drift(habitat, sampled_coefficients(habitat))).max()
    low = max(strongest / s.log_uniform(*PECLET[s.dimension]), LEAST_D[s.dimension])
    return replace(habitat, D=rates(s, low, max(1, 100 * low)))


def some_sides(s):
    sides = list(SIDES)[: 2 * s.dimension]
    return s.rng.permutation(sides)[: s.rng.integers(1, len(sides) + 1)].tolist()


def leaking(s, sides):
    """A leak, a permeability or both, from tiny to huge. In the plane they may vary along the sides."""
    keys = s.choice(["leak"], ["permeability"], ["leak", "permeability"])
    shape = s.choice("", "*(1 + x + y)") if s.dimension > 1 else ""
    return {"on": sides, "kind": "leaky"} | {key: f"{s.log_uniform(1e-6, 1e6)}{shape}" for key in keys}


def mouth(s, side):
    entry = {"on": [side], "kind": s.choice("outflow", "outflow", "outflow", "hostile", "hostile", "leaky")}
    return leaking(s, [side]) if entry["kind"] == "leaky" else entry


def near(s, threshold):
    """Rates on both sides of a threshold, of which the nearest are within 0.3% of it or less."""
    offsets = np.array([-0.5, -0.05, -s.log_uniform(1e-5, 3e-3), s.log_uniform(1e-5, 3e-3), 0.05, 1])
    return tuple(float(f"{D:.9g}") for D in threshold * (1 + offsets))


def even(s, r):
    """An even habitat whose F(0) is r, under one of the three laws."""
    K = s.log_uniform(0.3, 30)
    return s.habitat(
        *s.choice(
            ("logistic", {"K": K, "r": r}),
            ("verhulst", {"r": r, "alpha": K}),
            ("monod", {"a": K, "q": 1, "r": f"a*(q + {r})"}),
        )
    )


def hostile(s):
    """Hostile sides, with layers from far thinner than a cell to wider than the habitat."""
    return still(s, [{"on": some_sides(s), "kind": "hostile"}])


def critical_size(s):
    """An even habitat with hostile sides, near the D at which it becomes too small."""
    r, sides = s.log_uniform(0.2, 5), some_sides(s)
    hostile_ends = np.bincount([SIDES[side][0] for side in sides])
    habitat = replace(even(s, r), D=near(s, r / np.sum((np.pi * hostile_ends / 2) ** 2)))
    return OpenHabitat(**vars(habitat), boundary=({"on": sides, "kind": "hostile"},))


def leaky(s):
    """Leaky sides, at times beside a hostile one."""
    first, *others = some_sides(s)
    rest = s.choice(leaking(s, others), leaking(s, others), {"on": others, "kind": "hostile"})
    return still(s, [leaking(s, [first]), *([rest] if others else [])])


def pile(s):
    """A drift against a closed end, or into a closed corner."""
    return flowing(s, [f"{s.choice(1, -1) * s.log_uniform(0.01, 2)}" for _ in s.axes])


def river(s):
    """A drift towards a mouth at either end. Its speed may vary, and its source may be hostile."""
    sign, source, end = s.choice((1, "left", "right"), (1, "left", "right"), (-1, "right", "left"))
    shape = s.choice(1, 1, f"(1 + {s.uniform(-0.8, 2)}*x)", f"where({s.step(0)}, {s.uniform(0.2, 0.7)}, 1)")
    upstream = s.choice([], [], [{"on": [source], "kind": "outflow"}], [{"on": [source], "kind": "hostile"}])
    return flowing(s, [f"{sign * s.log_uniform(0.02, 0.7)}*{shape}"], [mouth(s, end), *upstream])


def washout(s, lengths=(3, 25)):
    """An even river near the D below which it is washed out. `lengths` are in widths of a front."""
    r, (kind, loss) = s.log_uniform(0.2, 5), s.choice(("outflow", 1), ("hostile", np.inf))
    D = r / s.log_uniform(*lengths) ** 2
    habitat, speed = replace(even(s, r), D=near(s, D)), f"{washout_speed(D, r, loss):.9g}"
    return OpenHabitat(**vars(habitat), velocity=(speed,), boundary=({"on": ["right"], "kind": kind},))


def long_river(s):
    """A river that is hundreds of fronts long: even and near washout, or uneven and slow."""
    if s.rng.random() < 0.5:
        return washout(s, (60, 300))
    return flowing(s, [f"{s.log_uniform(0.003, 0.02)}"], [mouth(s, "right")])


def converging(s):
    """A closed habitat whose flow converges on a point, diverges from one, or does both in turn."""
    speed = s.choice(1, -1) * s.log_uniform(0.02, 2)
    shapes = (
        s.choice(f"({s.uniform(0.2, 0.8)} - {axis})", f"sin({s.choice(1, 2, 3)}*pi*{axis})")
        for axis in s.axes
    )
    return flowing(s, [f"{speed}*{shape}" for shape in shapes])


def weak_drift(s):
    """A drift so weak that the excess is small. In an even habitat it is the only cause of an excess."""
    speed = s.choice(1, -1) * s.log_uniform(1e-5, 3e-3)
    velocity = tuple(f"{speed}*{s.choice(1, f'sin(pi*{axis})')}" for axis in s.axes)
    boundary = s.choice((), (), ({"on": ["left", "right"], "kind": "outflow"},))
    habitat = replace(s.choice(even(s, 1), even(s, 1), landscape(s)), D=rates(s, 1e-4, 1))
    return OpenHabitat(**vars(habitat), velocity=velocity, boundary=boundary)


def shear(s):
    """A channel whose current is slow or still at one bank or both. A bank may lose individuals."""
    slip, profile = s.choice(0, 0, s.uniform(0.05, 0.3)), s.choice("4*y*(1 - y)", "y", "sin(pi*y)**2")
    banks = s.choice([], [], [{"on": ["top"], "kind": "hostile"}], [leaking(s, ["bottom", "top"])])
    return flowing(s, [f"{s.log_uniform(0.1, 2)}*({slip} + {profile})", "0"], [mouth(s, "right"), *banks])


def eddies(s):
    """One or two eddies without divergence, in a closed habitat or beside a side that loses individuals."""
    speed, n = s.log_uniform(0.05, 3), s.choice(1, 1, 2)
    velocity = [f"{speed}*sin({n}*pi*x)*cos(pi*y)", f"-{n}*{speed}*cos({n}*pi*x)*sin(pi*y)"]
    return flowing(s, velocity, s.choice([], [{"on": ["top"], "kind": "hostile"}], [leaking(s, ["left"])]))
