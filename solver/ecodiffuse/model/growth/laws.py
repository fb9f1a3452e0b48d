"""What a growth law is, and the three classical ones."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.derivatives import central_difference

type Values = Mapping[str, Floats]
"""The values of each coefficient, by name, all at the same places."""

NEARLY_ZERO = 1e-150
"""Stands in for u = 0 in a formula, so that laws such as Gompertz's log(K/u) have a value there."""
START_DIVISOR = 10
"""A population starts at a tenth of its equilibrium, so that its history shows growth and then crowding."""


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """The base class of the growth laws. Subclass it to add a law of your own.

    A population of density u grows at the rate u F(u), where F is the growth per head. A law is a frozen
    dataclass whose fields are its coefficients. It sets ``name``, and defines ``rate``, ``slope`` and
    ``capacity``. If F increases with u anywhere, it must also override ``rises``.

    Each field may be given as any kind of coefficient: a number, a formula, a list, a function of the
    coordinates, or a ``Regions``, ``Field`` or ``Raster``. The solver evaluates them and passes the values
    to the methods as ``c``, which maps the name of each field to an array with one value for each place.
    So the methods read ``c["r"]``, never ``self.r``, and work on whole arrays.

    If you can write F as a formula, ``Custom`` needs no class.

    Attributes:
        name: The name of the law in messages.
        species: The names of the species. The last is the one whose total is reported.
        positive: The coefficients that must be positive everywhere. The solver checks them.
        non_negative: The coefficients that may be zero, but not negative.
        needs: The species whose initial density must be given, because the capacity depends on it.
        crowding: The coefficient that sets the strength of crowding. Some theorems apply only where r is
            a function of it. Leave it as None to skip them.

    Example:
        Smith's law for a population that is limited by food is F = r (K - u)/(K + g u).

        >>> from dataclasses import dataclass
        >>> import ecodiffuse as ed
        >>> from ecodiffuse.growth import Law
        >>> from ecodiffuse.model.coefficient import CoefficientLike
        >>> @dataclass(frozen=True, eq=False)
        ... class Smith(Law):
        ...     r: CoefficientLike
        ...     K: CoefficientLike
        ...     g: CoefficientLike
        ...
        ...     name = "smith"
        ...     positive = ("r", "K", "g")
        ...
        ...     def rate(self, u, c):
        ...         return c["r"] * (c["K"] - u) / (c["K"] + c["g"] * u)
        ...
        ...     def slope(self, u, c):
        ...         return -c["r"] * c["K"] * (1 + c["g"]) / (c["K"] + c["g"] * u) ** 2
        ...
        ...     def capacity(self, c):
        ...         return c["K"]
        >>> ed.sweep(ed.patches(3), Smith(r=1, K=[1, 2, 4], g=0.2), D=0.1).verdict
        ('below',)
    """

    name: ClassVar[str]
    species: ClassVar[tuple[str, ...]] = ("u",)
    positive: ClassVar[tuple[str, ...]] = ()
    non_negative: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[tuple[str, ...]] = ()
    crowding: ClassVar[str | None] = None

    def coefficients(self) -> dict[str, CoefficientLike]:
        """Return the coefficients by name, as they were given.

        Example:
            >>> import ecodiffuse as ed
            >>> ed.Verhulst(r="1 + x", alpha=2).coefficients()
            {'r': '1 + x', 'alpha': 2}
        """
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @abstractmethod
    def rate(self, u: Floats, c: Values) -> Floats:
        """Return F, the growth per head, at each place.

        Args:
            u: The density at each place.
            c: The values of each coefficient at those places, by name.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> c = {"r": np.array([1.0, 3.0]), "alpha": np.array([2.0, 2.0])}
            >>> ed.Verhulst(**c).rate(np.array([1.0, 1.0]), c).tolist()
            [-1.0, 1.0]
        """

    @abstractmethod
    def slope(self, u: Floats, c: Values) -> Floats:
        """Return dF/du, the derivative of the growth per head by the density, at each place.

        Args:
            u: The density at each place.
            c: The values of each coefficient at those places, by name.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> c = {"r": np.array([1.0, 3.0]), "alpha": np.array([2.0, 2.0])}
            >>> ed.Verhulst(**c).slope(np.array([1.0, 1.0]), c).tolist()
            [-2.0, -2.0]
        """

    @abstractmethod
    def capacity(self, c: Values) -> Floats:
        """Return the carrying capacity K at each place, which is the greatest stable root of F.

        It is zero or negative in a sink, where the population would die out without immigrants.

        Args:
            c: The values of each coefficient at the places, by name.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> c = {"r": np.array([-1.0, 3.0]), "alpha": np.array([2.0, 2.0])}
            >>> ed.Verhulst(**c).capacity(c).tolist()
            [-0.5, 1.5]
        """

    def rises(self, c: Values) -> bool:
        """Return whether F increases with u at some density in some place.

        If it never does, there is at most one positive steady state, and the solver relies on that.

        Args:
            c: The values of each coefficient at the places, by name.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> c = {"r": np.array([1.0]), "alpha": np.array([2.0])}
            >>> ed.Verhulst(**c).rises(c)
            False
        """
        return False

    def rates(self, state: Floats, c: Values) -> Floats:
        """Return the growth per head, with a row for each species and a column for each place.

        A law for one species need not override this.

        Args:
            state: The densities, with a row for each species and a column for each place.
            c: The values of each coefficient at those places, by name.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> c = {"r": np.array([1.0, 3.0]), "alpha": np.array([2.0, 2.0])}
            >>> ed.Verhulst(**c).rates(np.array([[1.0, 1.0]]), c).tolist()
            [[-1.0, 1.0]]
        """
        return self.rate(state[0], c)[None]

    def slopes(self, state: Floats, c: Values) -> Floats:
        """Return the Jacobian of ``rates`` at each place.

        Entry ``[i, j, k]`` is the derivative of the growth per head of species i by the density of
        species j, at place k. A law for one species need not override this.

        Args:
            state: The densities, with a row for each species and a column for each place.
            c: The values of each coefficient at those places, by name.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> c = {"r": np.array([1.0, 3.0]), "alpha": np.array([2.0, 2.0])}
            >>> ed.Verhulst(**c).slopes(np.array([[1.0, 1.0]]), c).tolist()
            [[[-2.0, -2.0]]]
        """
        return self.slope(state[0], c)[None, None]

    def equilibrium(self, c: Values) -> Floats:
        """Return the densities that each place reaches without dispersal, with a row for each species.

        Args:
            c: The values of each coefficient at the places, by name.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> c = {"r": np.array([-1.0, 3.0]), "alpha": np.array([2.0, 2.0])}
            >>> ed.Verhulst(**c).equilibrium(c).tolist()
            [[0.0, 1.5]]
        """
        return np.maximum(self.capacity(c), 0)[None]

    def start(self, c: Values) -> Floats:
        """Return the initial densities for a study that is given none, with a row for each species.

        A single species starts at a tenth of its equilibrium.

        Args:
            c: The values of each coefficient at the places, by name.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> c = {"r": np.array([1.0]), "K": np.array([50.0])}
            >>> ed.PearlVerhulst(**c).start(c).tolist()
            [[5.0]]
        """
        return self.equilibrium(c) / START_DIVISOR

    def _rate_derivative(self, u: Floats, c: Values, changes: Values) -> Floats:
        """The rate at which F changes, if some coefficients change at these rates."""
        return central_difference(lambda own: self.rate(u, own), c, changes, self.positive)


