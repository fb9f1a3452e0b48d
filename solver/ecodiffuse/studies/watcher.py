"""Storage and progress watch a study from outside."""

from collections.abc import Mapping, Sequence

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.places import Design, Designs
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.discrete.view import View

type Row = Mapping[str, float | str | None]
"""A line of the table of a study."""


def position(row: Row) -> float:
    """Its D or its t, which is the first column."""
    first = next(iter(row.values()))
    assert isinstance(first, float | int)
    return first


class Watcher:
    """This one keeps nothing. Every rank makes the same calls."""

    rows: Sequence[Row] = ()
    """Those that an earlier run finished."""
    designs: Designs = ()
    """Those of the same rows, and of the later ones as they are kept."""
    wants_fields = False

    def say(self, activity: str) -> None: ...

    def advance(self, done: float, at: str) -> None:
        """`done` runs from 0 to 1."""

    def offer(
        self,
        row: Row | Sequence[Row],
        problem: DiscreteProblem,
        D: float,
        state: Floats | None,
        floor: float = -np.inf,
        t: float = 0.0,
        more: Mapping[str, Floats] | None = None,
    ) -> None:
        """A finished row, or all the rows of one state. Its fields have no density below `floor`.

        `more` has the study's own fields.
        """
        rows = [row] if isinstance(row, Mapping) else row
        if not self.wants_fields:
            self.record(rows, None, {})
            return
        equation, fields = problem.equation, dict(more or {})
        if equation.is_open:
            at_rest = np.zeros((equation.species, equation.space.numbering.owned))
            fields |= problem.transport_fields(D, at_rest if state is None else state, t)
        densities = np.maximum(problem.fields(state), floor)
        self.record(
            rows, problem.view_at(t), fields | dict(zip(equation.reaction.names, densities, strict=True))
        )

    def record(self, rows: Sequence[Row], view: View | None, fields: Mapping[str, Floats]) -> None: ...

    def keep_design(self, row: int, design: Design) -> None:
        """Before that row is offered."""

    def checkpoint_is_due(self) -> bool:
        return False

    def checkpoint(self, t: float, addresses: Floats, state: Floats) -> None: ...

    def restore(self, addresses: Floats, *, drop_later_rows: bool = True) -> tuple[float, Floats] | None:
        """The time or D of an earlier run's last checkpoint, and its state."""
        return None
