"""Storage and progress watch a study from outside."""

from collections.abc import Callable, Mapping, Sequence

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

    def offer(self, row: Row, problem: DiscreteProblem, fields: Callable[[], Floats]) -> None:
        """A finished row. Its fields, one for each species, are computed only if they are wanted."""
        if self.wants_fields:
            self.record(row, problem.view, dict(zip(problem.equation.reaction.names, fields(), strict=True)))
        else:
            self.record(row, None, {})

    def record(self, row: Row, view: View | None, fields: Mapping[str, Floats]) -> None: ...

    def checkpoint_is_due(self) -> bool:
        return False

    def checkpoint(self, t: float, addresses: Floats, state: Floats) -> None: ...

    def restore(self, addresses: Floats) -> tuple[float, Floats] | None:
        """The time and state of an earlier run's last checkpoint."""
        return None