@dataclass(frozen=True, eq=False)
class Verhulst(Law):
    """Logistic growth in Verhulst's form, with the growth per head F = r - alpha u.

    The carrying capacity is K = r/alpha. Unlike ``PearlVerhulst``, this form can describe sinks.

    Each argument is a coefficient: a number, a formula, a list with a value for each patch, point or cell,
    a function of the coordinates, or a ``Regions``, ``Field`` or ``Raster``.

    Args:
        r: The growth per head of a rare population. It is negative in a sink.
        alpha: The strength of crowding, which is how much the growth per head falls for each unit of
            density. It must not be negative.

    Example:
        A source keeps a sink populated, until too many of its individuals leave.

        >>> import ecodiffuse as ed
        >>> result = ed.sweep(ed.patches(2), ed.Verhulst(r=[1, -2], alpha=1), D=[0.1, 10])
        >>> round(result.critical_D, 6)
        2.0
    """

    r: CoefficientLike
    alpha: CoefficientLike

    name = "verhulst"
    non_negative = ("alpha",)
    crowding = "alpha"

    def rate(self, u: Floats, c: Values) -> Floats:
        return c["r"] - c["alpha"] * u

    def slope(self, u: Floats, c: Values) -> Floats:
        return -c["alpha"]

    def capacity(self, c: Values) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((c["alpha"] == 0) & (c["r"] <= 0), 0.0, c["r"] / c["alpha"])


