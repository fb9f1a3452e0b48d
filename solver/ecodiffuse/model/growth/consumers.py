"""A resource R and its consumer N. As a one-species law, each is its reduced logistic model."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.model.growth.laws import Law, Values


@dataclass(frozen=True, eq=False)
class Consumer(Law):
    species = ("R", "N")

    @abstractmethod
    def reduced(self, c: Values) -> tuple[Floats, Floats]:
        """r and alpha of the reduced model, F = r - alpha N."""

    def rate(self, u: Floats, c: Values) -> Floats:
        r, alpha = self.reduced(c)
        return r - alpha * u

    def slope(self, u: Floats, c: Values) -> Floats:
        return -self.reduced(c)[1]

    def capacity(self, c: Values) -> Floats:
        r, alpha = self.reduced(c)
        return r / alpha


@dataclass(frozen=True, eq=False)
class MacArthur(Consumer):
    """R' = (r (1 - R/K) - a N) R and N' = epsilon (b R - q) N."""

    r: Any
    K: Any
    a: Any
    b: Any
    q: Any
    epsilon: Any

    name = "macarthur"
    positive = ("r", "K", "a", "b", "q", "epsilon")

    def reduced(self, c: Values) -> tuple[Floats, Floats]:
        intake = c["epsilon"] * c["b"] * c["K"]
        return intake - c["epsilon"] * c["q"], intake * c["a"] / c["r"]

    def rates(self, state: Floats, c: Values) -> Floats:
        R, N = state
        return np.array([c["r"] * (1 - R / c["K"]) - c["a"] * N, c["epsilon"] * (c["b"] * R - c["q"])])

    def slopes(self, state: Floats, c: Values) -> Floats:
        return np.array([[-c["r"] / c["K"], -c["a"]], [c["epsilon"] * c["b"], 0 * c["q"]]])

    def equilibrium(self, c: Values) -> Floats:
        N = np.maximum(self.capacity(c), 0) * _present("R", c) * _present("N", c)
        return np.array([self.resource(N, c), N])

    def start(self, c: Values) -> Floats:
        return np.array([c["K"], c["r"] / c["a"] / 10])

    def resource(self, N: Floats, c: Values) -> Floats:
        """Where a resource that does not move comes to rest."""
        return c["K"] * np.maximum(1 - c["a"] * N / c["r"], 0) * _present("R", c)


class Grazing(MacArthur):
    """The consumer alone, on a resource at rest. Unlike the reduced model, it never takes R below zero."""

    def rate(self, u: Floats, c: Values) -> Floats:
        return c["epsilon"] * (c["b"] * self.resource(u, c) - c["q"])

    def slope(self, u: Floats, c: Values) -> Floats:
        return super().slope(u, c) * (self.resource(u, c) > 0)


def _present(species: str, c: Values) -> Any:
    return c[species] > 0 if species in c else True


@dataclass(frozen=True, eq=False)
class Batch(Consumer):
    """R' = -rho R N and N' = epsilon rho R N: a culture that uses up its substrate."""

    rho: Any
    epsilon: Any

    name = "batch"
    positive = ("rho", "epsilon")
    needs = ("R", "N")

    def reduced(self, c: Values) -> tuple[Floats, Floats]:
        return c["rho"] * (c["epsilon"] * c["R"] + c["N"]), c["rho"]

    def rates(self, state: Floats, c: Values) -> Floats:
        R, N = state
        return np.array([-c["rho"] * N, c["epsilon"] * c["rho"] * R])

    def slopes(self, state: Floats, c: Values) -> Floats:
        none = 0 * c["rho"]
        return np.array([[none, -c["rho"]], [c["epsilon"] * c["rho"], none]])

    def equilibrium(self, c: Values) -> Floats:
        return np.array([c["R"] * (c["N"] == 0), self.capacity(c) * (c["N"] > 0)])

    def start(self, c: Values) -> Floats:
        return np.array([c["R"], c["N"]])
