"""A growth law that the user writes as a formula in u."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.derivatives import Dual, differentiate, directional
from ecodiffuse.model.formula import Formula
from ecodiffuse.model.growth.laws import NEARLY_ZERO, Law, Values
from ecodiffuse.model.growth.numerical import any_root, numerical_capacity
from ecodiffuse.roots import SCAN_FACTORS

_PROBES = 500
"""The shape of F is examined at this many places, and where each coefficient is least and greatest."""
_ROUNDING = 1e-9
"""A smaller relative rise of F may be rounding in the formula."""


@dataclass(frozen=True, eq=False)
class Custom(Law):
    """A growth law whose growth per head is a formula in the density ``u``.

    The carrying capacity is found numerically, as the greatest stable root of F. If F increases with u
    somewhere, there may be several stable states, and ``sweep`` follows the greatest. ``sweep`` refuses a
    law whose capacity is infinite, and one that both increases with u and has sinks, as with a strong Allee
    effect. ``evolve`` accepts both.

    Args:
        F: The growth per head. Besides ``u``, the formula may name the coordinates ``x``, ``y`` and ``z``,
            the study's parameters and, on patches, the patch's number ``i`` and the columns of the network.
            An error in the formula is reported when the law is first used.

    Example:
        This is Gompertz's law, with the capacities 10, 20 and 30.

        >>> import ecodiffuse as ed
        >>> result = ed.sweep(ed.patches(3), ed.Custom("0.5 * log(10*i / u)"), D=1)
        >>> round(result.capacity, 6), result.verdict
        (60.0, ('below',))
    """

    F: str | float

    name = "custom"

    @cached_property
    def _split(self) -> tuple[Formula, dict[str, Formula]]:
        """F in terms of u and of named subexpressions that lack u, and those subexpressions."""
        with concerning("growth.F"):
            if not isinstance(self.F, str | int | float):
                raise InputError('give a formula in u, such as "1 - u**2".')
            return Formula.parse(str(self.F)).isolate(["u"])

    def coefficients(self) -> dict[str, CoefficientLike]:
        """Return the parts of the formula that do not depend on u, under the names ``#0``, ``#1`` and so on.

        Example:
            >>> import ecodiffuse as ed
            >>> {name: part.names for name, part in ed.Custom("1 + x - u").coefficients().items()}
            {'#0': ['x']}
        """
        return dict(self._split[1])

    def rate(self, u: Floats, c: Values) -> Floats:
        u = np.maximum(u, NEARLY_ZERO)
        return self._split[0]({**c, "u": u}) + np.zeros_like(u)

    def slope(self, u: Floats, c: Values) -> Floats:
        u = np.maximum(u, NEARLY_ZERO)
        found = differentiate(self._split[0], {"u": Dual(u, {"u": 1.0})}, c)
        return np.nan_to_num(found.derivatives.get("u", 0.0) + np.zeros_like(u))

    def _rate_derivative(self, u: Floats, c: Values, changes: Values) -> Floats:
        return directional(self._split[0], {**c, "u": np.maximum(u, NEARLY_ZERO)}, changes) + np.zeros_like(u)

    def capacity(self, c: Values) -> Floats:
        """Return the greatest stable root of F at each place.

        It is zero in a sink, and infinite where F never turns negative.

        Args:
            c: The values at the places of each part of the formula that ``coefficients`` lists.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> ed.Custom("x - u").capacity({"#0": np.array([-1.0, 3.0])}).round(9).tolist()
            [0.0, 3.0]
        """
        return numerical_capacity(self, c)

    def rises(self, c: Values) -> bool:
        names = self._split[1]
        columns = [column.ravel() for column in np.broadcast_arrays(*(c[name] for name in names))]
        if not columns or not (count := len(columns[0])):
            return False
        extremes = [pick(column) for column in columns for pick in (np.argmin, np.argmax)]
        places = np.union1d(np.arange(0, count, 1 + count // _PROBES), extremes)
        probed = {name: column[places] for name, column in zip(names, columns, strict=True)}
        root = any_root(self, probed)
        found = (root > 0) & (root < np.inf)
        # F is scanned in multiples of its root. A sink has none, so it uses the greatest root elsewhere.
        scale = np.where(found, root, root[found].max(initial=NEARLY_ZERO))
        multiples = np.r_[1 / SCAN_FACTORS[::-1], 1, SCAN_FACTORS]
        rates = self.rate(multiples[:, None] * scale, probed)
        with np.errstate(invalid="ignore"):
            rounding = _ROUNDING * (abs(rates[1:]) + abs(rates[0]))
            return bool((np.diff(rates, axis=0) > rounding).any())