@dataclass(frozen=True, eq=False)
class PearlVerhulst(Law):
    """Logistic growth in Pearl's form, with the growth per head F = r (1 - u/K).

    Every place has a positive capacity. For a habitat with sinks, use ``Verhulst``.

    Each argument is a coefficient: a number, a formula, a list with a value for each patch, point or cell,
    a function of the coordinates, or a ``Regions``, ``Field`` or ``Raster``. A formula may name the other
    coefficient.

    Args:
        r: The growth per head of a rare population. It must not be negative.
        K: The carrying capacity, in individuals for each patch or for each unit of length, area or volume.
            It must be positive.

    Example:
        >>> import ecodiffuse as ed
        >>> growth = ed.PearlVerhulst(r="K**0.7", K=[1, 2, 4])
        >>> ed.sweep(ed.patches(3), growth, D=[0.1, 100]).verdict
        ('above', 'below')
    """

    r: CoefficientLike
    K: CoefficientLike

    name = "pearl-verhulst"
    positive = ("K",)
    non_negative = ("r",)
    crowding = "K"

    def rate(self, u: Floats, c: Values) -> Floats:
        return c["r"] * (1 - u / c["K"])

    def slope(self, u: Floats, c: Values) -> Floats:
        return -c["r"] / c["K"]

    def capacity(self, c: Values) -> Floats:
        return c["K"]


@dataclass(frozen=True, eq=False)
class Monod(Law):
    """Growth on a shared supply of food, with the growth per head F = r/(a + u) - q.

    The carrying capacity is K = r/q - a. A place where r/q is less than a is a sink.

    Each argument is a coefficient: a number, a formula, a list with a value for each patch, point or cell,
    a function of the coordinates, or a ``Regions``, ``Field`` or ``Raster``.

    Args:
        r: The greatest rate of births, which a dense population approaches. It must not be negative.
        a: The density at which births reach half of that rate. It must be positive.
        q: The death rate per head. It must be positive.

    Example:
        >>> import ecodiffuse as ed
        >>> result = ed.sweep(ed.patches(2), ed.Monod(r=[2, 6], a=1, q=1), D=1)
        >>> result.capacity
        6.0
    """

    r: CoefficientLike
    a: CoefficientLike
    q: CoefficientLike

    name = "monod"
    positive = ("a", "q")
    non_negative = ("r",)
    crowding = "q"

    def rate(self, u: Floats, c: Values) -> Floats:
        return c["r"] / (c["a"] + u) - c["q"]

    def slope(self, u: Floats, c: Values) -> Floats:
        return -c["r"] / (c["a"] + u) ** 2

    def capacity(self, c: Values) -> Floats:
        return c["r"] / c["q"] - c["a"]
