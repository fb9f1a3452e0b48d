"""Storage and progress watch a study from outside."""

from collections.abc import Mapping, Sequence

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.discrete.view import View

type Row = Mapping[str, float | str | None]
"""A line of sweep.csv or history.csv."""


def position(row: Row) -> float:
    """Its D or its t, which is the first column."""
    first = next(iter(row.values()))
    assert isinstance(first, float | int)
    return first


class Watcher:
    """This one keeps nothing. Every rank makes the same calls."""

    rows: Sequence[Row] = ()
    """Those that an earlier run finished."""
    wants_fields = False

    def say(self, activity: str) -> None: ...

    def advance(self, done: float, at: str) -> None:
        """`done` runs from 0 to 1."""

    def offer(
        self, row: Row, problem: DiscreteProblem, D: float, state: Floats | None, floor: float = -np.inf
    ) -> None:
        """A finished row. Its fields are computed only if they are wanted, with no density below `floor`."""
        if not self.wants_fields:
            self.record(row, None, {})
            return
        equation, fields = problem.equation, {}
        if equation.is_open:
            at_rest = np.zeros((1, equation.space.numbering.owned))
            fields = problem.transport_fields(D, at_rest if state is None else state)
        densities = np.maximum(problem.fields(state), floor)
        self.record(row, problem.view, fields | dict(zip(equation.reaction.names, densities, strict=True)))

    def record(self, row: Row, view: View | None, fields: Mapping[str, Floats]) -> None: ...

    def checkpoint_is_due(self) -> bool:
        return False

    def checkpoint(self, t: float, addresses: Floats, state: Floats) -> None: ...

    def restore(self, addresses: Floats) -> tuple[float, Floats] | None:
        """The time and state of an earlier run's last checkpoint."""
        return None
