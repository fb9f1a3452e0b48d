"""Closed forms for two logistic patches (Arditi, Lobry and Sari 2015 and 2018).

They are evaluated in exact fractions, so that no difference of nearly equal terms loses digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ecodiffuse.errors import InputError

# Terms closer than this differ only by the rounding of the inputs, as 3 × 0.1 and 0.3 do.
_ROUNDING = Fraction(1, 2**50)


@dataclass(frozen=True)
class TwoPatches:
    """u₁' = r₁u₁(1 - u₁/K₁) + D (u₂/γ₂ - u₁/γ₁), and likewise for u₂; γ is `preference`."""

    r: Sequence[float]
    K: Sequence[float]
    preference: Sequence[float] = (1, 1)

    def __post_init__(self) -> None:
        for name in ("r", "K", "preference"):
            given = getattr(self, name)
            try:
                pair = np.broadcast_to(np.asarray(given, dtype=float), 2)
            except (TypeError, ValueError):
                pair = np.zeros(2)
            if not np.all(np.isfinite(pair) & (pair > 0)):
                raise InputError(f"{name} must be two positive numbers, one for each patch, not {given!r}.")
            object.__setattr__(self, name, tuple(pair.tolist()))

    @property
    def pattern(self) -> str:
        """`gain`, `gain-then-loss`, `loss` or `neutral`: the total against K₁ + K₂ as D rises."""
        _, _, K1, K2, g1, g2 = self._exact
        if not _difference(K2 / g2, K1 / g1):
            return "neutral"
        if self._slope <= 0:
            return "loss"
        return "gain" if self._crossing is None else "gain-then-loss"

    @property
    def crossing(self) -> float | None:
        """The D at which a gain turns into a loss."""
        return None if self._crossing is None else float(self._crossing)

    @property
    def slope_at_zero(self) -> float:
        """d(total)/dD at D = 0."""
        return float(self._slope)

    @property
    def mixed_total(self) -> float:
        """The limit of the total as D → ∞, where u is proportional to γ."""
        r1, r2, K1, K2, g1, g2 = self._exact
        return float((g1 + g2) * (g1 * r1 + g2 * r2) / (g1**2 * r1 / K1 + g2**2 * r2 / K2))

    @property
    def _exact(self) -> list[Fraction]:
        return [Fraction(value) for value in (*self.r, *self.K, *self.preference)]

    @property
    def _slope(self) -> Fraction:
        r1, r2, K1, K2, g1, g2 = self._exact
        return _difference(K2 / g2, K1 / g1) * _difference(1 / r1, 1 / r2)

    @property
    def _crossing(self) -> Fraction | None:
        # Every equilibrium lies on the ellipse Σ r u (1 - u/K) = 0. The line u₁ + u₂ = K₁ + K₂ meets it at K
        # and at one more point, where u is proportional to K/r. This D makes that point the equilibrium.
        r1, r2, K1, K2, g1, g2 = self._exact
        imbalance = _difference(K2 / (r2 * g2), K1 / (r1 * g1))
        if imbalance * self._slope == 0 or imbalance * (r2 - r1) < 0:
            return None
        return (r2 - r1) / (imbalance * (r1 / K1 + r2 / K2))


def _difference(a: Fraction, b: Fraction) -> Fraction:
    return a - b if abs(a - b) > _ROUNDING * max(a, b) else Fraction(0)
