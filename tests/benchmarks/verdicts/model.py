"""A habitat as plain data, and its equation: div J = u F(u), with J = -D m grad v + b u and v = u/γ.

Only an open habitat has a velocity b, or a flux through its boundary.
"""

from dataclasses import dataclass

import numpy as np

FUNCTIONS = {name: getattr(np, name) for name in ("abs", "cos", "exp", "floor", "pi", "sin", "tanh", "where")}
NO_DATA = 0
# For each side: the axis across it, and the sign of its outward normal.
SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}


@dataclass(frozen=True)
class Habitat:
    """The unit interval, square, cube or disc, with a growth law on it."""

    dimension: int
    """The number of coordinates on which the coefficients depend."""
    law: str
    coefficients: dict
    """Formulas in the coordinates and in earlier coefficients, or a value for each class of `cover`."""
    D: tuple
    jumps: tuple = ((), (), ())
    """For each axis, where a coefficient jumps."""
    knots: tuple = ((), (), ())
    """For each axis, borders of elements that resolve the narrow smooth features."""
    element_size: float = 0.25
    """The longest element that resolves the other smooth features."""
    radial: bool = False
    """Whether x is the distance from the centre of a disc."""
    pixels: int = 0
    """If not 0, all jumps lie between this many pixels a side, and the mobility has at most two values."""
    cover: tuple = ()
    """The class of each pixel, as cover[x][y]."""


@dataclass(frozen=True)
class OpenHabitat(Habitat):
    """The unit interval or square, with a flow in it or losses through its sides."""

    velocity: tuple = ()
    """A formula for each axis, or nothing in still water."""
    boundary: tuple = ()
    """Entries with the keys `on` (a list of sides), `kind`, `leak` and `permeability`. None share a side."""


class Coefficients:
    """A habitat's coefficients at some points, and its growth law there."""

    def __init__(self, habitat, points):
        self.coordinates = dict(zip("xyz", points, strict=False))
        values = {"mobility": 1.0, "preference": 1.0} | self.coordinates
        for name, coefficient in habitat.coefficients.items():
            if isinstance(coefficient, dict):
                table = np.array([coefficient.get(k, np.nan) for k in range(max(coefficient) + 1)])
                values[name] = table[classes_at(habitat, points)]
            else:
                values[name] = evaluate(coefficient, values)
        values = {name: np.broadcast_to(value, points[0].shape) for name, value in values.items()}
        self.mobility, self.preference, self.r = values["mobility"], values["preference"], values["r"]
        self.monod = habitat.law == "monod"
        if self.monod:
            self.a, self.q = values["a"], values["q"]
            self.K = self.r / self.q - self.a
        else:
            self.alpha = values["alpha"] if habitat.law == "verhulst" else self.r / values["K"]
            self.K = self.r / self.alpha

    def growth(self, u):
        """u F(|u|), so that an undershoot on a coarse grid meets no pole and does not run away."""
        return u * (self.r / (self.a + abs(u)) - self.q if self.monod else self.r - self.alpha * abs(u))

    def slope(self, u):
        """The derivative of the growth."""
        if self.monod:
            return self.r * self.a / (self.a + abs(u)) ** 2 - self.q
        return self.r - 2 * self.alpha * abs(u)

    @property
    def supersolution(self):
        """A constant v that no steady state exceeds."""
        return np.max(self.K / self.preference)


def evaluate(formula, values):
    """One of the study's own formulas, at each of the points values["x"]."""
    return np.broadcast_to(eval(str(formula), FUNCTIONS | values), values["x"].shape)


def classes_at(habitat, points):
    return np.array(habitat.cover)[tuple((x * habitat.pixels).astype(int) for x in points)]
