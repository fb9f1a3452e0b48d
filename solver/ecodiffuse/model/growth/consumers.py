"""Laws for a resource R and its consumer N."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.formula import Formula
from ecodiffuse.model.growth.community import Interacting
from ecodiffuse.model.growth.kinetics import Kinetics
from ecodiffuse.model.growth.laws import START_DIVISOR, Values


@dataclass(frozen=True, eq=False)
class Consumer(Interacting):
    """A law for a resource R and its consumer N.

    ``rates`` and ``slopes`` describe both species. ``rate``, ``slope`` and ``capacity`` describe the reduced
    model, which is the logistic law for the consumer that remains when R is eliminated.
    """

    species = ("R", "N")
    _per_head: ClassVar[Mapping[str, str]]

    @cached_property
    def _kinetics(self) -> Kinetics:
        return Kinetics(self.species, {name: Formula.parse(text) for name, text in self._per_head.items()})

    @abstractmethod
    def reduced(self, c: Values) -> tuple[Floats, Floats]:
        """Return r and alpha of the reduced model, F = r - alpha N, in which the resource is eliminated.

        Args:
            c: The values of each coefficient at the places, by name. For ``Batch`` it also holds the
                initial ``R`` and ``N``.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> given = {"r": 2, "K": 4, "a": 1, "b": 1, "q": 1, "epsilon": 0.5}
            >>> c = {name: np.array([value]) for name, value in given.items()}
            >>> r, alpha = ed.MacArthur(**given).reduced(c)
            >>> r.tolist(), alpha.tolist()
            ([1.5], [1.0])
        """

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
    """MacArthur's model of a consumer N that feeds on a resource R, which grows back logistically.

    Without dispersal the two densities change at these rates::

        dR/dt = (r (1 - R/K) - a N) R
        dN/dt = epsilon (b R - q) N

    The total and the capacity in a result are those of the consumer. The resource stays in place unless
    the study is given a ``resource_ratio``. Unless it is given ``initial``, ``evolve`` starts from R = K
    and N = r/(10 a).

    Each argument is a coefficient: a number, a formula, a list with a value for each patch, point or cell,
    a function of the coordinates, or a ``Regions``, ``Field`` or ``Raster``. All must be positive.

    Args:
        r: The growth per head of the resource where it is rare and nothing eats it.
        K: The carrying capacity of the resource without consumers.
        a: The attack rate, at which one consumer removes each unit of resource.
        b: The food that one consumer gains in a unit of time from each unit of resource.
        q: The food that one consumer needs in a unit of time to maintain itself. A place where b K is less
            than q is a sink.
        epsilon: The growth of the consumer for each unit of food beyond that need.

    Example:
        >>> import ecodiffuse as ed
        >>> growth = ed.MacArthur(r=1, K=[2, 4], a=1, b=1, q=1, epsilon=0.5)
        >>> ed.sweep(ed.patches(2), growth, D=1).capacity
        1.25
    """

    r: CoefficientLike
    K: CoefficientLike
    a: CoefficientLike
    b: CoefficientLike
    q: CoefficientLike
    epsilon: CoefficientLike

    name = "macarthur"
    positive = ("r", "K", "a", "b", "q", "epsilon")
    _per_head: ClassVar[Mapping[str, str]] = {"R": "r*(1 - R/K) - a*N", "N": "epsilon*(b*R - q)"}

    def reduced(self, c: Values) -> tuple[Floats, Floats]:
        intake = c["epsilon"] * c["b"] * c["K"]
        return intake - c["epsilon"] * c["q"], intake * c["a"] / c["r"]

    def equilibrium(self, c: Values) -> Floats:
        N = np.maximum(self.capacity(c), 0) * _present("R", c) * _present("N", c)
        return np.array([self.resource(N, c), N])

    def start(self, c: Values) -> Floats:
        return np.array([c["K"], c["r"] / c["a"] / START_DIVISOR])

    def resource(self, N: Floats, c: Values) -> Floats:
        """Return the density at which a resource that does not move settles under these consumers.

        Args:
            N: The density of the consumer at each place.
            c: The values of each coefficient at those places, by name.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> given = {"r": 2, "K": 4, "a": 1, "b": 1, "q": 1, "epsilon": 0.5}
            >>> c = {name: np.full(3, value) for name, value in given.items()}
            >>> ed.MacArthur(**given).resource(np.array([0.0, 1.0, 5.0]), c).tolist()
            [4.0, 2.0, 0.0]
        """
        return c["K"] * np.maximum(1 - c["a"] * N / c["r"], 0) * _present("R", c)


class Grazing(MacArthur):
    """The consumer alone, with the resource at its equilibrium. Unlike in the reduced model, R ≥ 0."""

    def rate(self, u: Floats, c: Values) -> Floats:
        return c["epsilon"] * (c["b"] * self.resource(u, c) - c["q"])

    def slope(self, u: Floats, c: Values) -> Floats:
        return super().slope(u, c) * (self.resource(u, c) > 0)


def _present(species: str, c: Values) -> Mask | bool:
    """Where a species is present at the start. If its initial density is not given, that is everywhere."""
    return c[species] > 0 if species in c else True


@dataclass(frozen=True, eq=False)
class Batch(Consumer):
    """A batch culture, in which a consumer N uses up a substrate R that is never replaced.

    Without dispersal the two densities change at these rates::

        dR/dt = -rho R N
        dN/dt = epsilon rho R N

    The final state depends on the start, so the study must be given ``initial`` with both ``R`` and ``N``.
    The carrying capacity is the initial value of N + epsilon R. The substrate stays in place unless the
    study is given a ``resource_ratio``.

    Each argument is a coefficient: a number, a formula, a list with a value for each patch, point or cell,
    a function of the coordinates, or a ``Regions``, ``Field`` or ``Raster``. Both must be positive.

    Args:
        rho: The rate at which one consumer takes up each unit of substrate.
        epsilon: The yield, which is the amount of consumer that one unit of substrate makes.

    Example:
        >>> import ecodiffuse as ed
        >>> growth = ed.Batch(rho=1, epsilon=0.5)
        >>> result = ed.sweep(ed.patches(2), growth, D=1, initial={"R": [2, 6], "N": 0.5})
        >>> round(float(result.total[0]), 6)
        5.0
    """

    rho: CoefficientLike
    epsilon: CoefficientLike

    name = "batch"
    positive = ("rho", "epsilon")
    needs = ("R", "N")
    _per_head: ClassVar[Mapping[str, str]] = {"R": "-rho*N", "N": "epsilon*rho*R"}

    def reduced(self, c: Values) -> tuple[Floats, Floats]:
        return c["rho"] * (c["epsilon"] * c["R"] + c["N"]), c["rho"]

    def equilibrium(self, c: Values) -> Floats:
        return np.array([c["R"] * (c["N"] == 0), self.capacity(c) * (c["N"] > 0)])

    def start(self, c: Values) -> Floats:
        return np.array([c["R"], c["N"]])
