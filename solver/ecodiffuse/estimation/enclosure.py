"""An interval that holds an exact value, and what can find one for the excess."""

from typing import NamedTuple, Protocol

from ecodiffuse.arrays import Floats
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver


class Enclosure(NamedTuple):
    low: float
    high: float

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> float:
        return (self.high - self.low) / 2

    def error_of(self, value: float) -> float:
        """How far the value can be from the exact one."""
        return max(self.high - value, value - self.low)


class Bounds(Protocol):
    """Encloses the exact excess, from the solutions of one solver on a mesh."""

    solver: SteadyStateSolver
    capacity: float
    """By a finer quadrature than the solver's."""

    def __call__(self, solution: Solution) -> tuple[Enclosure, Floats]:
        """With the error indicators: each cell's share in the enclosure's radius."""
